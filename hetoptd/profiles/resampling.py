"""What a profile says of sizes that were not measured: between its points, and beyond them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from hetopt.errors import BadInput, LimitExceeded
from hetopt.units import MAX_SIZE
from hetoptd.profiles.model import MAX_BEND, MAX_VALUE, Bend, Floats, Ints, Profile

MAX_RESAMPLED_POINTS = 2_000_000


def stretches(profile: Profile) -> Iterator[tuple[str, Ints]]:
    """Each setting with the indices of points that may be interpolated between. A hole begins another stretch."""
    holes = _holes_by_setting(profile)
    for setting, points in profile.by_setting().items():
        cuts = np.unique(profile.sizes[points].searchsorted(holes[setting])) if setting in holes else None
        for stretch in [points] if cuts is None else np.split(points, cuts):
            if len(stretch):
                yield setting, stretch


def _holes_by_setting(profile: Profile) -> dict[str, list[int]]:
    sizes: dict[str, list[int]] = {}
    for size, setting in profile.holes:
        sizes.setdefault(setting, []).append(size)
    return sizes


def with_bends(profile: Profile, bends: Iterable[Bend]) -> Profile:
    """Raises `BadInput` unless each lies between two points that may be interpolated between."""
    if not (ordered := sorted(bends)):
        return profile
    seen = set()
    for bend, line in zip(ordered, _lines_under(profile, ordered), strict=True):
        if line is None or bend[:2] in seen:
            raise BadInput(f"the bend at size {bend.size} is not between two points, or comes twice; remove it")
        if not all(1 / MAX_BEND <= factor <= MAX_BEND for factor in (bend.time_factor, bend.energy_factor)):
            raise BadInput(f"the bend at size {bend.size} needs factors from {1 / MAX_BEND:g} to {MAX_BEND:g}")
        seen.add(bend[:2])
    return replace(profile, bends=tuple(ordered))


def bent(profile: Profile) -> Profile:
    """The profile to interpolate in: its bends have become points, with 0 repetitions."""
    if not profile.bends:
        return profile
    added = [
        (size, setting, min(line[0] * time_factor, MAX_VALUE), min(line[1] * energy_factor, MAX_VALUE))
        for (size, setting, time_factor, energy_factor), line in zip(
            profile.bends, _lines_under(profile, profile.bends), strict=True
        )
        if line is not None
    ]
    straight = replace(profile, bends=())
    return with_points(straight, added) if added else straight


def _lines_under(profile: Profile, bends: Iterable[Bend]) -> Iterator[tuple[float, float] | None]:
    """Each bend's time and energy on the line between its neighbours. None if it is a point, or has no such line."""
    holes, rows = _holes_by_setting(profile), profile.by_setting()
    sizes = {setting: profile.sizes[points] for setting, points in rows.items()}
    failed = {setting: np.array(each) for setting, each in holes.items()}
    for size, setting, _, _ in bends:
        above = int(sizes[setting].searchsorted(size)) if setting in sizes else 0
        if not above or above == len(sizes[setting]) or sizes[setting][above] == size:
            yield None
            continue
        ends, pair = sizes[setting][above - 1 : above + 1], rows[setting][above - 1 : above + 1]
        if setting in failed and np.ptp(failed[setting].searchsorted(ends)):
            yield None
            continue
        time_s, energy_j = (float(np.interp(size, ends, each[pair])) for each in (profile.times_s, profile.energies_j))
        yield time_s, energy_j


def extrapolate(profile: Profile, step: int, factor: float) -> Profile:
    """Give each setting a point at `step`, and one at `factor` times its largest size. Both get 0 repetitions.

    Time and energy go on along the line through the two nearest points, but erring on the slow side: a smaller share
    costs at least its proportion of the smallest measured one, and no more than that one; a larger share costs at
    least as much per unit as the largest measured one. A setting is not continued toward a hole.
    """
    sizes, times_s, energies_j = profile.sizes.tolist(), profile.times_s.tolist(), profile.energies_j.tolist()
    holes = _holes_by_setting(profile)
    rows_by_setting: dict[str, list[int]] = {}
    for row, setting in enumerate(profile.settings):
        rows_by_setting.setdefault(setting, []).append(row)

    def continued(values: list[float], end: int, neighbour: int, size: int) -> float:
        per_unit = values[end] / sizes[end]
        slope = per_unit if end == neighbour else (values[end] - values[neighbour]) / (sizes[end] - sizes[neighbour])
        slope = max(slope, per_unit) if size > sizes[end] else min(max(slope, 0.0), per_unit)
        return min(max(values[end] + slope * (size - sizes[end]), 0.0), MAX_VALUE)

    added: list[tuple[int, str, float, float]] = []
    exact_factor = Fraction(str(factor))  # 1.15 times 100 is 115, which in floating point it is not
    for setting, rows in rows_by_setting.items():
        failed = holes.get(setting, [])
        furthest = min(int(exact_factor * sizes[rows[-1]]), MAX_SIZE)
        ends = []
        if step < sizes[rows[0]] and not any(size < sizes[rows[0]] for size in failed):
            ends.append((rows[0], rows[:2][-1], step))
        if furthest > sizes[rows[-1]] and not any(size > sizes[rows[-1]] for size in failed):
            ends.append((rows[-1], rows[-2:][0], furthest))
        for end, neighbour, size in ends:
            energy_j = continued(energies_j, end, neighbour, size) if profile.has_energies else np.nan
            added.append((size, setting, continued(times_s, end, neighbour, size), energy_j))
    return with_points(profile, added) if added else profile


