"""How much is known of one processor at each size and setting, and what knowing more would cost.

How sure a point is comes from the predictor. This only lays its answers out beside the state of the journal.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hetoptd.measure.forecast import run_seconds
from hetoptd.measure.results import profile_so_far
from hetoptd.measure.spec import GridPoint
from hetoptd.measure.worklist import Worklist
from hetoptd.prediction.predictor import Predictor
from hetoptd.profiles import Profile
from hetoptd.profiles.model import Floats, Ints
from hetoptd.profiles.resampling import stretches

Bools = NDArray[np.bool_]

# The scatter of one run, until enough points have been repeated to tell.
ASSUMED_SCATTER = 0.03


@dataclass(frozen=True, eq=False, kw_only=True)
class ProcessorGrid:
    """Apart from `sizes`, each array has a row for each setting and a column for each size."""

    processor: str
    sizes: Ints
    settings: list[str]
    counts: Ints
    """Repetitions so far: the lesser of the time's and the energy's."""
    is_open: Bools
    """The spec wants more repetitions."""
    has_failed: Bools
    times_s: Floats
    """As measured, or as a plan with a step would interpolate it. NaN where it would not."""
    energies_j: Floats
    """Found like `times_s`. If the processor has no energies, these are its times."""
    errors: Floats
    """The relative error of the time or of the energy, whichever is larger. NaN where those are NaN."""
    time_run_s: Floats
    """What one run for the time is expected to cost. Zero until the kernel has run at all."""
    energy_run_s: Floats
    """What one run for the energy is expected to cost. Zero if the energy is not measured."""
    risks: Floats
    """How many times as much a run might cost, beyond the sizes that have run."""

    @property
    def is_covered(self) -> Bools:
        return ~np.isnan(self.times_s)

    @property
    def is_measured(self) -> Bools:
        return self.is_covered & (self.counts > 0)

    def point(self, row: int, column: int) -> GridPoint:
        return GridPoint(self.processor, int(self.sizes[column]), self.settings[row])


def grid_of(worklist: Worklist, processor: str) -> ProcessorGrid:
    settings, sizes = worklist.spec.processors[processor].settings, np.array(worklist.spec.sizes_of(processor))
    shape = len(settings), len(sizes)
    counts, is_open, has_failed = np.zeros(shape, np.int64), np.ones(shape, bool), np.zeros(shape, bool)
    time_spent_s, energy_spent_s = np.full(shape, np.nan), np.full(shape, np.nan)
    for point in worklist.begun(processor):
        at = settings.index(point.setting), int(sizes.searchsorted(point.size))
        counts[at], has_failed[at] = worklist.repetitions(point), worklist.failure(point) is not None
        is_open[at] = worklist.is_open(point)
        for series, spent_s in zip(worklist.series_of(point), (time_spent_s, energy_spent_s), strict=False):
            if (tally := worklist.journal.tally(series)).count:
                spent_s[at] = tally.spent_s / tally.count

    time_run_s, energy_run_s = run_seconds(sizes, time_spent_s), np.zeros(shape)
    if worklist.measures_energy(processor):
        # A meter's rests and periods put a floor under the cost of short kernels.
        floor_s = np.nan_to_num(np.fmin.reduce(energy_spent_s, axis=None))
        expected_s = np.maximum(run_seconds(sizes, energy_spent_s), floor_s)
        energy_run_s = expected_s if floor_s else time_run_s
    times_s, energies_j, errors = _predicted(profile_so_far(worklist, processor), settings, sizes)
    return ProcessorGrid(
        processor=processor,
        sizes=sizes,
        settings=settings,
        counts=counts,
        is_open=is_open,
        has_failed=has_failed,
        times_s=times_s,
        energies_j=energies_j,
        errors=errors,
        time_run_s=time_run_s,
        energy_run_s=energy_run_s,
        risks=np.maximum(run_seconds(sizes, time_spent_s, at_worst=True) / np.maximum(time_run_s, 1e-9), 1),
    )


def _predicted(profile: Profile | None, settings: list[str], sizes: Ints) -> tuple[Floats, Floats, Floats]:
    times_s, energies_j, errors = np.full((3, len(settings), len(sizes)), np.nan)
    if profile is None:
        return times_s, energies_j, errors
    predictor = Predictor({"": profile}, scatter=ASSUMED_SCATTER)
    own_energies_j = profile.energies_j if profile.has_energies else profile.times_s
    for setting, points in stretches(profile):
        known = profile.sizes[points]
        row, within = settings.index(setting), (known[0] <= sizes) & (sizes <= known[-1])
        time, energy = predictor.estimate("", setting, sizes[within])
        times_s[row, within] = np.interp(sizes[within], known, profile.times_s[points])
        energies_j[row, within] = np.interp(sizes[within], known, own_energies_j[points])
        errors[row, within] = np.maximum(time.error, energy.error)
    return times_s, energies_j, errors
