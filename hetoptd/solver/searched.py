"""A front that is too large to list, explored by branch and bound over time limits.

The least energy E(T) within a time T never rises with T, and changes only at the profiles' own times. A goal's score
never falls as time or energy rises, so over an interval of times it is at least the score of the interval's first
time with a floor of E at its last. Each probe solves one T exactly, and its price gives Lagrangian floors for all
other intervals in one sweep. The search ends when no interval is left that could beat the best point found.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hetopt.errors import LimitExceeded
from hetoptd.profiles.model import Floats
from hetoptd.solver.goals import end_of, equal_up_to, score
from hetoptd.solver.intervals import Intervals
from hetoptd.solver.knapsack import Knapsack, Probe
from hetoptd.solver.limits import DEADLINE
from hetoptd.solver.listed import ListedFront
from hetoptd.solver.pool import TOLERANCE, Distribution

# Points times processors in one front.
MAX_SHARES = 20_000_000


def check_front_size(points: int, processors: int) -> None:
    if points * processors > MAX_SHARES:
        raise LimitExceeded(
            f"a front of up to {points:,} points on {processors:,} processors is past the limit of {MAX_SHARES:,}"
            f" shares; ask for at most {MAX_SHARES // processors:,} points with --max-points"
        )


@dataclass(frozen=True)
class _Query:
    objective: str
    max_time_s: float
    max_energy_j: float
    static_power_w: float

    def score(self, point: Distribution) -> float:
        energy_j = point.total_j(self.static_power_w)
        within = point.time_s <= self.max_time_s and energy_j <= self.max_energy_j
        return score(self.objective, point.time_s, energy_j) if within else math.inf

    def scores(self, times_s: Floats, dynamic_j: Floats) -> Floats:
        energies_j = dynamic_j + self.static_power_w * times_s
        possible = (energies_j <= self.max_energy_j) & (energies_j < math.inf)
        return np.where(possible, score(self.objective, times_s, np.where(possible, energies_j, 0.0)), math.inf)

    def winner(self, points: list[Distribution]) -> tuple[Distribution | None, float]:
        """The fastest of the points with the least score, and that score."""
        scores = [self.score(point) for point in points]
        if (least := min(scores, default=math.inf)) == math.inf:
            return None, least
        enough = equal_up_to(self.objective, least)
        equal = (point for point, value in zip(points, scores, strict=True) if value <= enough)
        return min(equal, key=lambda point: (point.time_s, point.energy_j)), least

    def cutoff_j(self, time_s: float, least: float) -> float:
        """The most dynamic energy with which a point at this time could still win."""
        energy_j = self.max_energy_j
        if self.objective == "energy":
            energy_j = min(energy_j, equal_up_to("energy", least))
        elif self.objective == "edp" and time_s > 0:
            energy_j = min(energy_j, equal_up_to("edp", least) / time_s)
        return energy_j - self.static_power_w * time_s


class SearchedFront:
    """Once a limit is reached, `stop` names it, and all answers come from the distributions found until then."""

    def __init__(self, knapsack: Knapsack, static_power_w: float) -> None:
        self.static_power_w = static_power_w
        self.stop: str | None = None
        self.bound = 0.0
        """No point within the budgets of the last `best` has a lower score."""
        self._knapsack = knapsack
        self._found: list[Distribution] = []
        self._probed = False

    @cached_property
    def _times_s(self) -> Floats:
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
        query = _Query(objective, max_time_s, max_energy_j, self.static_power_w)
        self.bound = 0.0
        # While the search runs, what earlier ones found is left out: each answer then depends on its own query alone.
        earlier = len(self._found)
        if objective == "energy" and not self.static_power_w:
            self._descend(query, earlier)
        else:
            self._branch(query, earlier, max_time_s)
        return query.winner(self._found[0 if self.stop else earlier :])[0]

    def points(self) -> list[Distribution]:
        fastest, cheapest = end_of(self, "time"), end_of(self, "energy")
        first, past = self._times_s.searchsorted([fastest.time_s, cheapest.time_s], side="right")
        check_front_size(int(past - first) + 1, self._knapsack.pool.count)
        point: Distribution | None = cheapest
        while point is not None and point.time_s > fastest.time_s:
            point = self._probe(math.nextafter(point.time_s, 0)).found
        return ListedFront.among(self._found, self.static_power_w).points()

    def _probe(self, max_time_s: float, cutoff_j: float = math.inf) -> Probe:
        # The first probe is made even past the deadline: it is usually quick, and some answer is better than none.
        if self._knapsack.limits.expired() and self._probed:
            self.stop = self.stop or DEADLINE
        if self.stop:
            return Probe(None, 0.0, None, self.stop)
        probe = self._knapsack.probe(max_time_s, cutoff_j)
        self._probed, self.stop = True, probe.stop
        if probe.found is not None:
            self._found.append(probe.found)
        return probe

    def _descend(self, query: _Query, earlier: int) -> None:
        """Least dynamic energy takes one probe, and one more to see that nothing faster is as cheap."""
        probe = self._probe(query.max_time_s, query.max_energy_j)
        floor_j = probe.floor_j
        for _ in range(3):
            if probe.found is None or probe.found.time_s == 0:
                break
            limit_s = math.nextafter(probe.found.time_s, 0)
            probe = self._probe(limit_s, min(query.max_energy_j, equal_up_to("energy", floor_j)))
        else:
            if probe.found is not None:  # a plateau, perhaps a long one
                self._branch(query, earlier, limit_s, floor_j)
        self.bound = floor_j

    def _branch(self, query: _Query, earlier: int, max_time_s: float, floor_j: float = 0.0) -> None:
        times_s = self._times_s
        live = Intervals.spanning(0, int(times_s.searchsorted(max_time_s, side="right")) - 1).raised(np.array(floor_j))
        if query.objective == "time" and query.max_energy_j == math.inf and len(live) and live.last[0] > 0:
            live = Intervals(np.array([0, 1]), np.array([0, live.last[0]]), np.zeros(2))  # the first nearly always fits
        at, stalled = 0, False
        while len(live) and not self.stop:
            before, probed = live.widths.sum(), int(live.last[at])
            least = query.winner(self._found[earlier:])[1]
            probe = self._probe(times_s[probed], query.cutoff_j(times_s[live.first[at]], least))
            if probe.stop:
                settled_from = probed + 1
            elif probe.found is None:
                settled_from = int(live.first[at])
            else:
                settled_from = min(probed, int(times_s.searchsorted(probe.found.time_s)))
            live = self._narrow(query, earlier, live.after_probe(probed, probe.floor_j, settled_from), probe.price)
            if len(live):
                # The lowest bound is the best guess; every other guess is a bisection if guessing gets nowhere.
                stalled = not stalled and 2 * live.widths.sum() > before
                at = live.middle() if stalled else int(np.argmin(query.scores(times_s[live.first], live.floors_j)))
        least = query.winner(self._found[earlier:])[1]
        self.bound = float(query.scores(times_s[live.first], live.floors_j).min(initial=least))

    def _narrow(self, query: _Query, earlier: int, live: Intervals, price: float | None) -> Intervals:
        """Drop what cannot win, and split and bound the rest for as long as that drops more."""
        winner, least = query.winner(self._found[earlier:])

        def promising(intervals: Intervals) -> Intervals:
            starts_s = self._times_s[intervals.first]
            scores = query.scores(starts_s, intervals.floors_j)
            if winner is None:
                return intervals.where(scores < math.inf)
            as_good = scores <= equal_up_to(query.objective, least)
            return intervals.where(np.where(starts_s < winner.time_s, as_good, scores < least * (1 - TOLERANCE)))

        live = promising(live).split()
        while len(live) and price is not None:
            live = promising(live.raised(self._knapsack.floors(price, self._times_s[live.last])))
            if len(finer := live.split()) == len(live):
                break
            live = finer
        return live
