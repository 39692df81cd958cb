"""One request under rules: which size is planned, and why there is no plan if there is none."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from hetopt.errors import BadInput, Infeasible
from hetopt.request import Request
from hetoptd.solver.choice.cluster import Cluster, Rules
from hetoptd.solver.choice.frontier import ChosenFront
from hetoptd.solver.choice.leaves import AllocatedSplit
from hetoptd.solver.choice.ranks import RankLayout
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
        self._cluster = self._cluster_under(rules)
        self._layout = RankLayout(self._cluster, platform, request)

    def answer_fields(self, planned_size: int) -> dict[str, Any]:
        sizes = {"size": self._request.size, "planned_size": planned_size}
        return {**sizes, "processors": self._layout.processors, "modelled": self._platform.is_modelled}

    def point_fields(self, distribution: Distribution) -> dict[str, Any]:
        assert isinstance(distribution, AllocatedSplit)
        return self._layout.point_fields(distribution)

    def ask(self, question: Callable[[Frontier], T]) -> tuple[int, Frontier, T]:
        """Put the question to the front of the smallest size, from the request's up, that has one."""
        request, unit = self._request, self._segments.unit
        size = -(-request.size // unit)
        if size > (capacity := self._cluster.capacity()):
            raise too_large(request.size, capacity * unit, self._limits_in_words(None))
        if not (request.exact and request.size % unit):
            with suppress(Unreachable):
                return self._ask_of(size, question)
        uncapped = self._cluster_under(self._uncapped)
        above = self._nearest(uncapped, size, upward=True)
        if request.exact and above * unit != request.size:
            raise inexact(request.size, self._nearest(uncapped, size - 1, upward=False) * unit, above * unit)
        if above != size:
            with suppress(Unreachable):
                return self._ask_of(above, question)
        raise self._too_little_power(above)

    def _cluster_under(self, rules: Rules) -> Cluster:
        return Cluster(self._segments, self._platform.processors, self._request.static_power_w, rules)

    def _ask_of(self, size: int, question: Callable[[Frontier], T]) -> tuple[int, Frontier, T]:
        front = ChosenFront(self._cluster, size, self._limits)
        try:
            return size * self._segments.unit, front, question(front)
        except Unreachable:
            if front.stop:
                raise refusal(front.stop, "before it found any distribution") from None
            raise
        except Infeasible as error:
            if terms := self._limits_in_words(self._rules.max_power_w):
                error.args = (f"{terms}, {error}",)
            raise

    def _limits_in_words(self, max_power_w: float | None) -> str:
        """Such as "on at most 2 nodes and within 300 W", for a message. Empty if nothing is limited."""
        phrases = []
        if self._cluster.most < self._cluster.counts.sum():
            nodes = self._rules.max_nodes or 0
            phrases.append(f"on at most {nodes:,} {'node' if nodes == 1 else 'nodes'}")
        if max_power_w is not None:
            phrases.append(f"within {max_power_w or 0:g} W")
        return " and ".join(phrases)

    def _nearest(self, cluster: Cluster, size: int, *, upward: bool) -> int:
        """The first size that works, from this one up or down; 0 if there is none below."""
        for _ in range(_MOST_SIZES):
            members, counts = cluster.members[:-1], cluster.counts[:-1].tolist()
            most = cluster.most - 1 if cluster.rules.groups else None
            around = size if upward else size + 1  # `below` is less than this, and `above` may equal it
            below, above = node_neighbours(self._segments, members, counts, most, around, self._limits)
            if not (size := above if upward else below):
                return 0
            front = ChosenFront(cluster, size, self._limits)
            if front.best("energy") is not None:
                return size
            if front.stop:
                raise refusal(front.stop, "before it found any distribution")
            size += 1 if upward else -1
        raise refusal(WORK, "while looking for sizes that so few nodes can add up to")

    def _too_little_power(self, size: int) -> Infeasible:
        """With powers for energies and one second for every time, the least energy is the least power."""
        pieces = self._cluster.pieces.straightened(_HIGHEST_W)
        lines = with_costs(pieces.lines, *pieces.power_lines(_HIGHEST_W).T)
        lines["low_time"] = lines["high_time"] = 1.0
        starts = pieces.kinds.searchsorted(np.arange(len(self._segments.counts) + 1))
        segments = replace(self._segments, lines=lines, starts=starts)
        rules = replace(self._uncapped, means=None)
        cluster = Cluster(segments, self._platform.processors, self._request.static_power_w, rules)
        found = ChosenFront(cluster, size, self._limits).best("energy")
        message = f"nothing does the size {self._request.size} {self._limits_in_words(self._rules.max_power_w)}"
        if not isinstance(found, AllocatedSplit) or found.energy_j >= _HIGHEST_W:
            return Infeasible(f"{message}; raise --max-power")
        drawn_w = pieces.powers_at(found.loads["segment"], found.loads["share"]) * found.loads["copies"]
        least_w = math.fsum(drawn_w) + found.static_power_w
        return Infeasible(f"{message}; that takes --max-power {at_least(least_w)}")

    @property
    def _uncapped(self) -> Rules:
        return replace(self._rules, max_power_w=None)
