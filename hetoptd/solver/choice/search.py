"""One goal, by branch and bound over boxes: an interval of time limits, a range of allocations, and quotas on power.

The box with the lowest bound goes first. It is split in time for as long as its two ends want different nodes, and then
by its counts of nodes. A box with one allocation is solved outright, but for a cap on power.

Nearly always that ends in a proof. Where it takes too long, as with thousands of nearly equal nodes or a tight cap, the
search ends once no box is left that could be better by more than `LOOSE_GAP`.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import count

from hetoptd.solver.choice.boxes import Bounder, Box
from hetoptd.solver.choice.cluster import Cluster
from hetoptd.solver.choice.effort import Effort
from hetoptd.solver.choice.leaves import LeafSolver
from hetoptd.solver.choice.pooling import PooledBound
from hetoptd.solver.choice.ranges import is_whole
from hetoptd.solver.choice.relaxation import Relaxation, Relaxed
from hetoptd.solver.goals import equal_up_to
from hetoptd.solver.limits import DEADLINE, WORK
from hetoptd.solver.methods.query import Query

LOOSE_GAP = 1e-3
# Steps in which to try for a proof, without and with a cap; and steps in all when the caller sets no deadline.
_EXACT_STEPS, _EXACT_CAPPED_STEPS, _DEFAULT_STEPS = 20_000, 300, 100_000
# Under a cap, each gap of this size earns the steps for a proof once more.
_SMALL_GAP = 2.5e-4
# An interval's ends differ if they want other nodes, or their energies are this far apart. With interpolated shares,
# that alone does not split one that is this narrow.
_LEVEL, _NARROW = 0.005, 1.001
# One box in this many has an allocation tried out, so that a search that is stopped has something to show.
_TRY_EVERY = 32
# The limits are looked at only between dives.
_DEEPEST_DIVE = 200
# The pooled bound is costly, so we try it once in 32 branchings, and again whenever it gains much. A run of such
# successes saves up at most so many tries.
_POOLED_TRIES_PER_BRANCHING, _MOST_POOLED_TRIES = 1 / 32, 16


class Search:
    """Searches boxes for plans that beat the query's best, and offers those to it."""

    def __init__(self, cluster: Cluster, size: int, relaxation: Relaxation, effort: Effort, query: Query) -> None:
        self.near_ties: list[Box] = []
        """The boxes that were ruled out, but may hold a plan that ties with the best."""
        self._cluster, self._size, self._relaxation, self._effort, self._query = (
            cluster,
            size,
            relaxation,
            effort,
            query,
        )
        self._bounder = Bounder(cluster, relaxation, query)
        self._leaves = LeafSolver(cluster, size, self._bounder, effort)
        self._heap: list[tuple[float, int, Box]] = []
        self._order = count()
        self._tried: defaultdict[tuple[bytes, float], list[tuple[float, float]]] = defaultdict(list)
        self._visits = 0
        self._pooled_tries_left = 0.0

    def run(self, boxes: Iterable[Box], *, is_optional: bool = False) -> float:
        """Return the bound. An optional search gives up where another would settle for the gap."""
        effort, query, start = self._effort, self._query, self._effort.steps
        for box in boxes:
            self._push(box)
        while self._heap and self._heap[0][0] < self._bounder.target and not effort.stop:
            steps = effort.steps - start
            if self._has_tried_enough(steps, is_optional=is_optional):
                break
            if effort.limits.expired():
                effort.stop = DEADLINE
            elif effort.limits.deadline is None and steps > _DEFAULT_STEPS:
                effort.stop = WORK
            else:
                self._dive(heapq.heappop(self._heap)[2])
        if effort.stop == DEADLINE and query.winner is None and self._heap:
            self._last_resort(self._heap[0][2])
        enough = equal_up_to(query.objective, query.least)
        boxes = [*self._leaves.closed, *(box for _, _, box in self._heap)]
        self.near_ties = [box for box in boxes if box.bound <= enough]
        return min([query.least, *(box.bound for box in boxes)])

    def _has_tried_enough(self, steps: float, *, is_optional: bool) -> bool:
        """Under a cap a proof is often out of reach, and the less there is to gain, the sooner it is given up."""
        gap = 0.0 if is_optional else 1 - self._heap[0][0] / self._query.least
        if not self._cluster.is_capped:
            return gap <= LOOSE_GAP and steps > _EXACT_STEPS
        return gap <= LOOSE_GAP and steps > _EXACT_CAPPED_STEPS * (1 + gap / _SMALL_GAP)

    def _push(self, box: Box) -> None:
        if box.bound < math.inf and box.first_s <= box.last_s and not box.allowed.is_empty:
            heapq.heappush(self._heap, (box.bound, -next(self._order), box))

    def _dive(self, box: Box) -> None:
        """Follow the first parts for as long as they have one allocation and much to gain: plans are found there."""
        depths = count()
        while True:
            parts = self._explore(box)
            if self._effort.stop:
                self._push(box)
                return
            dives = bool(parts) and parts[0].allowed.is_single
            if dives and box.allowed.is_single:
                dives = parts[0].bound < self._query.least * (1 - LOOSE_GAP / 2) and next(depths) < _DEEPEST_DIVE
            for part in reversed(parts[1:] if dives else parts):
                self._push(part)
            if not dives:
                return
            box = parts[0]

    def _last_resort(self, box: Box) -> None:
        """Some answer is better than none. Whatever is not quick is cut short at the kernel's first poll."""
        late = self._relaxation.at(box.allowed, box.last_s)
        if late.floor_j < math.inf:
            self._effort.stop = None
            single = self._cluster.only(box.allowed.nearest(late.nodes))
            self._leaves.solve(Box(0.0, box.last_s, single))
            self._effort.stop = DEADLINE

    def _explore(self, box: Box) -> list[Box]:
        """What is left to search of a box."""
        query = self._query
        if box.allowed.is_single and box.power_price is None:
            return self._leaves.solve(box) or []
        last_s = min(box.last_s, math.nextafter(query.least, 0)) if query.objective == "time" else box.last_s
        late = self._relaxation.at(box.allowed, last_s)
        if late.floor_j == math.inf or late.time_s < box.first_s or query.least == 0:
            return []
        early = late if self._bounder.only_last_counts else self._relaxation.at(box.allowed, box.first_s)
        if not box.is_bounded or late.time_s < box.last_s:
            box = replace(box, last_s=late.time_s, is_bounded=True)
            box = replace(box, bound=max(box.bound, self._bounder.bound(box, early, late)))
            is_overtaken = self._heap and box.bound > self._heap[0][0] and not box.allowed.is_single
            if is_overtaken or box.bound >= self._bounder.target:
                return [box]

        self._visits += 1
        scores = [self._bounder.score(end.time_s, end.floor_j) for end in (early, late)]
        better = early if scores[0] < scores[1] else late
        if box.first_s < box.last_s and not box.quotas and not self._bounder.only_last_counts:
            differ = (
                abs(early.floor_j - late.floor_j) > _LEVEL * late.floor_j or abs(early.nodes - late.nodes).max() >= 1
            )
            is_wide = self._cluster.is_discrete or box.last_s > box.first_s * _NARROW
            if min(scores) >= (box.bound + self._bounder.target) / 2 or (differ and is_wide):
                tried = self._tried_out(box, better) if self._visits % _TRY_EVERY == 0 else []
                return [*tried, *self._bounder.halves(box)]
        if box.allowed.is_single:
            return self._leaves.solve(box) or []
        return self._split_nodes(box, early, late, better)

    def _split_nodes(self, box: Box, early: Relaxed, late: Relaxed, better: Relaxed) -> list[Box]:
        query, allowed = self._query, box.allowed
        is_due = query.winner is None or self._visits % _TRY_EVERY == 0 or is_whole(better.nodes)
        if is_due and (tried := self._tried_out(box, better)):
            return [*tried, box]
        if self._is_worth_solving_whole(box, better) and (parts := self._leaves.solve(box)) is not None:
            return parts
        ceiling_j = query.cutoff_j(box.first_s) if self._bounder.needs_energy else math.inf
        if not box.is_pooled and self._pooled_tries_left >= 1:
            return [self._pooled(box, better, ceiling_j)]
        self._pooled_tries_left += _POOLED_TRIES_PER_BRANCHING
        if ceiling_j < math.inf:
            first_s = late.time_s if self._bounder.only_last_counts else box.first_s
            kept = self._relaxation.between(allowed, first_s, early, late, ceiling_j).kept
            if kept[0, 1] < 0:
                return []
            allowed = allowed.within(kept[:, 0], kept[:, 1])
        ranges = (
            (allowed,) if allowed.is_single or allowed.is_empty else allowed.split(better.nodes, self._cluster.families)
        )
        parts = [replace(box, allowed=each, is_bounded=False, is_pooled=False) for each in ranges if not each.is_empty]
        return [part for part in parts if not part.allowed.is_single or self._is_worth_solving(part)]

    def _pooled(self, box: Box, relaxed: Relaxed, ceiling_j: float) -> Box:
        """These floors cost as much as several splits. They are used while they gain much on the relaxation."""
        pooled = PooledBound(self._cluster, self._size, box.allowed, box.first_s, box.last_s, self._effort)
        if ceiling_j < math.inf:
            floor_j = pooled.least_energy_j(relaxed, ceiling_j)
            has_gained = floor_j - relaxed.floor_j > abs(ceiling_j - relaxed.floor_j) / 4
        else:
            has_gained = pooled.needs_more_nodes()
            floor_j = math.inf if has_gained else 0.0
        self._pooled_tries_left = min(self._pooled_tries_left + (1 if has_gained else -1), _MOST_POOLED_TRIES)
        return replace(box, bound=max(box.bound, self._bounder.score(box.first_s, floor_j)), is_pooled=True)

    def _is_worth_solving(self, single: Box) -> bool:
        is_allowed = single.allowed.admits(single.allowed.low, self._cluster.families)
        return is_allowed and (bool(single.quotas) or self._is_new(single))

    def _is_worth_solving_whole(self, box: Box, relaxed: Relaxed) -> bool:
        """Whether to solve for all the box's nodes at once, charging only those that it is sure to take.

        That settles a box in which more nodes cost nothing, or whose shares cannot add up to the size. Otherwise each
        of its allocations would have to show the same.
        """
        cluster, allowed = self._cluster, box.allowed
        has_room = allowed.most == allowed.high.sum() or relaxed.nodes.sum() < allowed.most - 0.5
        unpaid_w = (relaxed.nodes - allowed.low) @ cluster.static_powers_w
        is_free = unpaid_w <= 0 or not (self._bounder.needs_energy or cluster.is_capped)
        if has_room and is_free:
            return True
        return box.last_s < self._leaves.reached_s and (self._query.winner is None or self._query.objective == "time")

    def _tried_out(self, box: Box, relaxed: Relaxed) -> list[Box]:
        """A box with the same times and the allocation nearest to the relaxation's, unless that is known already."""
        if box.allowed.is_single or relaxed.floor_j == math.inf:
            return []
        nodes = box.allowed.nearest(relaxed.nodes)
        bound = box.bound if box.allowed.admits(nodes, self._cluster.families) else 0.0
        single = Box(box.first_s, box.last_s, self._cluster.only(nodes), bound)
        return [single] if self._is_new(single) else []

    def _is_new(self, box: Box) -> bool:
        """Whether a box with one allocation has yet to be tried. From now on it counts as tried.

        Allocations with the same processors and the same static power count as one.
        """
        nodes = box.allowed.low
        times = self._tried[self._cluster.processors_of(nodes).tobytes(), float(nodes @ self._cluster.static_powers_w)]
        if any(first_s <= box.first_s and box.last_s <= last_s for first_s, last_s in times):
            return False
        times.append((box.first_s, box.last_s))
        return True
