"""The least energy for one size within one time limit, for any number of processors.

That is a multiple-choice knapsack with an equality constraint. Its linear relaxation gives a price λ per unit of
work, and puts every processor but one on a point that minimises e − λx. A point's reduced cost is its e − λx less
that minimum, and any distribution's energy is the relaxation's plus its reduced costs. So the optimum is the cheapest
set of moves off the relaxed points that makes up what they leave undone, and only moves cheaper than that set matter.
The kernel searches those within a gap, and widens the gap until nothing that it cut off could have won.

With two copies of points (x, e) = {(2, 2), (3, 6)} and size 5, λ = 4: both copies start on 2, and moving one to 3
has reduced cost 0, so 8 J is optimal. The cost is one pass over the points, plus a search that depends on the
profiles' shape near λ and hardly on the number of processors.

Ties are settled in two ways. A busy processor is charged a little extra, far less than the tolerance, so that fewer
win. And where many copies can trade one hull edge for free, the search runs modulo that edge's length. A search
that grows costly also bounds its states by their residue of that length, which settles concave profiles, and
measured ones whose few, irregular sizes make an exact sum hard to hit. Where the copies that trade for free run out,
it takes those bounds at a price a little off λ, which charges for using them up. Over a long edge it first
tries a quick draft of each bound, rounded down.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from hetoptd.profiles.model import Floats
from hetoptd.solver import _kernel
from hetoptd.solver.limits import STOPS, Limits
from hetoptd.solver.pool import TOLERANCE, Distribution, Pool

# Steps of the search for one time limit when the caller sets no deadline: some seconds.
_DEFAULT_WORK = 1_000_000_000
# A floor is lowered by this fraction of the Lagrangian's terms, which covers the rounding of their sum.
_MARGIN = 1e-12


@dataclass(frozen=True)
class Probe:
    """What one time limit showed. Unless `stop` says what ended the search, `found` is optimal or there is none."""

    found: Distribution | None
    floor_j: float
    """No distribution within the time has less energy. Infinite if there is none."""
    price: float | None
    stop: str | None


@dataclass(frozen=True, eq=False)
class Knapsack:
    """`size` is in the pool's units."""

    pool: Pool
    size: int
    limits: Limits
    _surcharge_j: float = field(init=False)
    """The most that all busy processors together are charged: a tenth of the tolerance of any positive total."""

    def __post_init__(self) -> None:
        least_j = self.size * self.pool.least_j_per_unit
        if least_j == 0:
            energies_j = self.pool.energies_j
            least_j = float(energies_j.min(where=energies_j > 0, initial=1.0))
        object.__setattr__(self, "_surcharge_j", max(least_j * TOLERANCE / 10, 1e-280))

    def probe(self, max_time_s: float, cutoff_j: float = math.inf) -> Probe:
        """Solve for one time limit. Distributions with more energy than `cutoff_j` may be passed over."""
        status, price, floor_j, time_s, energy_j, picks = _kernel.solve(
            *self.pool.arrays,
            self.size,
            max_time_s,
            self._surcharge_j / min(self.pool.count, self.size),
            self._surcharge_j,
            cutoff_j + 2 * self._surcharge_j + abs(cutoff_j) * _MARGIN,
            self.limits.memory_bytes // 2,  # the rest is for the pool and the answer
            _DEFAULT_WORK if self.limits.deadline is None else 1 << 62,
            self.limits.expired,
        )
        found = None
        if picks:
            pairs = np.frombuffer(picks, np.int64)
            found = Distribution(time_s, energy_j, pairs[0::2], pairs[1::2])
        floor_j = found.energy_j if found and not status else max(0.0, floor_j - self._surcharge_j)
        return Probe(found, floor_j, price if floor_j < math.inf else None, STOPS[status])

    def floors(self, price: float, limits_s: Floats) -> Floats:
        """Lower bounds of the energy within each of the rising time limits, tight where `price` is the right one."""
        sums = self._sweep(1.0, price, limits_s)
        return price * self.size + sums - _MARGIN * (abs(price) * self.size - sums)

    def may_fit(self, limits_s: Floats) -> int:
        """The index of the first of the rising time limits within which the largest sizes add up to enough."""
        return int(np.searchsorted(-self._sweep(0.0, 1.0, limits_s), self.size * (1 - _MARGIN)))

    def _sweep(self, weight: float, price: float, limits_s: Floats) -> Floats:
        sums = np.empty_like(limits_s)
        _kernel.sweep(*self.pool.arrays, weight, price, limits_s, sums)
        return sums
