"""What every job that we write has: its time limit, and the options that plan it again when it starts."""

import math
from collections.abc import Callable, Mapping

from hetopt.accounting.budgets import Budgets, with_budgets
from hetopt.goal import Goal
from hetopt.options import Options
from hetopt.results import Plan
from hetopt.units import parse_duration, parse_percentage

# The most that a heterogeneous job may have.
MAX_COMPONENTS = 128
# A fraction of the predicted time, and seconds.
Margin = tuple[float, float]
USUAL_MARGIN: Margin = (0.2, 0.0)
# The prediction is for the kernel, so the time limit also allows for starting and ending the job.
_START_UP_S = 60


def parse_margin(text: str) -> Margin:
    return (parse_percentage(text), 0.0) if "%" in text else (0.0, parse_duration(text))


def limit_minutes(plan: Plan, margin: Margin) -> int:
    """Slurm counts whole minutes."""
    fraction, seconds = margin
    return math.ceil((max(plan.time_s, plan.longest_time_s or 0) * (1 + fraction) + seconds + _START_UP_S) / 60)


def limit_text(minutes: int) -> str:
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    return f"{f'{days}-' if days else ''}{hours:02}:{minutes:02}:00"


def is_relative(goal: Goal) -> bool:
    return goal.max_slowdown is not None or goal.max_extra_energy is not None


def absolute_goal(goal: Goal, plan: Plan, plan_for: Callable[[Goal], Plan]) -> Goal:
    """The job is planned again on fewer processors, where "within 5% of the best" would mean something else."""
    return Budgets.in_plan(with_budgets(plan, goal, plan_for)).goal(goal.objective) if is_relative(goal) else goal


def plugin_options(job: Mapping[str, object], options: Options) -> list[str]:
    """`job` has the application, the size, the goal and the like, by their options' names. None leaves one out."""
    words = [f"--hetopt-{name}={value}" for name, value in job.items() if value is not None]
    texts = options.on_all_nodes().texts()  # by then, the nodes are chosen
    return words + [f"--hetopt-{name}" + ("" if text is None else f"={text}") for name, text in texts.items()]
