"""A front whose every point is known."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from hetoptd.solver.goals import equal_up_to, score
from hetoptd.solver.pool import TOLERANCE, Distribution


@dataclass(frozen=True)
class ListedFront:
    """Times rise and total energies fall. A point's distribution is only fetched, by its label, when it is wanted."""

    times_s: list[float]
    energies_j: list[float]
    labels: list[int]
    fetch: Callable[[int], Distribution]
    static_power_w: float

    @classmethod
    def of(
        cls, candidates: Iterable[tuple[float, float]], fetch: Callable[[int], Distribution], static_power_w: float
    ) -> "ListedFront":
        """Keep the (time, dynamic energy) candidates, given in rising time, that lower the total energy."""
        front = cls([], [], [], fetch, static_power_w)
        to_beat_j = math.inf
        for label, (time_s, dynamic_j) in enumerate(candidates):
            if (energy_j := dynamic_j + static_power_w * time_s) < to_beat_j:
                to_beat_j = energy_j * (1 - TOLERANCE)
                front.times_s.append(time_s)
                front.energies_j.append(energy_j)
                front.labels.append(label)
        return front

    @classmethod
    def among(cls, distributions: Iterable[Distribution], static_power_w: float) -> "ListedFront":
        """The front of some distributions. Of those that take the same time, only the cheapest counts."""
        by_time: dict[float, Distribution] = {}
        for distribution in sorted(distributions, key=lambda each: (each.time_s, each.energy_j)):
            by_time.setdefault(distribution.time_s, distribution)
        ordered = list(by_time.values())
        return cls.of(((each.time_s, each.energy_j) for each in ordered), ordered.__getitem__, static_power_w)

    def best(self, objective: str, max_time_s: float = math.inf, max_energy_j: float = math.inf) -> Distribution | None:
        first = bisect_right(self.energies_j, False, key=lambda energy_j: energy_j <= max_energy_j)
        allowed = range(first, bisect_right(self.times_s, max_time_s))
        if not allowed:
            return None
        if objective != "edp":
            return self.fetch(self.labels[allowed[0 if objective == "time" else -1]])
        scores = [score(objective, self.times_s[at], self.energies_j[at]) for at in allowed]
        enough = equal_up_to(objective, min(scores))
        return self.fetch(next(self.labels[at] for at, value in zip(allowed, scores, strict=True) if value <= enough))

    def points(self) -> list[Distribution]:
        return [self.fetch(label) for label in self.labels]
