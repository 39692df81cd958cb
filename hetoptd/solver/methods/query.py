"""What one search of a front is after, and the best that it has found so far."""

import math
from dataclasses import dataclass, field

import numpy as np

from hetoptd.profiles.model import Floats
from hetoptd.solver.goals import equal_up_to, score
from hetoptd.solver.methods.intervals import Intervals
from hetoptd.solver.pool import TOLERANCE, Distribution


@dataclass
class Query:
    objective: str
    max_time_s: float
    max_energy_j: float
    static_power_w: float
    least: float = math.inf
    """The lowest score seen within the budgets."""
    _equals: list[tuple[float, Distribution]] = field(default_factory=list)

    @property
    def winner(self) -> Distribution | None:
        """The fastest of the distributions whose score equals the least."""
        return min((each for _, each in self._equals), key=lambda each: (each.time_s, each.energy_j), default=None)

    def consider(self, *distributions: Distribution) -> None:
        for each in distributions:
            if each.time_s <= self.max_time_s and (energy_j := each.total_j(self.static_power_w)) <= self.max_energy_j:
                self._equals.append((score(self.objective, each.time_s, energy_j), each))
                self.least = min(self.least, self._equals[-1][0])
        enough = equal_up_to(self.objective, self.least)
        self._equals = [entry for entry in self._equals if entry[0] <= enough]

    def cutoff_j(self, time_s: float) -> float:
        """The most dynamic energy with which a distribution that takes this long could still win."""
        energy_j = self.max_energy_j
        if self.objective == "energy":
            energy_j = min(energy_j, equal_up_to("energy", self.least))
        elif self.objective == "edp" and time_s > 0:
            energy_j = min(energy_j, equal_up_to("edp", self.least) / time_s)
        return energy_j - self.static_power_w * time_s

    def bounds(self, times_s: Floats, intervals: Intervals) -> Floats:
        """The lowest score that each interval could hold; infinite where it cannot meet the energy budget."""
        starts_s = times_s[intervals.first]
        energies_j = intervals.floors_j + self.static_power_w * starts_s
        possible = (energies_j <= self.max_energy_j) & (energies_j < math.inf)
        return np.where(possible, score(self.objective, starts_s, np.where(possible, energies_j, 0.0)), math.inf)

    def promising(self, times_s: Floats, intervals: Intervals) -> Intervals:
        """The intervals that could hold something better than the winner, or as good and faster."""
        bounds = self.bounds(times_s, intervals)
        if (winner := self.winner) is None:
            return intervals.where(bounds < math.inf)
        as_good, better = bounds <= equal_up_to(self.objective, self.least), bounds < self.least * (1 - TOLERANCE)
        return intervals.where(np.where(times_s[intervals.first] < winner.time_s, as_good, better))

    def most_promising(self, times_s: Floats, intervals: Intervals) -> int:
        return int(self.bounds(times_s, intervals).argmin()) if len(intervals) else 0
