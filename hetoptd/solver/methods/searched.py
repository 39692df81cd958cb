"""A front that is too large to list, explored by branch and bound over time limits.

The least energy E(T) within a time T never rises with T, and changes only at the profiles' own times. A goal's score
never falls as time or energy rises, so over an interval of times it is at least the score of the interval's first
time with a floor of E at its last. Each probe solves one T exactly, and its price gives Lagrangian floors for all
other intervals in one sweep. The search ends when no interval is left that could beat the best point found.
"""

import math
from itertools import count

import numpy as np

from hetopt.errors import LimitExceeded
from hetoptd.profiles.model import Floats
from hetoptd.solver.goals import end_of, score
from hetoptd.solver.limits import DEADLINE
from hetoptd.solver.methods.intervals import Intervals
from hetoptd.solver.methods.knapsack import Knapsack, Probe
from hetoptd.solver.methods.listed import ListedFront
from hetoptd.solver.methods.query import Query
from hetoptd.solver.pool import Distribution

# Points times processors in one front.
MAX_SHARES = 20_000_000
# After this many faster distributions of the same energy, bisection finds the plateau's end sooner.
_PLATEAU_STEPS = 3


def check_front_size(points: int, processors: int) -> None:
    if points * processors > MAX_SHARES:
        raise LimitExceeded(
            f"a front of up to {points:,} points on {processors:,} processors is past the limit of {MAX_SHARES:,}"
            f" shares; ask for at most {MAX_SHARES // processors:,} points with --max-points"
        )


