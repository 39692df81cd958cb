"""How long the rest of a campaign will take."""

from collections.abc import Mapping
from statistics import fmean, linear_regression


def seconds_left(costs: Mapping[int, float], done: Mapping[int, float]) -> float | None:
    """From the seconds that some sizes cost in all, and the fraction of every size that is done; None if too early.

    A size is taken to cost a fixed part plus a part in proportion to it, as is usual for a share of a workload.
    """
    if not costs:
        return None
    slope, fixed = 0.0, fmean(costs.values())
    if len(costs) > 1 and (line := linear_regression(list(costs), list(costs.values()))).slope > 0:
        slope, fixed = line
    return sum((1 - part) * costs.get(size, max(fixed + slope * size, 0)) for size, part in done.items())
