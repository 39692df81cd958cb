"""Floors of the total energy, for a range of allocations and an interval of time limits.

Let a unit of work earn λ joules, and a watt cost μ. Within a time T, a processor is then worth the least e + μp − λx
of its shares, or 0 if idling is better. A node is worth that of its processors, plus its static power times T + μ.
Whatever the prices, no plan for the size N under the cap W has less energy than

    λN − μW + the least sum of the nodes' worths over the range

and that least sum is found by sorting. The best prices give the linear relaxation, whose counts of nodes may be
fractions. With nodes of 10 W that do 4 units in 2 s for 8 J, and size 6: λ = 7, a node is worth 8 − 28 + 20 = 0, and
the floor is 42 J, on one and a half nodes.

Since static energy grows with T, a later limit is not always cheaper. An interval is bounded by a line between the
prices at its two ends. Each call costs a few passes over the segments, and nothing that grows with the counts.
"""

import math
from typing import NamedTuple

import numpy as np

from hetoptd.profiles.model import Floats, Ints
from hetoptd.solver import _kernel
from hetoptd.solver.choice.cluster import Cluster
from hetoptd.solver.choice.effort import Effort
from hetoptd.solver.choice.ranges import AllocationRange

# The cache of relaxations is emptied once their number, times the kinds of node, passes this.
_MOST_KEPT = 200_000
# The kernel goes over the nodes for each price that it tries, but over ever fewer of the segments.
_PASSES_OVER_NODES = 20


class Relaxed(NamedTuple):
    """The relaxation within one time limit."""

    time_s: float
    """The greatest time of any share within the limit."""
    work_price: float
    power_price: float
    node_price: float
    """What the limits on all nodes together add to the cost of each."""
    next_s: float
    """The least time of any share beyond it."""
    floor_j: float
    """A floor of the total energy of a plan that takes `time_s`. Infinite if none is that fast."""
    nodes: Floats


class Floors(NamedTuple):
    """The ends of a line below the total energy over an interval."""

    first_j: float
    last_j: float
    kept: Ints
    """A row per kind: the least and the most nodes with which the energy could stay within the ceiling."""


class Relaxation:
    """`size` is in the segments' units."""

    def __init__(self, cluster: Cluster, size: int, effort: Effort) -> None:
        segments, pieces = cluster.segments, cluster.pieces
        kinds = len(segments.counts)
        processors = pieces.kinds.searchsorted(np.arange(kinds + 1)), segments.counts, pieces.lines, cluster.power_lines
        nodes = cluster.member_starts, cluster.member_kinds, cluster.member_copies, cluster.static_powers_w
        self._cluster = (*processors, *nodes, cluster.families, size, kinds if segments.may_idle else 0, cluster.cap_w)
        self._effort, self._kinds = effort, len(cluster.counts)
        self._weight = len(pieces.lines) + _PASSES_OVER_NODES * len(cluster.member_kinds)
        self._known: dict[tuple[AllocationRange, float], Relaxed] = {}

    def at(self, allowed: AllocationRange, max_time_s: float) -> Relaxed:
        if (relaxed := self._known.get((allowed, max_time_s))) is not None:
            return relaxed
        effort, nodes = self._effort, np.zeros(self._kinds)
        counts = allowed.low, allowed.high, allowed.family_limits, allowed.fewest, allowed.most
        status, *figures = _kernel.price_nodes(
            self._cluster, counts, max_time_s, nodes, effort.memory_bytes, effort.limits.expired
        )
        relaxed = Relaxed._make((*figures, nodes))
        effort.note(status, self._weight * (8 if relaxed.power_price else 1))
        if len(self._known) * self._kinds > _MOST_KEPT:
            self._known.clear()
        if not status:
            self._known[allowed, max_time_s] = self._known[allowed, relaxed.time_s] = relaxed
        return relaxed

    def between(
        self, allowed: AllocationRange, first_s: float, early: Relaxed, late: Relaxed, ceiling_j: float
    ) -> Floors:
        """`early` is the relaxation at `first_s`, and `late` the one at the interval's end."""
        effort, kept = self._effort, np.empty((self._kinds, 2), dtype=np.int64)
        counts = allowed.low, allowed.high, allowed.family_limits, allowed.fewest, allowed.most
        start = early if early.floor_j < math.inf else late
        status, first_j, last_j = _kernel.bound_nodes(
            self._cluster,
            counts,
            (first_s, start.work_price, start.power_price),
            (late.time_s, late.work_price, late.power_price),
            ceiling_j,
            kept,
            effort.memory_bytes,
            effort.limits.expired,
        )
        effort.note(status, self._weight)
        return Floors(first_j, last_j, kept)
