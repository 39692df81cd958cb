"""Steps that go as predicted, gathered so that a few of them cost the sketchbook's work only once."""

import numpy as np

from hetoptd.profiles.model import Floats

STEPS_AT_ONCE = 6
_DEVIATIONS = 3


class SteadySteps:
    """`predicted` has a row of times and one of energies, and `noise` each rank's variance in logarithms."""

    def __init__(self, predicted: Floats, noise: Floats) -> None:
        reach = np.exp(_DEVIATIONS * np.sqrt(noise))
        self._least, self._most = predicted / reach, predicted * reach
        self._sums = np.zeros(predicted.shape)
        self.count = 0

    def takes(self, measured: Floats) -> bool:
        """Add a step, unless some figure is an outlier. NaN, for an idle rank or an unknown energy, never is."""
        if ((measured < self._least) | (measured > self._most)).any():
            return False
        self._sums += measured
        self.count += 1
        return True

    @property
    def means(self) -> Floats:
        return self._sums / self.count
