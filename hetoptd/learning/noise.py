"""How much a series of measurements scatters, and whether it has slipped to one side."""

import math
from dataclasses import dataclass

PRIOR_VARIANCE = 0.03**2
PRIOR_RUNS = 8
MEMORY_RUNS = 50
MIN_VARIANCE = 0.01**2
# A residual beyond a factor of three is an accident or a shift, never noise.
MAX_RESIDUAL = math.log(3)
# Page's cumulative sum. These catch a shift of two deviations in five runs, and cry wolf once in a few thousand.
SLACK = 0.5
ALARM = 7.0


@dataclass
class Noise:
    """The variance comes from the differences between successive residuals, which a shift disturbs only once."""

    variance: float = PRIOR_VARIANCE
    count: int = 0
    last: float | None = None
    above: float = 0.0
    below: float = 0.0

    def add(self, residual: float, residual_after_learning: float) -> None:
        if abs(residual) > MAX_RESIDUAL:
            return
        if self.last is not None:
            self.count += 1
            sample = min((residual - self.last) ** 2 / 2, 9 * self.variance)
            step = (sample - self.variance) / min(PRIOR_RUNS + self.count, MEMORY_RUNS)
            self.variance = max(MIN_VARIANCE, self.variance + step)
        self.last = residual_after_learning

    def is_biased(self, deviations: float) -> bool:
        """Add a residual, in standard deviations, to the sums. They start afresh after an alarm."""
        self.above = max(0.0, self.above + deviations - SLACK)
        self.below = max(0.0, self.below - deviations - SLACK)
        if max(self.above, self.below) < ALARM:
            return False
        self.above = self.below = 0.0
        return True
