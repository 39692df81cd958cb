"""A mean with Student's t interval, and the rule for when to stop repeating."""

import math
from dataclasses import dataclass

from scipy.special import stdtrit


@dataclass(frozen=True)
class Tally:
    """Samples so far, in Welford's running form, and the seconds that taking them cost."""

    count: int = 0
    mean: float = 0.0
    squared_deviations: float = 0.0
    spent_s: float = 0.0

    def plus(self, value: float, spent_s: float = 0.0) -> "Tally":
        mean = self.mean + (value - self.mean) / (self.count + 1)
        squared_deviations = self.squared_deviations + (value - self.mean) * (value - mean)
        return Tally(self.count + 1, mean, squared_deviations, self.spent_s + spent_s)

    @property
    def deviation(self) -> float:
        """The standard deviation of one sample; NaN for fewer than two."""
        return math.sqrt(self.squared_deviations / (self.count - 1)) if self.count > 1 else math.nan

    def half_width(self, confidence: float) -> float:
        """Half of the two-sided interval around the mean; infinite for fewer than two samples."""
        if self.count < 2:
            return math.inf
        # The paper's CalAccuracy takes the quantile at `confidence` itself, which gives only a 90% interval for 95%.
        quantile = float(stdtrit(self.count - 1, (1 + confidence) / 2))
        return quantile * math.sqrt(self.squared_deviations / (self.count - 1) / self.count)


@dataclass(frozen=True, kw_only=True)
class StoppingRule:
    """The paper's MeanUsingTtest: the least repetitions, then more until precise, or until a cap is reached."""

    confidence: float
    precision: float
    least: int
    most: int
    time_cap_s: float

    def precise(self, tally: Tally) -> bool:
        return tally.half_width(self.confidence) <= self.precision * abs(tally.mean)

    def enough(self, tally: Tally) -> bool:
        if tally.count < self.least:
            return False
        return tally.count >= self.most or tally.spent_s >= self.time_cap_s or self.precise(tally)
