"""The parts into which a search divides all plans, and what the relaxation says of each."""

import math
from dataclasses import dataclass, field, replace

from hetoptd.solver.choice.cluster import Cluster
from hetoptd.solver.choice.ranges import AllocationRange
from hetoptd.solver.choice.relaxation import Relaxation, Relaxed
from hetoptd.solver.choice.subproblem import Quotas
from hetoptd.solver.goals import score
from hetoptd.solver.methods.query import Query
from hetoptd.solver.pool import TOLERANCE


@dataclass(frozen=True, eq=False)
class Box:
    """The plans that take from `first_s` to `last_s`, on an allocation in `allowed`, within the quotas."""

    first_s: float
    last_s: float
    allowed: AllocationRange
    bound: float = 0.0
    """No plan in the box has a lower score."""
    is_bounded: bool = False
    """The bound is the box's own, and not only its parent's."""
    is_pooled: bool = False
    """It includes the floor of `pooling.py`."""
    quotas: Quotas = field(default_factory=dict)
    power_price: float | None = None
    """Once the cap is known to bind: the last price that was found for it."""


class Bounder:
    """Gives each box a floor of one query's score, and halves a box that is too wide."""

    def __init__(self, cluster: Cluster, relaxation: Relaxation, query: Query) -> None:
        self._cluster, self.relaxation, self.query = cluster, relaxation, query
        self.needs_energy = query.objective != "time" or query.max_energy_j < math.inf
        self.only_last_counts = query.objective == "energy" and not cluster.static_powers_w.any()
        """With no static power, more time never costs energy."""

    @property
    def target(self) -> float:
        """Only scores below this are worth finding."""
        return self.query.least * (1 if self.query.objective == "time" else 1 - TOLERANCE)

    def score(self, time_s: float, energy_j: float) -> float:
        """Infinite if the energy is over the budget."""
        is_possible = energy_j <= self.query.max_energy_j and energy_j < math.inf
        return score(self.query.objective, time_s, max(energy_j, 0.0)) if is_possible else math.inf

    def bound(self, box: Box, early: Relaxed, late: Relaxed) -> float:
        """A floor of the score in the box, from the relaxations at its first and its last time."""
        first_s, last_s, query = box.first_s, box.last_s, self.query
        if first_s == last_s or self.only_last_counts or not self.needs_energy:
            return self.score(first_s, late.floor_j)
        # An earlier limit has no less dynamic energy, and saves static energy only in proportion to its time.
        saved_j = float(box.allowed.high @ self._cluster.static_powers_w) * (last_s - first_s)
        bound = self.score(first_s, max(late.floor_j - saved_j, late.floor_j * first_s / last_s))
        if bound >= self.target:
            return bound
        first_j, last_j, _ = self.relaxation.between(box.allowed, first_s, early, late, -math.inf)
        if min(first_j, last_j) > query.max_energy_j or min(first_j, last_j) == math.inf:
            return math.inf
        if query.objective == "time" or max(first_j, last_j) == math.inf:
            return bound
        # Along a line, each of the scores is least at one of the ends.
        return max(bound, min(score(query.objective, first_s, first_j), score(query.objective, last_s, last_j)))

    def halves(self, box: Box) -> list[Box]:
        """The box cut in two by time. Each half begins and ends on a time that some share takes."""
        first_s, last_s = box.first_s, box.last_s
        middle_s = math.sqrt(first_s) * math.sqrt(last_s) if last_s > 4 * first_s > 0 else (first_s + last_s) / 2
        middle = self.relaxation.at(box.allowed, middle_s if middle_s < last_s else first_s)
        later = max(box.bound, middle.next_s) if self.query.objective == "time" else box.bound
        halves = [
            replace(box, last_s=middle.time_s, is_bounded=False),
            replace(box, first_s=middle.next_s, bound=later, is_bounded=False),
        ]
        return halves if self.query.winner else halves[::-1]  # more time makes it easier to find a first plan
