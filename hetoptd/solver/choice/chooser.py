"""One request under rules: which size is planned, and why there is no plan if there is none."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from hetopt.errors import BadInput, Infeasible
from hetopt.request import Request
from hetoptd.solver.choice.cluster import Fleet, Rules
from hetoptd.solver.choice.frontier import ChosenFront
from hetoptd.solver.choice.leaves import Allocated
from hetoptd.solver.choice.ranks import Seating
from hetoptd.solver.choice.subproblem import with_costs
from hetoptd.solver.goals import Frontier, Unreachable, at_least
from hetoptd.solver.limits import WORK, Limits, refusal
from hetoptd.solver.platform import Platform
from hetoptd.solver.pool import Distribution
from hetoptd.solver.reach import inexact, node_neighbours, too_large
from hetoptd.solver.segments import segments_of

T = TypeVar("T")

# Sizes that may each turn out not to work after all, before the search for one gives up.
_MOST_SIZES = 1000
# No processor draws this much, unless it uses energy in no time.
_HIGHEST_W = 1e12


class Chooser:
    """The most nodes are part of the platform, so they bear on which size is planned. A cap on power is a budget."""

    def __init__(self, platform: Platform, request: Request, rules: Rules, limits: Limits) -> None:
        if request.algorithm == "hepopta":
            raise BadInput("the paper's algorithm neither chooses nodes nor caps power; leave out --algorithm")
        self._platform, self._request, self._rules, self._limits = platform, request, rules, limits
        self._segments = segments_of(platform, request.min_share, limits)
        self._fleet = self._fleet_under(rules)
        self._seating = Seating(self._fleet, platform, request)

    def answer_fields(self, planned_size: int) -> dict[str, Any]:
        sizes = {"size": self._request.size, "planned_size": planned_size}
        return {**sizes, "processors": self._seating.processors, "modelled": self._platform.is_modelled}

    def point_fields(self, distribution: Distribution) -> dict[str, Any]:
        assert isinstance(distribution, Allocated)
        return self._seating.point_fields(distribution)

    def ask(self, question: Callable[[Frontier], T]) -> tuple[int, Frontier, T]:
        """Put the question to the front of the smallest size, from the request's up, that has one."""
        request, unit = self._request, self._segments.unit
        size = -(-request.size // unit)
        if size > (capacity := self._fleet.capacity()):
            raise too_large(request.size, capacity * unit, self._terms(None))
        if not (request.exact and request.size % unit):
            with suppress(Unreachable):
                return self._ask_of(size, question)
        uncapped = self._fleet_under(self._uncapped)
        above = self._nearest(uncapped, size, upward=True)
        if request.exact and above * unit != request.size:
            raise inexact(request.size, self._nearest(uncapped, size - 1, upward=False) * unit, above * unit)
        if above != size:
            with suppress(Unreachable):
                return self._ask_of(above, question)
        raise self._too_little_power(above)

    def _fleet_under(self, rules: Rules) -> Fleet:
        return Fleet(self._segments, self._platform.processors, self._request.static_power_w, rules)

    def _ask_of(self, size: int, question: Callable[[Frontier], T]) -> tuple[int, Frontier, T]:
        front = ChosenFront(self._fleet, size, self._limits)
        try:
            return size * self._segments.unit, front, question(front)
        except Unreachable:
            if front.stop:
                raise refusal(front.stop, "before it found any distribution") from None
            raise
        except Infeasible as error:
            if terms := self._terms(self._rules.max_power_w):
                error.args = (f"{terms}, {error}",)
            raise

    def _terms(self, max_power_w: float | None) -> str:
        terms = [f"on at most {_count(self._rules.max_nodes or 0)}"] * bool(self._fleet.most < self._fleet.counts.sum())
        return " and ".join(terms + [f"within {max_power_w or 0:g} W"] * (max_power_w is not None))

    def _nearest(self, fleet: Fleet, size: int, *, upward: bool) -> int:
        """The first size that works, from this one up or down; 0 if there is none below."""
        for _ in range(_MOST_SIZES):
            members, counts = fleet.members[:-1], fleet.counts[:-1].tolist()
            most = fleet.most - 1 if fleet.rules.groups else None
            below, above = node_neighbours(self._segments, members, counts, most, size + (not upward), self._limits)
            if not (size := above if upward else below):
                return 0
            front = ChosenFront(fleet, size, self._limits)
            if front.best("energy") is not None:
                return size
            if front.stop:
                raise refusal(front.stop, "before it found any distribution")
            size += 1 if upward else -1
        raise refusal(WORK, "while looking for sizes that so few nodes can add up to")

    def _too_little_power(self, size: int) -> Infeasible:
        """With powers for energies and one second for every time, the least energy is the least power."""
        pieces = self._fleet.pieces.straightened(_HIGHEST_W)
        lines = with_costs(pieces.lines, *pieces.power_lines(_HIGHEST_W).T)
        lines["low_time"] = lines["high_time"] = 1.0
        starts = pieces.kinds.searchsorted(np.arange(len(self._segments.counts) + 1))
        segments = replace(self._segments, lines=lines, starts=starts)
        rules = replace(self._uncapped, means=None)
        fleet = Fleet(segments, self._platform.processors, self._request.static_power_w, rules)
        found = ChosenFront(fleet, size, self._limits).best("energy")
        message = f"nothing does the size {self._request.size} {self._terms(self._rules.max_power_w)}"
        if not isinstance(found, Allocated) or found.energy_j >= _HIGHEST_W:
            return Infeasible(f"{message}; raise --max-power")
        drawn_w = pieces.powers_at(found.loads["segment"], found.loads["share"]) * found.loads["copies"]
        least_w = math.fsum(drawn_w) + found.static_power_w
        return Infeasible(f"{message}; that takes --max-power {at_least(least_w)}")

    @property
    def _uncapped(self) -> Rules:
        return replace(self._rules, max_power_w=None)


def _count(nodes: int) -> str:
    return f"{nodes:,} node{'s' * (nodes != 1)}"
