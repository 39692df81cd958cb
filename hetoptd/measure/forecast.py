"""How long runs that have not been made will take, and the rest of a campaign."""

from collections.abc import Mapping
from statistics import fmean, linear_regression

import numpy as np

from hetoptd.profiles.model import Floats, Ints

# No kernel is taken to grow faster than with this power of its size.
_STEEPEST = 3.0
# Powers between these count as growth in proportion to the size.
_ABOUT_LINEAR = 0.8, 1.4


def seconds_left(costs: Mapping[int, float], done: Mapping[int, float]) -> float | None:
    """The time left, or None if it is too early to say. `costs` are some sizes' seconds, `done` each size's fraction.

    A size is taken to cost a fixed part plus a part in proportion to it, as is usual for a share of a workload.
    """
    if not costs:
        return None
    slope, fixed = 0.0, fmean(costs.values())
    if len(costs) > 1 and (line := linear_regression(list(costs), list(costs.values()))).slope > 0:
        slope, fixed = line
    return sum((1 - part) * costs.get(size, max(fixed + slope * size, 0)) for size, part in done.items())


def run_seconds(sizes: Ints, spent_s: Floats, *, at_worst: bool = False) -> Floats:
    """What a run costs at each setting (row) and size (column). `spent_s` has NaN where there has been none.

    A setting costs the cheapest one's seconds times a factor, which is taken from its nearest sizes. One that has
    never run is taken to be as slow as the slowest. With no run at all, everything is zero.
    """
    spent_s = np.maximum(spent_s, 1e-9)
    cheapest_s = np.fmin.reduce(spent_s, axis=0)
    has_run = ~np.isnan(cheapest_s)
    if not has_run.any():
        return np.zeros(spent_s.shape)
    factors = np.full(spent_s.shape, np.nan)
    for row, own in enumerate(spent_s / cheapest_s):
        if (known := ~np.isnan(own)).any():
            factors[row] = np.interp(sizes, sizes[known], own[known])
    factors = np.where(np.isnan(factors), np.fmax.reduce(factors, axis=0), factors)
    expected_s: Floats = factors * _continued(sizes, sizes[has_run], cheapest_s[has_run], at_worst)
    return expected_s


def _continued(sizes: Ints, known: Ints, seconds: Floats, at_worst: bool) -> Floats:
    """Interpolated; and beyond the largest known size, along a line or a power, whichever rises more."""
    beyond = growth = np.maximum(sizes / known[-1], 1)
    # Sizes that are close together would show noise and not a trend.
    earlier = int(known.searchsorted(known[-1] / 2, side="right")) - 1
    if earlier >= 0:
        of_size, of_time = known[-1] / known[earlier], max(seconds[-1] / seconds[earlier], 1)
        power, risen = min(np.log(of_time) / np.log(of_size), _STEEPEST), 1 - 1 / of_time
        growth = np.maximum(1 + (beyond - 1) * risen / (1 - 1 / of_size), beyond**power)
        if at_worst and not _looks_linear(known, seconds, earlier, power):
            # A fixed cost, such as start-up, hides how steeply the rest grows.
            growth = np.maximum(growth, 1 + (beyond**_STEEPEST - 1) * risen / (1 - of_size**-_STEEPEST))
    continued: Floats = np.interp(sizes, known, seconds) * growth
    return continued


def _looks_linear(known: Ints, seconds: Floats, earlier: int, power: float) -> bool:
    """`power` is of the growth since `earlier`. Roughness can lower it, so a longer span counts too."""
    before = max(earlier - 1, 0)
    over_more = np.log(seconds[-1] / seconds[before]) / np.log(known[-1] / known[before])
    return bool(_ABOUT_LINEAR[0] <= max(power, over_more) <= _ABOUT_LINEAR[1])
