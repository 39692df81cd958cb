"""The split that a Balancer runs whenever there is no trial, and when it is replaced.

The solver is asked again once a prediction of that split has moved. It is also asked soon after a move, and then at
ever longer intervals, since doubts and the limits on shares fall away with every step.
"""

import math
from dataclasses import replace

import numpy as np

from hetopt.errors import LimitExceeded
from hetopt.results import Plan
from hetoptd.balance.moving import MoveCost
from hetoptd.profiles.model import Floats, Ints
from hetoptd.solver import Limits
from hetoptd.tuning.explorer import Explorer

_WORTH_SOLVING = 0.01
_STEPS_AFTER_A_MOVE, _MOST_STEPS_UNSOLVED = 4, 64
_MOST_SOLVING_S = 2.0
_LEAST_GAIN = 0.003
# A share of this many times the largest that has run is a guess, which its first step may overturn.
_EXTRAPOLATED = 1.05


class CurrentSplit:
    """It starts with `plan`, or with the best that is known. `names` are the ranks', as its plans show them."""

    plan: Plan
    shares: Ints
    settings: Ints
    predicted: Floats
    """Each rank's time and energy, as of when the solver was last asked."""
    is_extrapolated: bool
    _interval: int
    _solve_by: int

    def __init__(self, explorer: Explorer, cost: MoveCost, names: tuple[str, ...], plan: Plan | None = None) -> None:
        self._explorer, self._cost, self._names = explorer, cost, names
        self._adopt(plan or explorer.plan(Limits()))

    def review(self, *, after_trial: bool) -> None:
        """Ask the solver if its answer may have changed, and adopt that if it is worth the move."""
        runs, now = self._explorer.book.runs, np.array(self._explorer.predict(self.shares, self.settings))
        is_newly_known = np.isnan(now) != np.isnan(self.predicted)
        has_moved = (is_newly_known | (abs(now - self.predicted) > _WORTH_SOLVING * now)).any()
        if not (has_moved or after_trial or runs >= self._solve_by):
            return
        self.predicted = now
        self._interval = min(2 * self._interval, _MOST_STEPS_UNSOLVED)
        self._solve_by = runs + self._interval
        try:
            better = self._explorer.plan(Limits.within(_MOST_SOLVING_S))
        except LimitExceeded:  # the program goes on with the split that it has
            return
        if self._is_worth_moving(better):
            self._adopt(better)

    def _adopt(self, plan: Plan) -> None:
        book = self._explorer.book
        self.plan = replace(plan, processors=self._names)
        self.shares = np.array(plan.shares, dtype=np.int64)
        self.settings = book.places_of(plan.settings)
        self.predicted = np.array([plan.times_s, plan.energies_j], dtype=np.float64)
        self.predicted[1, self.shares == 0] = 0
        self.is_extrapolated = bool((self.shares > _EXTRAPOLATED * book.figures["largest"][self._explorer.rows]).any())
        self._interval = 1 if self.is_extrapolated else _STEPS_AFTER_A_MOVE
        self._solve_by = book.runs + self._interval

    def _is_worth_moving(self, better: Plan) -> bool:
        explorer = self._explorer
        if math.isnan(better.time_s):
            return False
        # The first step is often a warm-up, which only the second can show. So it is no ground for a move that costs.
        if explorer.book.runs == 1 and (self._cost.fixed_s or self._cost.per_unit_s):
            return False
        time_s = float(self.predicted[0].max())
        total_j = explorer.total_j(time_s, float(self.predicted[1].sum()))
        current = replace(self.plan, time_s=time_s, total_energy_j=None if math.isnan(total_j) else total_j)
        doubt = max(explorer.book.doubt(explorer.rows, self.shares, self.settings), _LEAST_GAIN)
        return self._cost.is_worth(current, better, explorer.goal, doubt)