class SearchedFront:
    """Once a limit is reached, `stop` names it, and all answers come from the distributions found until then."""

    def __init__(self, knapsack: Knapsack, static_power_w: float) -> None:
        self.static_power_w = static_power_w
        self.stop: str | None = None
        self.bound = 0.0
        """No point within the budgets of the last `best` has a lower score."""
        self._knapsack = knapsack
        self._found: list[Distribution] = []
        self._has_last_resort = True
        self._usable_times_s: Floats | None = None
        self._finished: dict[float, Probe] = {}
        """By time limit. A relative budget takes two searches, which would repeat each other's hardest probes."""

    @property
    def _times_s(self) -> Floats:
        # Not functools.cached_property: Python 3.11 holds one lock for all instances while any of them computes.
        if self._usable_times_s is None:
            self._usable_times_s = self._list_times()
        return self._usable_times_s

    def _list_times(self) -> Floats:
        """The distinct times, from the first within which the processors have room for the size."""
        times_s = np.sort(self._knapsack.pool.times_s)
        times_s = times_s[np.concatenate(([True], times_s[1:] != times_s[:-1]))]
        candidates = Intervals.spanning(0, len(times_s) - 1)
        while candidates.widths.sum() > 1:
            candidates = candidates.split()
            at = min(self._knapsack.may_fit(times_s[candidates.last]), len(candidates) - 1)
            candidates = Intervals.spanning(candidates.first[at], candidates.last[at])
        return times_s[candidates.first[0] :]

    def best(self, objective: str, max_time_s: float = math.inf, max_energy_j: float = math.inf) -> Distribution | None:
        query = Query(objective, max_time_s, max_energy_j, self.static_power_w)
        query.consider(*self._found)
        if objective == "energy" and not self.static_power_w:
            self._descend(query)
        else:
            self._branch(query, max_time_s)
        if self.stop == DEADLINE and query.winner is None and self._has_last_resort:
            # Some answer is better than none. A probe that isn't quick is cut short at the kernel's first poll.
            self._has_last_resort = False
            probe = self._knapsack.probe(max_time_s)
            if probe.found is not None:
                self._found.append(probe.found)
                query.consider(probe.found)
            if objective == "energy":
                self.bound = max(self.bound, probe.floor_j)
        return query.winner

    def least(self, objective: str) -> float:
        end = end_of(self, objective)
        return self.bound if self.stop else score(objective, end.time_s, end.total_j(self.static_power_w))

    def points(self) -> list[Distribution]:
        fastest, cheapest = end_of(self, "time"), end_of(self, "energy")
        first, past = self._times_s.searchsorted([fastest.time_s, cheapest.time_s], side="right")
        check_front_size(int(past - first) + 1, self._knapsack.pool.count)
        point: Distribution | None = cheapest
        while point is not None and point.time_s > fastest.time_s:
            point = self._probe(math.nextafter(point.time_s, 0)).found
        return ListedFront.among(self._found, self.static_power_w).points()

    def _probe(self, max_time_s: float, cutoff_j: float = math.inf) -> Probe:
        if self._knapsack.limits.expired():
            self.stop = self.stop or DEADLINE
        if self.stop:
            return Probe(None, 0.0, None, self.stop)
        if self._usable_times_s is not None and (past := self._times_s.searchsorted(max_time_s, side="right")):
            max_time_s = self._times_s.item(past - 1)  # the same points, under the name that they may be known by
        known = self._finished.get(max_time_s)
        if known is not None and (known.found or known.floor_j > cutoff_j or known.floor_j == math.inf):
            return known
        probe = self._knapsack.probe(max_time_s, cutoff_j)
        self.stop = probe.stop
        self._finished[max_time_s] = probe
        if probe.found is not None:
            self._found.append(probe.found)
            self._finished.setdefault(probe.found.time_s, probe)
        return probe

    def _descend(self, query: Query) -> None:
        """Least dynamic energy takes one probe, and one more to see that nothing faster is as cheap."""
        probe = self._probe(query.max_time_s, query.max_energy_j)
        floor_j = probe.floor_j
        for attempt in count():
            if probe.found is None:
                break
            query.consider(probe.found)
            limit_s = math.nextafter(probe.found.time_s, -math.inf)
            if attempt == _PLATEAU_STEPS:
                self._branch(query, limit_s, floor_j)
                break
            probe = self._probe(limit_s, query.cutoff_j(limit_s))
        self.bound = floor_j

    def _branch(self, query: Query, max_time_s: float, floor_j: float = 0.0) -> None:
        times_s = self._times_s
        live = Intervals.spanning(0, int(times_s.searchsorted(max_time_s, side="right")) - 1).raised(np.array(floor_j))
        at, stalled = 0, False
        if len(live) and query.objective == "time" and query.max_energy_j == math.inf:
            live = live.with_first_apart()  # that one nearly always fits
        elif len(live):  # the last time is rarely the answer, so a cutoff below zero asks only for its relaxation
            probe = self._probe(times_s[live.last[0]], -1.0)
            live = self._narrow(query, live.raised(np.array(probe.floor_j)), probe.price)
            at = query.most_promising(times_s, live)
        while len(live) and not self.stop:
            before, probed = live.widths.sum(), int(live.last[at])
            probe = self._probe(times_s[probed], query.cutoff_j(times_s[live.first[at]]))
            settled_from = int(live.first[at])
            if probe.found is not None:
                query.consider(probe.found)
                settled_from = min(probed, int(times_s.searchsorted(probe.found.time_s)))
            live = live.after_probe(probed, probe.floor_j, probed + 1 if probe.stop else settled_from)
            live = self._narrow(query, live, probe.price)
            # The lowest bound is the best guess; every other guess is a bisection if guessing gets nowhere.
            stalled = not stalled and 2 * live.widths.sum() > before
            at = live.middle() if stalled else query.most_promising(times_s, live)
        self.bound = float(query.bounds(times_s, live).min(initial=query.least))

    def _narrow(self, query: Query, live: Intervals, price: float | None) -> Intervals:
        """Drop what cannot win, and split and bound the rest for as long as that drops most of it."""
        live = query.promising(self._times_s, live).split()
        while len(live) and price is not None:
            before = len(live)
            live = query.promising(self._times_s, live.raised(self._knapsack.floors(price, self._times_s[live.last])))
            if 4 * len(live) > before or live.widths.sum() == len(live):
                break
            live = live.split()
        return live
