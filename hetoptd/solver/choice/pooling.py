"""Floors for a range of allocations that know that the shares must add up to the size exactly.

The relaxation blends shares. Where the sizes are few and far apart, such as powers of two, hitting the sum can cost
several percent more than that, on every allocation alike, and each would have to be solved to show it. So here the
processors of all nodes that may be taken are pooled, and solved as one subproblem. A processor of a node that need not
be taken pays a fee if it works, and a node's fees add up to what taking it costs. No real plan pays less.
"""

from dataclasses import dataclass

import numpy as np

from hetoptd.profiles.model import Floats
from hetoptd.solver.choice.cluster import Cluster
from hetoptd.solver.choice.effort import Effort
from hetoptd.solver.choice.ranges import AllocationRange
from hetoptd.solver.choice.relaxation import Relaxed
from hetoptd.solver.choice.subproblem import Subgoal, Subproblem, subproblem_of, with_costs
from hetoptd.solver.methods.interpolated import surcharge_j

# The kernel's floor stops a little short of the score that it is told of, so it is told of one this much higher.
_BEYOND = 1.001


@dataclass(frozen=True)
class PooledBound:
    """Bounds the plans that take from `first_s` to `last_s` on nodes in `allowed`. Their relaxation must exist."""

    cluster: Cluster
    size: int
    allowed: AllocationRange
    first_s: float
    last_s: float
    effort: Effort

    def least_energy_j(self, prices: Relaxed, ceiling_j: float) -> float:
        """A floor of the total energy. Those above the ceiling need not be told apart."""
        cluster, allowed, pooled = self.cluster, self.allowed, self._pooled_subproblem()
        low_j, high_j = pooled.pieces.lines["low_energy"], pooled.pieces.lines["high_energy"]
        static_w = float(allowed.low @ cluster.static_powers_w)
        costs_j = cluster.static_powers_w * (self.first_s + prices.power_price) + prices.node_price
        binding = allowed.most if prices.node_price > 0 else allowed.fewest
        rest_j = prices.node_price * (int(allowed.low.sum()) - binding)
        rest_j += float(np.minimum(costs_j, 0) @ (allowed.high - allowed.low))
        if prices.power_price:
            low_w, high_w = pooled.pieces.power_lines(cluster.cap_w).T
            low_j, high_j = low_j + prices.power_price * low_w, high_j + prices.power_price * high_w
            rest_j += prices.power_price * (static_w - cluster.cap_w)
        subgoal = Subgoal("energy", self.first_s, self.last_s, static_w, known=max(ceiling_j - rest_j, 0.0) * _BEYOND)
        return rest_j + self._least(pooled, (low_j, high_j), np.maximum(costs_j, 0), prices.work_price, subgoal)

    def needs_more_nodes(self) -> bool:
        """Whether the size takes more than the range's most. Here work is free, and a node costs 1."""
        pooled, room = self._pooled_subproblem(), self.allowed.most - int(self.allowed.low.sum())
        free, subgoal = (
            np.zeros(len(pooled.pieces.lines)),
            Subgoal("energy", self.first_s, self.last_s, known=room * _BEYOND),
        )
        return self._least(pooled, (free, free), np.ones(len(self.allowed.low)), 1.0, subgoal) > room * (1 + 1e-8)

    def _pooled_subproblem(self) -> Subproblem:
        subproblem = subproblem_of(
            self.cluster, self.cluster.processors_of(self.allowed.high), self.last_s, {}, may_idle=True
        )
        assert subproblem is not None
        return subproblem

    def _least(
        self, pooled: Subproblem, ends: tuple[Floats, Floats], node_costs: Floats, price: float, subgoal: Subgoal
    ) -> float:
        """`ends` are the costs at the ends of the pooled pieces, and `price` is what a unit of work earns."""
        (low, high), lines, firsts = ends, pooled.pieces.lines, pooled.starts[:-1]
        gains = np.maximum.reduceat(np.maximum(price * lines["low"] - low, price * lines["high"] - high), firsts)
        kinds = pooled.pieces.kinds[firsts].tolist()
        rows = {kind: np.arange(*pooled.starts[at : at + 2]) for at, kind in enumerate(kinds)}
        groups = self._groups(node_costs, dict(zip(kinds, gains.tolist(), strict=True)))
        lengths = [len(rows[kind]) for kind, _, _ in groups]
        taken = np.concatenate([rows[kind] for kind, _, _ in groups])
        counts, fees = np.array([count for _, count, _ in groups]), np.repeat([fee for _, _, fee in groups], lengths)
        subproblem = Subproblem(pooled.pieces.take(taken), np.cumsum([0, *lengths]), counts, len(groups))
        lines = with_costs(subproblem.pieces.lines, low[taken] + fees, high[taken] + fees)
        return subproblem.solve(lines, self.size, subgoal, surcharge_j(lines, self.size), self.effort, is_quick=True)[0]

    def _groups(self, node_costs: Floats, gains: dict[int, float]) -> list[tuple[int, int, float]]:
        """The subproblem's groups, each as a kind of processor, a count and a fee.

        A node's cost is divided among its processors in proportion to their gains, which does not weaken the floor.
        """
        low, high = self.allowed.low, self.allowed.high
        sure = self.cluster.processors_of(low)
        groups = [(kind, sure.item(kind), 0.0) for kind in gains if sure[kind]]
        for node in (high > low).nonzero()[0].tolist():
            own = [
                (kind, copies, max(gains[kind], 1e-100)) for kind, copies in self.cluster.members[node] if kind in gains
            ]
            whole, nodes = sum(copies * gain for _, copies, gain in own), high.item(node) - low.item(node)
            groups += [(kind, nodes * copies, node_costs.item(node) * gain / whole) for kind, copies, gain in own]
        return groups
