"""From a worklist's samples to profiles, with their holes, and to the test of the additive hypothesis."""

import math
from dataclasses import dataclass

from hetopt.errors import BadInput
from hetoptd.measure.spec import GridPoint
from hetoptd.measure.worklist import Worklist
from hetoptd.profiles import Profile


@dataclass(frozen=True, kw_only=True)
class Measured:
    """Means, and half-widths of their intervals; a single repetition has none."""

    time_s: float
    time_ci_s: float | None
    time_repetitions: int
    energy_j: float | None
    """None if the processor has no source of energy."""
    energy_ci_j: float | None
    energy_repetitions: int | None
    """None unless the energy is measured."""
    precise: bool
    time_sd_s: float | None = None
    """The standard deviation of one run."""
    energy_sd_j: float | None = None


@dataclass(frozen=True)
class Additivity:
    """Dynamic energy at one size: all processors together, and the sum of each alone."""

    size: int
    parallel_j: float
    combined_j: float

    @property
    def difference(self) -> float:
        return abs(self.parallel_j - self.combined_j) / self.combined_j


@dataclass(frozen=True)
class CampaignResults:
    points: dict[GridPoint, Measured]
    holes: dict[GridPoint, str]
    additivity: list[Additivity]
    profiles: dict[str, Profile]


def results_of(worklist: Worklist) -> CampaignResults:
    """Points that have not been measured are left out, and are no holes. Raises `BadInput` if a processor has none."""
    points: dict[GridPoint, Measured] = {}
    holes: dict[GridPoint, str] = {}
    profiles = {}
    for name in worklist.spec.processors:
        good, bad = _points_and_holes(worklist, name)
        if not good:
            # The cause is most likely outside the spec, so the next session must try again.
            worklist.journal.retry(name)
            cause = next(iter(bad.values()), "none was measured")
            raise BadInput(f"{name} has no point at any size ({cause}); put that right, and rerun")
        points |= good
        holes |= bad
        profiles[name] = _profile(worklist, name, good, bad)
    additivity = [
        Additivity(size, worklist.journal.tally(series).mean, sum(points[point].energy_j or 0 for point in together))
        for size, together in worklist.parallel.items()
        if (series := worklist.conditions.parallel(size)) not in worklist.journal.failures
        and all(point in points for point in together)
    ]
    return CampaignResults(points, holes, additivity, profiles)


def profile_so_far(worklist: Worklist, processor: str) -> Profile | None:
    good, bad = _points_and_holes(worklist, processor)
    return _profile(worklist, processor, good, bad) if good else None


def _points_and_holes(worklist: Worklist, processor: str) -> tuple[dict[GridPoint, Measured], dict[GridPoint, str]]:
    """Its points that have figures, and its holes with their causes."""
    good, bad = {}, {}
    for point in worklist.begun(processor):
        if worklist.failure(point) or worklist.repetitions(point):
            result = _measured(worklist, point)
            if isinstance(result, Measured):
                good[point] = result
            elif not worklist.is_open(point):  # more repetitions may yet lift an energy above zero
                bad[point] = result
    return good, bad


def _measured(worklist: Worklist, point: GridPoint) -> Measured | str:
    """The point's figures, or why it is a hole."""
    if failure := worklist.failure(point):
        return failure
    tallies = [worklist.journal.tally(series) for series in worklist.series_of(point)]
    time, energy = tallies[0], tallies[-1]
    power_w = worklist.spec.processors[point.processor].stated_power_w(point.setting)
    if time.mean <= 0:
        return "it reports a time of 0 s; use a finer clock"
    if energy.mean <= 0:
        return (
            f"its energy is not above the static power's ({energy.mean:.3g} J); "
            "check static_power_w, that the meter sees this processor, and its period_s"
        )
    time_ci, energy_ci = (tally.half_width(worklist.rule.confidence) for tally in (time, energy))
    known = not worklist.only_times(point.processor)
    return Measured(
        time_s=time.mean,
        time_ci_s=time_ci if math.isfinite(time_ci) else None,
        time_repetitions=time.count,
        energy_j=energy.mean * (power_w or 1) if known else None,
        energy_ci_j=energy_ci * (power_w or 1) if known and math.isfinite(energy_ci) else None,
        energy_repetitions=energy.count if worklist.measures_energy(point.processor) else None,
        precise=all(map(worklist.rule.precise, tallies)),
        time_sd_s=time.deviation if time.count > 1 else None,
        energy_sd_j=energy.deviation * (power_w or 1) if known and energy.count > 1 else None,
    )


def _profile(
    worklist: Worklist, processor: str, points: dict[GridPoint, Measured], holes: dict[GridPoint, str]
) -> Profile:
    # A point that ran but gave no usable figure says nothing against the sizes around it.
    failed = [point for point in holes if worklist.failure(point)]
    results = points.values()
    energies_j = [result.energy_j for result in results if result.energy_j is not None]
    return Profile.of(
        [point.size for point in points],
        [result.time_s for result in results],
        energies_j or None,
        [point.setting for point in points],
        [min(result.time_repetitions, result.energy_repetitions or result.time_repetitions) for result in results],
        modelled=worklist.modelled(processor),
        time_ci_s=[math.nan if result.time_ci_s is None else result.time_ci_s for result in results],
        energy_ci_j=[math.nan if result.energy_ci_j is None else result.energy_ci_j for result in results],
        holes=[(point.size, point.setting) for point in failed],
        time_sd_s=[math.nan if result.time_sd_s is None else result.time_sd_s for result in results],
        energy_sd_j=[math.nan if result.energy_sd_j is None else result.energy_sd_j for result in results],
    )
