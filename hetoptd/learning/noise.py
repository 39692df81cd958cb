"""How much a series of measurements scatters, and whether it has slipped to one side."""

from dataclasses import dataclass

PRIOR_VARIANCE = 0.03**2
PRIOR_RUNS = 8
MEMORY_RUNS = 50
MIN_VARIANCE = 0.01**2
# Page's cumulative sum. These catch a shift of two deviations in five runs, and cry wolf once in a few thousand.
SLACK = 0.5
ALARM = 7.0


@dataclass
class Noise:
    """The variance comes from the steps between successive measurements, so that a shift does not inflate it."""

    variance: float = PRIOR_VARIANCE
    count: int = 0
    doubtful_step: float | None = None
    above: float = 0.0
    below: float = 0.0

    def add(self, step: float | None, *, held: int) -> None:
        """`held` counts the outliers in a row. The step to the first is noise only if no jump comes of it."""
        if self.doubtful_step is not None and held != 2:
            self._add_step(self.doubtful_step)
            self.doubtful_step = None
        if held == 1:
            self.doubtful_step = step
        elif step is not None:
            self._add_step(step)

    def _add_step(self, step: float) -> None:
        self.count += 1
        sample = min(step**2 / 2, 9 * self.variance)
        change = (sample - self.variance) / min(PRIOR_RUNS + self.count, MEMORY_RUNS)
        self.variance = max(MIN_VARIANCE, self.variance + change)

    def is_biased(self, deviations: float) -> bool:
        """Add a residual, in standard deviations, to the sums. They start afresh after an alarm."""
        self.above = max(0.0, self.above + deviations - SLACK)
        self.below = max(0.0, self.below - deviations - SLACK)
        if max(self.above, self.below) < ALARM:
            return False
        self.above = self.below = 0.0
        return True
