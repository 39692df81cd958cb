"""Interpolating a profile onto the multiples of a step."""

from collections.abc import Callable

import numpy as np

from hetopt.errors import BadInput, LimitExceeded
from hetoptd.profiles.model import Floats, Ints, Profile

MAX_RESAMPLED_POINTS = 2_000_000


def resampled_count(profile: Profile, step: int) -> int:
    """How many points `resample` would make, without making them."""
    return sum(len(_multiples(profile.sizes[points], step)) for points in profile.by_setting().values())


def resample(profile: Profile, step: int) -> Profile | None:
    """Interpolate each setting linearly onto the multiples of `step` within that setting's measured range.

    A measured point that is a multiple is kept exactly; the others get 0 repetitions. None if no multiple is in range.
    """
    if (count := resampled_count(profile, step)) > MAX_RESAMPLED_POINTS:
        raise LimitExceeded(
            f"a step of {step} makes a profile of {count:,} points, above the limit of {MAX_RESAMPLED_POINTS:,}; "
            "use a larger step"
        )
    return _sampled(profile, lambda sizes: _multiples(sizes, step))


def at_size(profile: Profile, size: int) -> Profile | None:
    """The point at `size` of each setting whose measured range covers it. None if no setting's does."""
    return _sampled(profile, lambda sizes: range(max(size, sizes[0]), min(size, sizes[-1]) + 1))


def _sampled(profile: Profile, wanted_among: Callable[[Ints], range]) -> Profile | None:
    settings: list[str] = []
    parts = []
    for setting, points in profile.by_setting().items():
        wanted = wanted_among(profile.sizes[points])
        parts.append(_interpolate(profile, points, np.arange(wanted.start, wanted.stop, wanted.step)))
        settings += [setting] * len(wanted)
    if not settings:
        return None
    sizes, times_s, energies_j, repetitions, time_ci_s, energy_ci_j = map(np.concatenate, zip(*parts, strict=True))
    return Profile.of(
        sizes,
        times_s,
        energies_j,
        settings,
        repetitions,
        modelled=profile.modelled,
        time_ci_s=time_ci_s,
        energy_ci_j=energy_ci_j,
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