def with_midpoints(profile: Profile, step: int) -> Profile:
    """The same lines, with one more point in each gap that has room: the multiple of `step` nearest to its middle."""
    added: list[tuple[int, str, float, float]] = []
    for setting, points in stretches(profile):
        sizes = profile.sizes[points]
        middles = (sizes[:-1] + sizes[1:] + step) // (2 * step) * step
        middles = middles[(sizes[:-1] < middles) & (middles < sizes[1:])]
        times_s, energies_j = (
            np.interp(middles, sizes, each[points]) for each in (profile.times_s, profile.energies_j)
        )
        added += zip(middles.tolist(), [setting] * len(middles), times_s.tolist(), energies_j.tolist(), strict=True)
    return with_points(profile, added) if added else profile


def with_points(profile: Profile, added: list[tuple[int, str, float, float]]) -> Profile:
    """Each new point is a size and setting that the profile lacks, with its time and energy."""
    sizes, settings, times_s, energies_j = zip(*added, strict=True)
    keys = list(zip([*profile.sizes.tolist(), *sizes], profile.settings + settings, strict=True))
    order = sorted(range(len(keys)), key=keys.__getitem__)
    picks, unknown = np.array(order), [np.nan] * len(added)
    spreads: dict[str, Any] = {
        name: np.concatenate((values, unknown))[picks] for name, values in profile.spreads().items()
    }
    return replace(
        profile,
        sizes=np.concatenate((profile.sizes, sizes))[picks],
        times_s=np.concatenate((profile.times_s, times_s))[picks],
        energies_j=np.concatenate((profile.energies_j, energies_j))[picks],
        settings=tuple(keys[at][1] for at in order),
        repetitions=np.concatenate((profile.repetitions, [0] * len(added)))[picks],
        **spreads,
    )


def resampled_count(profile: Profile, step: int) -> int:
    """How many points `resample` would make, without making them."""
    return sum(len(_multiples(profile.sizes[points], step)) for _, points in stretches(profile))


def resample(profile: Profile, step: int) -> Profile | None:
    """Interpolate each setting linearly onto the multiples of `step` within its measured range, but not across a hole.

    A measured point that is a multiple is kept exactly; the others get 0 repetitions. None if no multiple is in range.
    """
    if (count := resampled_count(profile, step)) > MAX_RESAMPLED_POINTS:
        raise LimitExceeded(
            f"a step of {step} makes a profile of {count:,} points, above the limit of {MAX_RESAMPLED_POINTS:,}; "
            "use a larger step"
        )
    return _sampled(profile, lambda sizes: _multiples(sizes, step))


def at_size(profile: Profile, size: int) -> Profile | None:
    """The point at `size` of each setting that has a stretch around it. None if no setting has."""
    return _sampled(profile, lambda sizes: range(max(size, sizes[0]), min(size, sizes[-1]) + 1))


def _sampled(profile: Profile, wanted_among: Callable[[Ints], range]) -> Profile | None:
    settings: list[str] = []
    parts = []
    for setting, points in stretches(profile):
        wanted = wanted_among(profile.sizes[points])
        parts.append(_interpolate(profile, points, np.arange(wanted.start, wanted.stop, wanted.step)))
        settings += [setting] * len(wanted)
    if not settings:
        return None
    sizes, times_s, energies_j, repetitions, time_ci_s, energy_ci_j = map(np.concatenate, zip(*parts, strict=True))
    return Profile.of(
        sizes,
        times_s,
        energies_j if profile.has_energies else None,
        settings,
        repetitions,
        modelled=profile.modelled,
        time_ci_s=time_ci_s,
        energy_ci_j=energy_ci_j,
        holes=profile.holes,
    )


def _multiples(sizes: Ints, step: int) -> range:
    if step < 1:
        raise BadInput(f"the step must be a positive whole number, not {step!r}")
    return range(-(-int(sizes[0]) // step) * step, int(sizes[-1]) + 1, step)


def _interpolate(profile: Profile, points: Ints, sizes: Ints) -> tuple[Ints, Floats, Floats, Ints, Floats, Floats]:
    known = profile.sizes[points]
    above = points[np.searchsorted(known, sizes)]
    measured = profile.sizes[above] == sizes

    def between(values: Floats) -> Floats:
        return np.where(measured, values[above], np.maximum(np.interp(sizes, known, values[points]), 0.0))

    def interval(values: Floats | None) -> Floats:
        return np.where(measured, np.nan if values is None else values[above], np.nan)

    return (
        sizes,
        between(profile.times_s),
        between(profile.energies_j),
        np.where(measured, profile.repetitions[above], 0),
        interval(profile.time_ci_s),
        interval(profile.energy_ci_j),
    )
