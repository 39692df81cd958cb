"""Sets of allocations, and how the search splits them. An allocation is a count of nodes for each kind."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hetoptd.profiles.model import Floats, Ints

# A count of the relaxation that is this close to a whole number is one.
_WHOLE = 1e-6


@dataclass(frozen=True, eq=False)
class AllocationRange:
    """From `low[k]` to `high[k]` nodes of kind k, and from `fewest` to `most` of all kinds together."""

    low: Ints
    high: Ints
    family_limits: Ints
    """A row for each family of kinds, with its least and most nodes."""
    fewest: int
    most: int
    is_empty: bool
    is_single: bool
    """There is one allocation. Like `is_empty`, this ignores the limits on families."""

    @classmethod
    def of(cls, low: Ints, high: Ints, family_limits: Ints, fewest: int, most: int) -> "AllocationRange":
        """With each limit as tight as those on all nodes make it."""
        all_low, all_high = int(low.sum()), int(high.sum())
        fewest, most = max(fewest, all_low), min(most, all_high)
        low, high = np.maximum(low, high - (all_high - fewest)), np.minimum(high, low + (most - all_low))
        widths = high - low
        return cls(low, high, family_limits, fewest, most, fewest > most or bool(widths.min() < 0), not widths.any())

    def within(self, low: Ints, high: Ints) -> "AllocationRange":
        return AllocationRange.of(low, high, self.family_limits, self.fewest, self.most)

    def admits(self, nodes: Ints, families: Ints) -> bool:
        """Whether an allocation keeps the limits on families."""
        sums = np.bincount(families, nodes)
        return bool((sums == sums.clip(*self.family_limits.T)).all())

    def nearest(self, counts: Floats) -> Ints:
        """An allocation near the relaxation's counts. It rounds their sum up, so that the work is likely to fit."""
        counts = counts.clip(self.low, self.high)
        nodes = (counts + _WHOLE).astype(np.int64)
        missing = min(math.ceil(counts.sum() - _WHOLE), self.most) - int(nodes.sum())
        if missing > 0:
            nodes[np.argsort(nodes - counts, kind="stable")[:missing]] += 1
        return nodes

    def split(self, counts: Floats, families: Ints) -> tuple["AllocationRange", "AllocationRange"]:
        """Two parts that lack the relaxation's counts, or else the first of which has them on its edge.

        The sum of all goes first, and then a family's. Where many kinds are nearly alike, limiting one of them would
        only move the fraction to the next.
        """
        counts = counts.clip(self.low, self.high)
        total, limits = float(counts.sum()), self.family_limits
        if not is_whole(total) and self.fewest < total < self.most:
            spans = (math.ceil(total), self.most), (self.fewest, math.floor(total))
            more_part, fewer_part = (AllocationRange.of(self.low, self.high, limits, *span) for span in spans)
            return more_part, fewer_part
        sums = np.bincount(families, counts).clip(*limits.T)
        if len(sums) < len(counts) and not is_whole(sums):
            family, more, fewer = int(abs(sums - sums.round()).argmax()), limits.copy(), limits.copy()
            more[family, 0], fewer[family, 1] = math.ceil(sums[family]), math.floor(sums[family])
            return replace(self, family_limits=more), replace(self, family_limits=fewer)
        fractions = abs(counts - counts.round())
        if fractions.max() > _WHOLE:
            kind = int(fractions.argmax())
            fewer_part, more_part = self._cut(kind, math.floor(counts[kind]))
            return more_part, fewer_part
        nodes = counts.round().astype(np.int64)
        if (nodes > self.low).any():
            kind = int((nodes - self.low).argmax())
            fewer_part, more_part = self._cut(kind, nodes.item(kind) - 1)
            return more_part, fewer_part
        kind = int((self.high - nodes).argmax())
        return self._cut(kind, nodes.item(kind))

    def _cut(self, kind: int, count: int) -> tuple["AllocationRange", "AllocationRange"]:
        """At most `count` nodes of a kind, and more than that."""
        low, high = self.low.copy(), self.high.copy()
        low[kind], high[kind] = count + 1, count
        return self.within(self.low, high), self.within(low, self.high)


def is_whole(counts: Floats | float) -> bool:
    return bool(np.max(abs(counts - np.round(counts))) <= _WHOLE)
