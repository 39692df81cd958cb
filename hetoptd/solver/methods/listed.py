"""A front whose every point is known."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from operator import neg

import numpy as np

from hetoptd.profiles.model import Floats
from hetoptd.solver.goals import Unreachable, equal_up_to, score
from hetoptd.solver.pool import TOLERANCE, Distribution


@dataclass(frozen=True)
class ListedFront:
    """Times rise and total energies fall. A point's distribution is only fetched, by its label, when it is wanted."""

    times_s: list[float]
    energies_j: list[float]
    labels: Sequence[int]
    fetch: Callable[[int], Distribution]
    static_power_w: float

    @classmethod
    def of(
        cls, times_s: Floats, dynamic_j: Floats, fetch: Callable[[int], Distribution], static_power_w: float
    ) -> "ListedFront":
        """Keep the candidates, given in rising time, that lower the total energy. A label is an index into them."""
        energies_j = dynamic_j + static_power_w * times_s if static_power_w else dynamic_j
        labels = (energies_j == np.minimum.accumulate(energies_j)).nonzero()[0]
        falling_j = energies_j[labels]
        if (falling_j[1:] >= falling_j[:-1] * (1 - TOLERANCE)).any():  # rare, so the slow loop may decide
            kept = [labels[0]]
            for label in labels:
                if energies_j[label] < energies_j[kept[-1]] * (1 - TOLERANCE):
                    kept.append(label)
            labels = np.array(kept)
        return cls(times_s[labels].tolist(), energies_j[labels].tolist(), labels.tolist(), fetch, static_power_w)

    @classmethod
    def among(cls, distributions: Iterable[Distribution], static_power_w: float) -> "ListedFront":
        """The front of some distributions. Of those that take the same time, only the cheapest counts."""
        by_time: dict[float, Distribution] = {}
        for distribution in sorted(distributions, key=lambda each: (each.time_s, each.energy_j)):
            by_time.setdefault(distribution.time_s, distribution)
        ordered = list(by_time.values())
        energies_j = np.array([each.energy_j for each in ordered])
        return cls.of(np.array(list(by_time)), energies_j, ordered.__getitem__, static_power_w)

    def best(self, objective: str, max_time_s: float = math.inf, max_energy_j: float = math.inf) -> Distribution | None:
        first = bisect_left(self.energies_j, -max_energy_j, key=neg)
        allowed = range(first, bisect_right(self.times_s, max_time_s))
        if not allowed:
            return None
        if objective != "edp":
            return self.fetch(self.labels[allowed[0 if objective == "time" else -1]])
        scores = [score(objective, self.times_s[at], self.energies_j[at]) for at in allowed]
        enough = equal_up_to(objective, min(scores))
        return self.fetch(next(self.labels[at] for at, value in zip(allowed, scores, strict=True) if value <= enough))

    def least(self, objective: str) -> float:
        if not self.labels:
            raise Unreachable
        return self.times_s[0] if objective == "time" else self.energies_j[-1]

    def points(self) -> list[Distribution]:
        return [self.fetch(label) for label in self.labels]
