"""Whether a better split is worth moving the work."""

import math
from dataclasses import dataclass

from hetopt.errors import BadInput
from hetopt.goal import Goal
from hetopt.results import Plan


@dataclass(frozen=True)
class MoveCost:
    """A move takes `fixed_s`, and `per_unit_s` for each unit that changes its rank. It has `steps` steps to pay off."""

    fixed_s: float
    per_unit_s: float
    steps: float

    def __post_init__(self) -> None:
        if not all(0 <= value < math.inf for value in (self.fixed_s, self.per_unit_s)) or not self.steps > 0:
            raise BadInput("a cost of moving is a finite time, zero or more, and has more than zero steps to pay off")

    def is_worth(self, current: Plan, better: Plan, goal: Goal, doubt: float) -> bool:
        """Both are predictions, of which `doubt` is the relative error. Moving is taken to draw a step's power."""
        gain = _gain(current, better, goal)
        moved = units_moved(current, better) if self.per_unit_s else 0
        cost_s = (self.fixed_s if current.shares != better.shares else 0.0) + self.per_unit_s * moved
        return gain > doubt and gain * current.time_s * self.steps > cost_s


def units_moved(before: Plan, after: Plan) -> int:
    """Each rank has a run of units, in rank order, so a change of one share can move its neighbours' units too."""
    ranks = zip(before.offsets, before.shares, after.offsets, after.shares, strict=True)
    kept = sum(max(min(old + had, new + has) - max(old, new), 0) for old, had, new, has in ranks)
    return before.size - kept


def _gain(current: Plan, better: Plan, goal: Goal) -> float:
    """The fraction of the objective that is saved, or of a budget that is now overrun, whichever is more."""
    times_s = current.time_s, better.time_s
    energies_j = current.total_energy_j or 1.0, better.total_energy_j or 1.0
    objectives = {
        "time": times_s,
        "energy": energies_j,
        "edp": (times_s[0] * energies_j[0], times_s[1] * energies_j[1]),
    }
    pairs = [objectives[goal.objective]]
    budgets = (times_s, goal.max_time_s, goal.max_slowdown), (energies_j, goal.max_energy_j, goal.max_extra_energy)
    for (now, then), absolute, relative in budgets:
        # A relative budget is not worked out, and a confidence takes a margin off any. The better plan keeps them.
        if relative is not None or (absolute is not None and better.confidence is not None):
            pairs.append((now, then))
        elif absolute is not None and now > absolute:
            if then <= absolute:
                return math.inf
            pairs.append((now, then))
    return max(1 - then / now for now, then in pairs)
