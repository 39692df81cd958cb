"""Solving a box outright, which is where a search finds its plans."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hetoptd.profiles.model import Ints
from hetoptd.solver.choice.boxes import Bounder, Box
from hetoptd.solver.choice.capping import CandidateSplit, PowerPriceSearch
from hetoptd.solver.choice.cluster import Cluster
from hetoptd.solver.choice.effort import Effort
from hetoptd.solver.choice.subproblem import Subgoal, Subproblem, subproblem_of
from hetoptd.solver.methods.interpolated import SegmentSplit
from hetoptd.solver.pool import TOLERANCE


@dataclass(frozen=True, eq=False)
class AllocatedSplit(SegmentSplit):
    """A split with the nodes that it needs. Unlike other distributions', its energy is total."""

    nodes: Ints
    static_power_w: float
    power_w: float


class LeafSolver:
    """Solves boxes with the kernel, and offers the query every plan that it comes across."""

    def __init__(self, cluster: Cluster, size: int, bounder: Bounder, effort: Effort) -> None:
        self._cluster, self._size, self._bounder, self._query, self._effort = (
            cluster,
            size,
            bounder,
            bounder.query,
            effort,
        )
        self._surcharge_j = cluster.surcharge_j(size)
        self.closed: list[Box] = []
        """The boxes that it is done with, each with its last bound."""
        self.reached_s = math.inf if self._query.winner is None else self._query.winner.time_s
        """The least time of any split that has added up to the size, within the rules or not."""

    def solve(self, box: Box) -> list[Box] | None:
        """Split the work among the most nodes of the box, with the static power of its least.

        Returns what is left of the box, or None if that takes splitting its range.
        """
        cluster, query, allowed = self._cluster, self._query, box.allowed
        may_idle = cluster.segments.may_idle or not allowed.is_single
        subproblem = subproblem_of(
            cluster, cluster.processors_of(allowed.high), box.last_s, box.quotas, may_idle=may_idle
        )
        static_w = float(allowed.low @ cluster.static_powers_w)
        if subproblem is None or static_w > cluster.cap_w:
            return []
        if box.power_price is None:  # a cap that does not bind needs no price
            subgoal = Subgoal(query.objective, box.first_s, box.last_s, static_w, query.max_energy_j, query.least)
            bound, loads = subproblem.solve(
                subproblem.pieces.lines, self._size, subgoal, self._surcharge_j, self._effort
            )
            if loads is None:
                return self._close(box, bound)
            candidate = CandidateSplit.of(loads, subproblem)
            fits_nodes = self._consider(candidate, subproblem, allowed.high) <= static_w * (1 + TOLERANCE)
            if bound >= self._bounder.target or (fits_nodes and candidate.power_w + static_w <= cluster.cap_w):
                return self._close(box, bound)
            if not fits_nodes:
                return None
            return [replace(box, bound=max(box.bound, bound), power_price=0.0)]
        return self._solve_capped(box, subproblem, static_w)

    def _solve_capped(self, box: Box, subproblem: Subproblem, static_w: float) -> list[Box] | None:
        """Once the best split without the cap is known to break it."""
        query = self._query
        subgoal = Subgoal("energy", box.first_s, box.last_s, static_w, query.cutoff_j(box.first_s))
        pricing = PowerPriceSearch(
            subproblem, self._size, subgoal, self._cluster.cap_w - static_w, self._surcharge_j, self._effort
        )
        if self._bounder.needs_energy:
            pricing.run(box.power_price or self._bounder.relaxation.at(box.allowed, box.last_s).power_price)
        else:
            pricing.try_least_power()
        needed_w = [self._consider(candidate, subproblem, box.allowed.high) for candidate in pricing.candidates]
        bound = max(box.bound, self._bounder.score(box.first_s, pricing.floor_j))
        box = replace(box, bound=bound, power_price=pricing.price)
        if box.bound >= self._bounder.target:
            return self._close(box, box.bound)
        if max(needed_w, default=0.0) > static_w * (1 + TOLERANCE):
            return None
        if query.objective == "time" and query.least <= box.last_s:
            return self._bounder.halves(box)
        under, parts = pricing.under, pricing.branches(box.quotas)
        if box.first_s < box.last_s and not self._bounder.only_last_counts:
            is_time_wider = under is not None and box.last_s * pricing.floor_j > box.first_s * pricing.total_j(under)
            if query.objective == "edp" and (is_time_wider or not parts):
                return self._bounder.halves(box)
        return [replace(box, quotas=quotas) for quotas in parts] or self._close(box, box.bound)

    def _consider(self, candidate: CandidateSplit, subproblem: Subproblem, nodes: Ints) -> float:
        """Fit a split onto few of the nodes, and offer it to the query. Return their static power, if they hold it."""
        cluster, loads = self._cluster, candidate.loads.copy()
        self.reached_s = min(self.reached_s, candidate.time_s)
        busy = np.bincount(subproblem.pieces.kinds[loads["segment"]], loads["copies"], len(cluster.segments.counts))
        if (needed := cluster.pack(nodes, busy.astype(np.int64))) is None:
            return math.inf
        static_w = float(needed @ cluster.static_powers_w)
        if (power_w := candidate.power_w + static_w) <= cluster.cap_w:
            loads["segment"] = subproblem.pieces.segments[loads["segment"]]
            costs = candidate.time_s, candidate.energy_j + static_w * candidate.time_s
            self._query.consider(
                AllocatedSplit(*costs, loads["segment"], loads["copies"], loads, needed, static_w, power_w)
            )
        return static_w

    def _close(self, box: Box, bound: float) -> list[Box]:
        if (bound := max(bound, box.bound)) < math.inf:
            self.closed.append(replace(box, bound=bound))
        return []
