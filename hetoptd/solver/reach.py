"""Which sizes near a given one a distribution can add up to, whatever its time.

Sets of sums are kept as runs of consecutive numbers, which is small both where nearly every size works and where
sizes are huge and few. Many copies are combined by doubling. Sums that cannot end near the wanted size are dropped.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hetopt.errors import Infeasible
from hetoptd.profiles.model import Ints
from hetoptd.solver.limits import DEADLINE, MEMORY, WORK, Limits, refusal
from hetoptd.solver.pool import Pool
from hetoptd.solver.segments import Segments

_BYTES_PER_PAIR = 96
# Pairs of runs to add in all when the caller sets no deadline: some seconds.
_DEFAULT_WORK = 50_000_000
# The sums of a few copies are still ragged, so adding them one by one makes fewer pairs than doubling.
_FEW = 8
_DOING = "while looking for sizes that the shares can add up to"


@dataclass(frozen=True, eq=False)
class _Sums:
    """The runs `lows[i]`..`highs[i]`, for processors whose largest sizes add up to `capacity`."""

    lows: Ints
    highs: Ints
    capacity: int


def _merged(lows: Ints, highs: Ints, capacity: int) -> _Sums:
    # The ends can be sorted apart: there is a gap wherever as many runs have ended as have begun.
    lows, highs = np.sort(lows), np.sort(highs)
    gaps = np.flatnonzero(lows[1:] > highs[:-1] + 1)
    return _Sums(lows[np.concatenate(([0], gaps + 1))], highs[np.concatenate((gaps, [-1]))], capacity)


def _shares_of(pool: Pool | Segments, kind: int) -> _Sums:
    """What one processor can take."""
    own = slice(pool.starts[kind], pool.starts[kind + 1])
    lows, highs = (
        (pool.sizes[own],) * 2 if isinstance(pool, Pool) else (pool.lines["low"][own], pool.lines["high"][own])
    )
    if isinstance(pool, Pool) or pool.may_idle:
        lows, highs = np.append(lows, 0), np.append(highs, 0)
    return _merged(lows, highs, int(highs.max()))


def neighbours(pool: Pool | Segments, size: int, limits: Limits) -> tuple[int, int]:
    """The nearest sums below `size` (0 if there is no other) and from `size` up, for a size within the capacity."""
    return _Adder(size, limits).nearest(
        [_shares_of(pool, kind) for kind in range(len(pool.counts))], pool.counts.tolist()
    )


def node_neighbours(
    segments: Segments,
    members: Sequence[Sequence[tuple[int, int]]],
    counts: Sequence[int],
    most: int | None,
    size: int,
    limits: Limits,
) -> tuple[int, int]:
    """`neighbours` on at most `most` nodes, or on all if that is None. `members` are each kind of node's processors.

    The counts of each kind and the limit on all are applied apart. So no sum lies between the two that are returned,
    but those two may themselves be out of reach.
    """
    if most is None:
        return neighbours(segments, size, limits)
    adder, nodes = _Adder(size, limits), []
    for own in members:
        sums = adder.total([_shares_of(segments, kind) for kind, _ in own], [copies for _, copies in own], window=None)
        nodes.append(_merged(np.append(sums.lows, 0), np.append(sums.highs, 0), sums.capacity))
    below, above = adder.nearest(nodes, counts)
    if most < sum(counts):
        lows, highs = np.concatenate([each.lows for each in nodes]), np.concatenate([each.highs for each in nodes])
        lower, higher = adder.nearest([_merged(lows, highs, int(highs.max()))], [most])
        below, above = min(below, lower), max(above, higher)
    return below, above


def too_large(size: int, capacity: int, terms: str = "") -> Infeasible:
    """`terms` are such as "on at most 2 nodes"."""
    covered = f"these processors' profiles cover {terms}".rstrip()
    return Infeasible(f"the size {size} is more than {covered}; the largest is {capacity}", nearest_sizes=[capacity])


def inexact(size: int, below: int, above: int) -> Infeasible:
    nearest = [each for each in (below, above) if each]
    return Infeasible(
        f"no distribution adds up to {size}; the nearest that work: {' and '.join(map(str, nearest))}",
        nearest_sizes=nearest,
    )


@dataclass
class _Adder:
    size: int
    limits: Limits
    work: int = 0

    def nearest(self, shares: Sequence[_Sums], counts: Sequence[int]) -> tuple[int, int]:
        size = self.size
        if size <= (least := sum(int(own.lows[0]) * count for own, count in zip(shares, counts, strict=True))):
            return 0, least
        # Lowering any one share leaves a sum, so neighbours are at most the largest share apart.
        margin = max(own.capacity for own in shares)
        total = self.total(shares, counts, (size - margin, size + margin))
        below = np.minimum(total.highs, size - 1)[total.lows < size]
        return int(below.max(initial=0)), int(np.maximum(total.lows, size)[total.highs >= size].min())

    def total(self, shares: Sequence[_Sums], counts: Sequence[int], window: tuple[int, int] | None) -> _Sums:
        """The sums of so many copies of each. Those that end outside the window may be left out."""
        whole = sum(own.capacity * count for own, count in zip(shares, counts, strict=True))
        low, high = window or (0, whole)

        def add(left: _Sums, right: _Sums) -> _Sums:
            self._spend(len(left.lows) * len(right.lows))
            capacity = left.capacity + right.capacity
            lows, highs = np.add.outer(left.lows, right.lows).ravel(), np.add.outer(left.highs, right.highs).ravel()
            near = (lows <= high) & (highs >= low - (whole - capacity))
            return _merged(lows[near], highs[near], capacity)

        total = _Sums(np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64), 0)
        for power, count in zip(shares, counts, strict=True):
            while count > _FEW:
                total = add(total, power) if count % 2 else total
                power, count = add(power, power), count // 2
            for _ in range(count):
                total = add(total, power)
        return total

    def _spend(self, pairs: int) -> None:
        self.work += pairs
        if self.limits.deadline is None and self.work > _DEFAULT_WORK:
            raise refusal(WORK, _DOING)
        if self.limits.expired():
            raise refusal(DEADLINE, _DOING)
        if pairs * _BYTES_PER_PAIR > self.limits.memory_bytes:
            raise refusal(MEMORY, _DOING)
