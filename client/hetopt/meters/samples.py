"""From timed readings to joules. A sample is (seconds, value), and samples are in time order."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import TypeAlias

from hetopt.meters.interface import MeterError

Sample: TypeAlias = tuple[float, float]


def unwrapped(name: str, samples: Sequence[Sample], wrap_j: float | None) -> list[Sample]:
    """Turn a counter's readings into the energy since the first of them."""
    totals = [(samples[0][0], 0.0)]
    for (_, before), (time_s, after) in pairwise(samples):
        rise = after - before
        if rise < 0:
            fell = f"{name} fell from {before:.9g} J to {after:.9g} J"
            if wrap_j is None:
                raise MeterError(f"{fell}, so it was reset or it wrapped; if it wraps, give the meter's wrap")
            rise += wrap_j
            # Readings come far more often than wraps, so half the range in one step is no wrap.
            if not 0 <= rise <= wrap_j / 2:
                raise MeterError(f"{fell}, which is a reset and not a wrap at {wrap_j:.9g} J; measure again")
        totals.append((time_s, totals[-1][1] + rise))
    return totals


def around(samples: Sequence[Sample], start_s: float, end_s: float) -> Sequence[Sample]:
    """The samples of a window, with the nearest one on each side."""
    first = bisect_right(samples, start_s, key=_time) - 1
    return samples[max(first, 0) : bisect_left(samples, end_s, key=_time) + 1]


def value_at(samples: Sequence[Sample], time_s: float) -> float:
    """Interpolate linearly; beyond the ends, hold the nearest value."""
    after = bisect_left(samples, time_s, key=_time)
    if after in (0, len(samples)):
        return samples[min(after, len(samples) - 1)][1]
    (left_s, left), (right_s, right) = samples[after - 1], samples[after]
    return left + (right - left) * (time_s - left_s) / (right_s - left_s)


def integral(samples: Sequence[Sample], start_s: float, end_s: float) -> float:
    """Joules from readings in watts, by the trapezoid rule."""
    inside = [sample for sample in samples if start_s < sample[0] < end_s]
    curve = [(start_s, value_at(samples, start_s)), *inside, (end_s, value_at(samples, end_s))]
    return sum((right_s - left_s) * (left + right) / 2 for (left_s, left), (right_s, right) in pairwise(curve))


def _time(sample: Sample) -> float:
    return sample[0]
