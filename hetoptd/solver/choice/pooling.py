"""Floors for a range of allocations that know that the shares must add up to the size exactly.

The relaxation blends shares. Where the sizes are few and far apart, such as powers of two, hitting the sum can cost
several percent more than that, on every allocation alike, and each would have to be solved to show it. So here the
processors of all nodes that may be taken are pooled, and solved as one team. A processor of a node that need not be
taken pays a fee if it works, and a node's fees add up to what taking it costs. No real plan pays less.
"""

from dataclasses import dataclass

import numpy as np

from hetoptd.profiles.model import Floats
from hetoptd.solver.choice.cluster import Fleet
from hetoptd.solver.choice.effort import Effort
from hetoptd.solver.choice.ranges import Range
from hetoptd.solver.choice.relaxation import Relaxed
from hetoptd.solver.choice.subproblem import Aim, Team, team_of, with_costs
from hetoptd.solver.methods.interpolated import surcharge_j

# The kernel's floor stops a little short of the score that it is told of, so it is told of one this much higher.
_BEYOND = 1.001


@dataclass(frozen=True)
class Pooling:
    """For the plans that take from `first_s` to `last_s` on an allocation in `allowed`, which have a relaxation."""

    fleet: Fleet
    size: int
    allowed: Range
    first_s: float
    last_s: float
    effort: Effort

    def least_energy_j(self, prices: Relaxed, ceiling_j: float) -> float:
        """A floor of the total energy. Those above the ceiling need not be told apart."""
        fleet, allowed, everyone = self.fleet, self.allowed, self._everyone()
        low_j, high_j = everyone.pieces.lines["low_energy"], everyone.pieces.lines["high_energy"]
        static_w = float(allowed.low @ fleet.static_powers_w)
        costs_j = fleet.static_powers_w * (self.first_s + prices.power_price) + prices.node_price
        binding = allowed.most if prices.node_price > 0 else allowed.fewest
        rest_j = prices.node_price * (int(allowed.low.sum()) - binding)
        rest_j += float(np.minimum(costs_j, 0) @ (allowed.high - allowed.low))
        if prices.power_price:
            low_w, high_w = everyone.pieces.power_lines(fleet.cap_w).T
            low_j, high_j = low_j + prices.power_price * low_w, high_j + prices.power_price * high_w
            rest_j += prices.power_price * (static_w - fleet.cap_w)
        aim = Aim("energy", self.first_s, self.last_s, static_w, known=max(ceiling_j - rest_j, 0.0) * _BEYOND)
        return rest_j + self._least(everyone, (low_j, high_j), np.maximum(costs_j, 0), prices.work_price, aim)

    def needs_more_nodes(self) -> bool:
        """Whether the size takes more than the range's most. Here work is free, and a node costs 1."""
        everyone, room = self._everyone(), self.allowed.most - int(self.allowed.low.sum())
        free, aim = np.zeros(len(everyone.pieces.lines)), Aim("energy", self.first_s, self.last_s, known=room * _BEYOND)
        return self._least(everyone, (free, free), np.ones(len(self.allowed.low)), 1.0, aim) > room * (1 + 1e-8)

    def _everyone(self) -> Team:
        team = team_of(self.fleet, self.fleet.processors_of(self.allowed.high), self.last_s, {}, may_idle=True)
        assert team is not None
        return team

    def _least(self, everyone: Team, ends: tuple[Floats, Floats], node_costs: Floats, price: float, aim: Aim) -> float:
        """`ends` are the costs at the ends of everyone's pieces, and `price` is what a unit of work earns."""
        (low, high), lines, firsts = ends, everyone.pieces.lines, everyone.starts[:-1]
        gains = np.maximum.reduceat(np.maximum(price * lines["low"] - low, price * lines["high"] - high), firsts)
        kinds = everyone.pieces.kinds[firsts].tolist()
        rows = {kind: np.arange(*everyone.starts[at : at + 2]) for at, kind in enumerate(kinds)}
        squads = self._squads(node_costs, dict(zip(kinds, gains.tolist(), strict=True)))
        lengths = [len(rows[kind]) for kind, _, _ in squads]
        taken = np.concatenate([rows[kind] for kind, _, _ in squads])
        counts, fees = np.array([count for _, count, _ in squads]), np.repeat([fee for _, _, fee in squads], lengths)
        team = Team(everyone.pieces.take(taken), np.cumsum([0, *lengths]), counts, len(squads))
        lines = with_costs(team.pieces.lines, low[taken] + fees, high[taken] + fees)
        return team.solve(lines, self.size, aim, surcharge_j(lines, self.size), self.effort, is_quick=True)[0]

    def _squads(self, node_costs: Floats, gains: dict[int, float]) -> list[tuple[int, int, float]]:
        """A kind of processor, a count and a fee. Dividing a node's cost as its processors gain loses nothing."""
        low, high = self.allowed.low, self.allowed.high
        sure = self.fleet.processors_of(low)
        squads = [(kind, sure.item(kind), 0.0) for kind in gains if sure[kind]]
        for node in (high > low).nonzero()[0].tolist():
            own = [
                (kind, copies, max(gains[kind], 1e-100)) for kind, copies in self.fleet.members[node] if kind in gains
            ]
            whole, nodes = sum(copies * gain for _, copies, gain in own), high.item(node) - low.item(node)
            squads += [(kind, nodes * copies, node_costs.item(node) * gain / whole) for kind, copies, gain in own]
        return squads
