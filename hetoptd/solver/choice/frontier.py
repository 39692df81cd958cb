"""The search over nodes as a front. Its energies are total ones, so to a goal it has no static power."""

import math
from dataclasses import replace

from hetoptd.solver.choice.boxes import Box
from hetoptd.solver.choice.cluster import Cluster
from hetoptd.solver.choice.effort import Effort
from hetoptd.solver.choice.relaxation import Relaxation
from hetoptd.solver.choice.search import Search
from hetoptd.solver.limits import Limits
from hetoptd.solver.methods.interpolated import FASTER, InterpolatedFront
from hetoptd.solver.methods.query import Query
from hetoptd.solver.pool import TOLERANCE, Distribution


class ChosenFront(InterpolatedFront):
    """Each of its distributions is an `AllocatedSplit`. `gap` is the widest that a search has settled for."""

    def __init__(self, cluster: Cluster, size: int, limits: Limits) -> None:
        super().__init__(cluster.segments, size, 0.0, limits)
        self.is_dense = not cluster.is_discrete
        self._cluster, self._effort = cluster, Effort(limits)
        self._relaxation = Relaxation(cluster, size, self._effort)
        self._everything = cluster.everything()
        self._near_ties: list[Box] = []

    def _search(self, query: Query, *, is_optional: bool = False) -> float:
        query.consider(*self._found)
        return self._run(query, [Box(float(self._cluster.fastest_s.min()), query.max_time_s, self._everything)])

    def _break_ties(self, query: Query, winner: Distribution) -> None:
        """Of the fastest distributions find the cheapest, and of the cheapest the fastest."""
        if query.objective == "time":
            cheaper = Query("energy", winner.time_s, query.max_energy_j, 0.0)
            cheaper.consider(winner)
            self._run(cheaper, [Box(min(self.bound, winner.time_s), winner.time_s, self._everything)])
            query.consider(*filter(None, [cheaper.winner]))
            return
        # Only the boxes that came close can hold a tie. For an equal product, each faster plan takes a search.
        boxes, as_good = self._near_ties, query.least * (1 + TOLERANCE / 2)
        while winner.time_s > 0 and not self.gap and not self.stop:
            limit_s = math.nextafter(winner.time_s, 0) if self._cluster.is_discrete else winner.time_s * FASTER
            if query.objective == "energy":
                faster = Query("time", limit_s, min(query.max_energy_j, as_good), 0.0)
            else:
                faster = Query("edp", limit_s, query.max_energy_j, 0.0, least=as_good * (1 + TOLERANCE) + 1e-270)
            early = [replace(box, last_s=min(box.last_s, limit_s), bound=0.0, is_bounded=False) for box in boxes]
            self._run(faster, early, is_optional=True)
            if faster.winner is None:
                return
            query.consider(winner := faster.winner)
            if query.objective == "energy":
                return

    def _run(self, query: Query, boxes: list[Box], *, is_optional: bool = False) -> float:
        search = Search(self._cluster, self._size, self._relaxation, self._effort, query)
        bound = search.run(boxes, is_optional=is_optional)
        self._near_ties = search.near_ties
        if query.winner is not None and query.winner not in self._found:
            self._found.append(query.winner)
        if is_optional:
            self._effort.stop = None
            return bound
        self.stop = self._effort.stop
        if not self.stop and bound < query.least * (1 - 3 * TOLERANCE):
            self.gap = max(self.gap or 0.0, math.ceil((1 - bound / query.least) * 1e6 - 1e-6) / 1e6)
        return bound
