"""Solving a box outright, which is where a search finds its plans."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hetoptd.profiles.model import Ints
from hetoptd.solver.choice.boxes import Box, Judge
from hetoptd.solver.choice.capping import Capping, Trial
from hetoptd.solver.choice.cluster import Fleet
from hetoptd.solver.choice.effort import Effort
from hetoptd.solver.choice.subproblem import Aim, Team, team_of
from hetoptd.solver.methods.interpolated import Split
from hetoptd.solver.pool import TOLERANCE


@dataclass(frozen=True, eq=False)
class Allocated(Split):
    """A split with the nodes that it needs. Unlike other distributions', its energy is total."""

    nodes: Ints
    static_power_w: float
    power_w: float


class Leaves:
    """Offers the judge's query every plan that it comes across."""

    def __init__(self, fleet: Fleet, size: int, judge: Judge, effort: Effort) -> None:
        self._fleet, self._size, self._judge, self._query, self._effort = fleet, size, judge, judge.query, effort
        self._surcharge_j = fleet.surcharge_j(size)
        self.closed: list[Box] = []
        """The boxes that it is done with, each with its last bound."""
        self.reached_s = math.inf if self._query.winner is None else self._query.winner.time_s
        """The least time of any split that has added up to the size, within the rules or not."""

    def solve(self, box: Box) -> list[Box] | None:
        """Split the work among the most nodes of the box, with the static power of its least.

        Returns what is left of the box, or None if that takes splitting its range.
        """
        fleet, query, allowed = self._fleet, self._query, box.allowed
        may_idle = fleet.segments.may_idle or not allowed.is_single
        team = team_of(fleet, fleet.processors_of(allowed.high), box.last_s, box.quotas, may_idle=may_idle)
        static_w = float(allowed.low @ fleet.static_powers_w)
        if team is None or static_w > fleet.cap_w:
            return []
        if box.power_price is None:  # a cap that does not bind needs no price
            aim = Aim(query.objective, box.first_s, box.last_s, static_w, query.max_energy_j, query.least)
            bound, loads = team.solve(team.pieces.lines, self._size, aim, self._surcharge_j, self._effort)
            if loads is None:
                return self._close(box, bound)
            trial = Trial.of(loads, team)
            is_seated = self._consider(trial, team, allowed.high) <= static_w * (1 + TOLERANCE)
            if bound >= self._judge.target or (is_seated and trial.power_w + static_w <= fleet.cap_w):
                return self._close(box, bound)
            if not is_seated:
                return None
            return [replace(box, bound=max(box.bound, bound), power_price=0.0)]
        return self._solve_capped(box, team, static_w)

    def _solve_capped(self, box: Box, team: Team, static_w: float) -> list[Box] | None:
        """Once the best split without the cap is known to break it."""
        query = self._query
        aim = Aim("energy", box.first_s, box.last_s, static_w, query.cutoff_j(box.first_s))
        capping = Capping(team, self._size, aim, self._fleet.cap_w - static_w, self._surcharge_j, self._effort)
        if self._judge.needs_energy:
            capping.run(box.power_price or self._judge.relaxation.at(box.allowed, box.last_s).power_price)
        else:
            capping.try_least_power()
        needed_w = [self._consider(trial, team, box.allowed.high) for trial in capping.trials]
        bound = max(box.bound, self._judge.score(box.first_s, capping.floor_j))
        box = replace(box, bound=bound, power_price=capping.price)
        if box.bound >= self._judge.target:
            return self._close(box, box.bound)
        if max(needed_w, default=0.0) > static_w * (1 + TOLERANCE):
            return None
        if query.objective == "time" and query.least <= box.last_s:
            return self._judge.halves(box)
        under, parts = capping.under, capping.branches(box.quotas)
        if box.first_s < box.last_s and not self._judge.only_last_counts:
            is_time_wider = under is not None and box.last_s * capping.floor_j > box.first_s * capping.total_j(under)
            if query.objective == "edp" and (is_time_wider or not parts):
                return self._judge.halves(box)
        return [replace(box, quotas=quotas) for quotas in parts] or self._close(box, box.bound)

    def _consider(self, trial: Trial, team: Team, nodes: Ints) -> float:
        """Seat a split on some of the nodes, and offer it to the query. Return their static power, if they hold it."""
        fleet, loads = self._fleet, trial.loads.copy()
        self.reached_s = min(self.reached_s, trial.time_s)
        busy = np.bincount(team.pieces.kinds[loads["segment"]], loads["copies"], len(fleet.segments.counts))
        if (needed := fleet.pack(nodes, busy.astype(np.int64))) is None:
            return math.inf
        static_w = float(needed @ fleet.static_powers_w)
        if (power_w := trial.power_w + static_w) <= fleet.cap_w:
            loads["segment"] = team.pieces.segments[loads["segment"]]
            costs = trial.time_s, trial.energy_j + static_w * trial.time_s
            self._query.consider(Allocated(*costs, loads["segment"], loads["copies"], loads, needed, static_w, power_w))
        return static_w

    def _close(self, box: Box, bound: float) -> list[Box]:
        if (bound := max(bound, box.bound)) < math.inf:
            self.closed.append(replace(box, bound=bound))
        return []
