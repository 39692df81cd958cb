"""What whoever prints or launches an answer tells the user about it, a line each."""

import math

from hetopt.messages import warn
from hetopt.result_fields import Answer, PlanFields

# A prediction for a size this much above the one asked for says little about the job.
_MUCH_LARGER = 1.1
_UNITS = {"time": "s", "energy": "J", "edp": "J·s"}


def cautions(answer: Answer, objective: str = "") -> list[str]:
    """Options are spelled as for the commands. With the goal's `objective`, a bound is given too."""
    lines = []
    if not answer.proved and answer.gap is None:
        lines.append(f"not proved optimal, since a time or memory limit ended the search: {_left(answer, objective)}")
    if answer.planned_size >= _MUCH_LARGER * answer.size:
        remedy = "" if answer.advice else "; --step 1 --extrapolate 1 allows smaller shares"  # advice has its own
        lines.append(
            f"the prediction is for size {answer.planned_size}, {answer.planned_size / answer.size:,.1f} times the"
            f" {answer.size} asked for, since no smaller distribution covers it{remedy}"
        )
    if (
        isinstance(answer, PlanFields)
        and answer.chance is not None
        and answer.chance < 0.5
        and answer.confidence is None
    ):
        lines.append(
            f"runs vary, so the chance that this plan keeps its budget is {chance_text(answer.chance)}; add"
            " --confidence 95%"
        )
    return [*lines, *answer.advice]


def warn_about(answer: Answer, objective: str = "") -> None:
    """On standard error, so that it shows whatever the output's format."""
    for line in cautions(answer, objective):
        warn(line)


def chance_text(chance: float) -> str:
    """Rounded down, so that it never promises more."""
    if chance < 0.01:
        return "under 1%"
    if chance < 0.99:
        return f"{math.floor(100 * chance + 1e-6)}%"
    return f"{min(math.floor(1e4 * chance + 1e-4), 9999) / 100:g}%"


def outlook_text(plan: PlanFields) -> str | None:
    """What its runs will be like, if the scatter is known."""
    if plan.expected_time_s is None or plan.time_band_s is None:
        return None
    energy = "" if plan.expected_energy_j is None else f" and {plan.expected_energy_j:.6g} J"
    level = max(plan.confidence or 0.95, 1 - (plan.confidence or 0.95))
    most = f"{chance_text(level)} of runs end by {plan.time_band_s[1]:.4g} s"
    text = f"Expected: {plan.expected_time_s:.4g} s{energy}; {most}."
    if plan.chance is None:
        return text
    budgets = [
        f"{value:.6g} {unit}"
        for value, unit in ((plan.budget_time_s, "s"), (plan.budget_energy_j, "J"))
        if value is not None
    ]
    return f"{text} The chance of keeping {' and '.join(budgets)} is {chance_text(plan.chance)}."


def _left(answer: Answer, objective: str) -> str:
    if not isinstance(answer, PlanFields):
        return "points may be missing, or beaten by ones not found"
    if answer.bound is None or not objective or answer.defaults:  # a default goal has its own objective
        return "this plan meets the budget, but a better one may exist"
    return f"this plan meets the budget, and none can be below {answer.bound:.6g} {_UNITS[objective]}"
