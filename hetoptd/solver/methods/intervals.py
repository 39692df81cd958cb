"""The time limits that a search has not yet ruled out."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hetoptd.profiles.model import Floats, Ints

# One sweep bounds this many intervals for about the price of one.
BATCH = 512


@dataclass(frozen=True, eq=False)
class Intervals:
    """Disjoint, rising ranges `first`..`last` of indices into the distinct times, each with a floor of its energy."""

    first: Ints
    last: Ints
    floors_j: Floats

    @classmethod
    def spanning(cls, first: int, last: int) -> "Intervals":
        whole = cls(np.array([first]), np.array([last]), np.zeros(1))
        return whole.where(whole.first <= whole.last)

    def __len__(self) -> int:
        return len(self.first)

    @property
    def widths(self) -> Ints:
        return self.last - self.first + 1

    def where(self, keep: NDArray[np.bool_]) -> "Intervals":
        return Intervals(self.first[keep], self.last[keep], self.floors_j[keep])

    def raised(self, floors_j: Floats) -> "Intervals":
        return replace(self, floors_j=np.maximum(self.floors_j, floors_j))

    def after_probe(self, probed: int, floor_j: float, settled_from: int) -> "Intervals":
        """No limit up to `probed`, which ends an interval, does better than its floor; the last ones are settled."""
        before = self.last <= probed
        last = np.where(before, np.minimum(self.last, settled_from - 1), self.last)
        return replace(self, last=last).raised(np.where(before, floor_j, 0.0)).where(self.first <= last)

    def with_first_apart(self) -> "Intervals":
        """A single interval cut in two: its first time, and then the rest."""
        parts = Intervals(self.first + np.array([0, 1]), np.append(self.first, self.last), self.floors_j.repeat(2))
        return parts.where(parts.first <= parts.last)

    def split(self) -> "Intervals":
        """Cut into at least about `BATCH` intervals, and twice as many as now, as far as there are times to cut at."""
        widths = self.widths
        if (total := int(widths.sum())) == len(self):
            return self
        step = max(1, total // max(BATCH, 2 * len(self)))
        pieces = -(-widths // step)
        owner = np.repeat(np.arange(len(self)), pieces)
        first = self.first[owner] + step * (np.arange(len(owner)) - (np.cumsum(pieces) - pieces)[owner])
        return Intervals(first, np.minimum(first + step - 1, self.last[owner]), self.floors_j[owner])

    def middle(self) -> int:
        """The interval that holds the median time limit."""
        counts = np.cumsum(self.widths)
        return int(np.searchsorted(counts, counts[-1] / 2))
