"""A multiset of processors with their points in flat arrays, and distributions over it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from operator import mul

import numpy as np

from hetopt.errors import LimitExceeded
from hetoptd.profiles.model import Floats, Ints, Profile
from hetoptd.solver import _kernel

# Energies within this relative distance are equal.
TOLERANCE = 1e-9
MAX_CAPACITY = 10**18


@dataclass(frozen=True, eq=False)
class Pool:
    """Kind k has `counts[k]` copies and the points `starts[k]` up to `starts[k + 1]`, in order of size.

    Sizes are in multiples of `unit`, their greatest common divisor. A kind without points is not in the pool.
    """

    names: tuple[str, ...]
    profiles: tuple[Profile, ...]
    starts: Ints
    counts: Ints
    sizes: Ints
    times_s: Floats
    energies_j: Floats
    unit: int
    count: int
    """The number of processors, of all kinds together."""
    capacity: int
    largest_share: int
    least_j_per_unit: float

    @classmethod
    def of(cls, names: Sequence[str], profiles: Sequence[Profile], counts: Sequence[int]) -> "Pool":
        columns = [profile.sizes for profile in profiles]
        sizes = np.concatenate(columns, dtype=np.int64)
        energies_j = np.concatenate([profile.energies_j for profile in profiles], dtype=np.float64)
        unit, least_j_per_unit = _kernel.normalise(sizes, energies_j)
        # Python's integers cannot overflow, and for a few kinds they are quicker than numpy's calls.
        largest = [int(column.item(-1)) // unit for column in columns]
        if (capacity := sum(map(mul, largest, counts))) > MAX_CAPACITY:
            raise LimitExceeded(
                f"the processors' largest sizes add up to more than the limit of {MAX_CAPACITY:.0e};"
                " count the work in larger units"
            )
        return cls(
            names=tuple(names),
            profiles=tuple(profiles),
            starts=np.array([0, *accumulate(map(len, columns))], dtype=np.int64),
            counts=np.array(counts, dtype=np.int64),
            sizes=sizes,
            times_s=np.concatenate([profile.times_s for profile in profiles], dtype=np.float64),
            energies_j=energies_j,
            unit=unit,
            count=sum(counts),
            capacity=capacity,
            largest_share=max(largest),
            least_j_per_unit=least_j_per_unit,
        )

    @property
    def largest(self) -> Ints:
        """Each kind's largest size."""
        return self.sizes[self.starts[1:] - 1]

    @property
    def arrays(self) -> tuple[Ints, Ints, Ints, Floats, Floats]:
        """The columns, in the order in which the kernel takes them."""
        return self.starts, self.counts, self.sizes, self.times_s, self.energies_j

    @property
    def nbytes(self) -> int:
        return self.sizes.nbytes + self.times_s.nbytes + self.energies_j.nbytes

    def points_of(self, kind: int) -> slice:
        return slice(int(self.starts[kind]), int(self.starts[kind + 1]))

    def distribution(self, points: Ints, copies: Ints) -> "Distribution":
        return Distribution(
            float(self.times_s[points].max()), float((self.energies_j[points] * copies).sum()), points, copies
        )


@dataclass(frozen=True, eq=False)
class Distribution:
    """`copies[i]` processors run the pool's point `points[i]`; all others idle. The energy is dynamic."""

    time_s: float
    energy_j: float
    points: Ints
    copies: Ints

    def total_j(self, static_power_w: float) -> float:
        return self.energy_j + static_power_w * self.time_s
