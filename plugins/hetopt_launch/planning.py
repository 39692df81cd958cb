"""Getting a launch's plan, or else falling back to an even split. `hetopt run` and the hooks both do it here."""

from collections.abc import Callable
from dataclasses import replace

from hetopt.accounting.budgets import with_budgets
from hetopt.cautions import cautions
from hetopt.errors import Unavailable
from hetopt.goal import Goal
from hetopt.messages import say, warn
from hetopt_launch.assignment import Assignment

# What a launch does if the daemon is away.
FALLBACKS = ("fail", "even")
# What a launch does if a setting cannot be applied.
ON_ERROR = ("fail", "warn")
# How long a launch waits for the daemon, unless told otherwise.
DEFAULT_TIMEOUT_S = 5.0


def plan_or_fall_back(
    ask: Callable[[], Assignment],
    fall_back: Callable[[Unavailable], Assignment],
    goal: Goal,
    *,
    tells_user: bool = True,
    respell: Callable[[str], str] = str,
) -> Assignment:
    """`fall_back` gives the even split, or raises why there can be none.

    Of a step's nodes only one `tells_user` what it should know. `respell` writes options as that user types them.
    """
    try:
        assignment = ask()
    except Unavailable as error:
        assignment = fall_back(error)
        if tells_user:
            warn(f"{error}; running on an even split, which may miss the budget")
        return assignment
    if tells_user:
        if assignment.plan.learning:
            say(assignment.plan.learning)
        for line in cautions(assignment.plan, goal.objective):
            warn(respell(line))
    return replace(assignment, plan=with_budgets(assignment.plan, goal))
