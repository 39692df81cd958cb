"""The load-balanced distribution, exactly.

Among the distributions that keep the most processors busy, it has the least spread between the busy processors' times.
Of equal spreads the fastest is taken, and then the one of least energy, so that the baseline is at its best.

A window of times is *good* if its points alone make such a distribution, which is a subset-sum question. A window
around a good one is good too, so the narrowest is found by sliding: move the upper end up until the window is good,
the lower end up while it stays good, and go on from there. Most windows are ruled out by their least and most work.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from hetopt.errors import Infeasible, LimitExceeded
from hetopt.units import MAX_SIZE
from hetoptd.profiles.model import Floats, Ints
from hetoptd.solver.limits import Limits
from hetoptd.solver.pool import Distribution, Pool
from hetoptd.study.subset_sum import Addends, can_sum, cheapest, check_deadline

# Spreads this close, relative to the time, are equal: 0.3 − 0.2 is not less than 0.2 − 0.1.
_SAME_SPREAD = 1e-12
_IDLE = -1

_Test = Callable[[int, int], bool]


@dataclass(frozen=True)
class _Workload:
    """`size` in the pool's units, to be done by exactly `busy` processors."""

    size: int
    busy: int
    limits: Limits


class LeastSpreadSearch:
    """Sorts a pool's points by time once, for any number of sizes. A window is a pair of indices into `times_s`."""

    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self.points = np.argsort(pool.times_s, kind="stable")
        self.sizes = pool.sizes[self.points]
        self.kinds = pool.starts.searchsorted(self.points, side="right") - 1
        self.times_s, firsts = np.unique(pool.times_s[self.points], return_index=True)
        self.edges = np.append(firsts, len(self.points))

    def balance(self, size: int, limits: Limits) -> Distribution:
        """`size` is in the pool's units. Raises `Infeasible` if nothing adds up to it, or `LimitExceeded`."""
        for busy in range(self._most_busy(size), 0, -1):
            workload = _Workload(size, busy, limits)
            if window := self._narrowest(workload):
                return self._cheapest(workload, *window)
            if size > _extreme_sum(self.pool.largest, self.pool.counts, busy, largest=True):
                break
        raise Infeasible(f"no distribution adds up to {size * self.pool.unit}")

    def _most_busy(self, size: int) -> int:
        smallest = self.pool.sizes[self.pool.starts[:-1]]
        counts = range(1, self.pool.count + 1)
        return bisect_left(counts, True, key=lambda busy: _extreme_sum(smallest, self.pool.counts, busy) > size)

    def _narrowest(self, workload: _Workload) -> tuple[int, int] | None:
        within_bounds, is_good = partial(self._within_bounds, workload), partial(self._is_good, workload)
        # With many processors, the narrowest window within bounds is nearly always good, and far quicker to find.
        window = self._slide([within_bounds])
        return window if window is None or is_good(*window) else self._slide([within_bounds, is_good])

    def _slide(self, tests: Sequence[_Test]) -> tuple[int, int] | None:
        """The first of the narrowest windows that pass all tests. Each is put only to what passed those before."""
        times_s = self.times_s
        best, least_s = None, np.inf
        low = high = 0
        while low < len(times_s) and least_s > 0:
            for passes in tests:
                high = _first_high(passes, low, max(low, high), len(times_s))
                if high == len(times_s):
                    return best
                # No window that passes from here on ends below `high`, so one that starts too early is no narrower.
                earliest = int(times_s.searchsorted(times_s[high] * (1 + _SAME_SPREAD) - least_s, side="right"))
                if earliest > low:
                    low = earliest
                    break
            else:
                tightest = high
                for passes in tests:
                    tightest = _last_low(passes, low, tightest, high)
                best, least_s = (tightest, high), times_s[high] - times_s[tightest]
                low = tightest + 1
        return best

    def _extremes(self, low: int, high: int) -> tuple[Ints, Ints, Ints]:
        """Each kind's smallest and largest size in the window, and its count, or 0 if it has no point there."""
        inside = slice(self.edges[low], self.edges[high + 1])
        most = np.zeros(len(self.pool.counts), np.int64)
        np.maximum.at(most, self.kinds[inside], self.sizes[inside])
        least = most.copy()
        np.minimum.at(least, self.kinds[inside], self.sizes[inside])
        return least, most, np.where(most > 0, self.pool.counts, 0)

    def _within_bounds(self, workload: _Workload, low: int, high: int) -> bool:
        check_deadline(workload.limits)
        least, most, counts = self._extremes(low, high)
        if counts.sum() < workload.busy:
            return False
        if workload.busy == self.pool.count:
            return bool(least @ counts <= workload.size <= most @ counts)
        return (
            _extreme_sum(least, counts, workload.busy)
            <= workload.size
            <= _extreme_sum(most, counts, workload.busy, largest=True)
        )

    def _is_good(self, workload: _Workload, low: int, high: int) -> bool:
        kinds, _, target = self._as_sum(workload, low, high)
        return can_sum(kinds, target, workload.limits)

    def _cheapest(self, workload: _Workload, low: int, high: int) -> Distribution:
        kinds, points, target = self._as_sum(workload, low, high)
        energies_j: list[Floats] = [np.where(own == _IDLE, 0.0, self.pool.energies_j[own]) for own in points]
        copies, every = np.concatenate(cheapest(kinds, energies_j, target, workload.limits)), np.concatenate(points)
        used = (copies > 0) & (every != _IDLE)
        return self.pool.distribution(every[used], copies[used])

    def _as_sum(self, workload: _Workload, low: int, high: int) -> tuple[list[Addends], list[Ints], int]:
        """Each kind's options within a window that is within bounds, the points that they stand for, and their sum."""
        inside = slice(self.edges[low], self.edges[high + 1])
        points, sizes, kinds = self.points[inside], self.sizes[inside], self.kinds[inside]
        least, _, present = self._extremes(low, high)
        usable = sizes <= workload.size - _extreme_sum(least, present, workload.busy - 1)
        points, sizes, kinds = points[usable], sizes[usable], kinds[usable]
        order = np.lexsort((self.pool.energies_j[points], sizes, kinds))
        points, sizes, kinds = points[order], sizes[order], kinds[order]
        cheapest_setting = np.append(True, (sizes[1:] != sizes[:-1]) | (kinds[1:] != kinds[:-1]))
        points, sizes, kinds = points[cheapest_setting], sizes[cheapest_setting], kinds[cheapest_setting]
        firsts = np.flatnonzero(np.append(True, kinds[1:] != kinds[:-1]))
        counts = self.pool.counts[kinds[firsts]]
        spans = [slice(*span) for span in pairwise([*firsts.tolist(), len(points)])]
        if workload.busy == counts.sum():
            # Nobody may idle, so only what each does above its smallest size is open.
            values = [sizes[span] - sizes[span.start] for span in spans]
            owners, target = [points[span] for span in spans], workload.size - int(sizes[firsts] @ counts)
        else:
            # One sum holds two: the count of busy processors in its last digit, and the work in those above.
            smallest, base = int(sizes.min()), int(counts.sum()) + 1
            if int(sizes.max()) * base * base > 1000 * MAX_SIZE or workload.size * base > MAX_SIZE:
                raise LimitExceeded("the sizes are too large to balance with idle processors; use larger units")
            values = [np.append(0, (sizes[span] - smallest) * base + 1) for span in spans]
            owners = [np.append(_IDLE, points[span]) for span in spans]
            target = (workload.size - smallest * workload.busy) * base + workload.busy
        return list(map(Addends, values, counts.tolist())), owners, target


def _extreme_sum(sizes: Ints, counts: Ints, busy: int, *, largest: bool = False) -> int:
    """The sum of the `busy` smallest, or largest, of sizes that each come `counts` times."""
    order = np.argsort(-sizes if largest else sizes)
    return int(sizes[order] @ np.diff(np.minimum(np.cumsum(counts[order]), busy), prepend=0))


def _first_high(passes: _Test, low: int, start: int, stop: int) -> int:
    """The lowest upper end from `start` on with which the window passes, or `stop`."""
    return _first(lambda high: passes(low, high), start, stop)


def _last_low(passes: _Test, least: int, start: int, high: int) -> int:
    """The highest lower end from `start` down with which the window passes, as it does with `least`."""
    return start - _first(lambda back: passes(start - back, high), 0, start - least)


def _first(holds: Callable[[int], bool], start: int, stop: int) -> int:
    """The first number from which on `holds` is true, or `stop`. Steps double, since it is usually near the start."""
    step = 1
    while start + step <= stop and not holds(start + step - 1):
        start, step = start + step, step * 2
    return start + bisect_left(range(start, min(start + step - 1, stop)), True, key=holds)
