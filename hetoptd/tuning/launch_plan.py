"""The plan of one launch with `--learn`, and the line that says what is expected of it."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hetopt.accounting.even import even_shares
from hetopt.goal import Goal
from hetopt.learn import Learn
from hetopt.printable import listed
from hetopt.results import Plan
from hetoptd.planning.problem import Problem
from hetoptd.prediction.sketchbook import Sketchbook
from hetoptd.solver import Limits
from hetoptd.tuning.explorer import Explorer, check_request
from hetoptd.tuning.trials import trial_on


def learning_plan(
    book: Sketchbook, problem: Problem, goal: Goal, learn: Learn, limits: Limits, fixed: Collection[str] = ()
) -> Plan:
    """No processors in the problem means one of each that the book has. New ones are added to it."""
    problem = replace(problem, processors=problem.processors or tuple((name, 1) for name in book.rows))
    check_request(problem, learn)
    book.places_of([setting for settings in learn.settings.values() for setting in settings])
    explorer = Explorer(book, problem, goal, learn, fixed)
    plan = explorer.plan(limits)
    plan = trial_on(explorer, plan) or plan
    parts = [_expectation(explorer, plan), plan.learning, *_backing_off(explorer)]
    heading = "from measured profiles" if explorer.is_fixed.all() else f"learning, run {book.runs + 1}"
    return replace(plan, learning=f"{heading}: {'; '.join(filter(None, parts))}")


def _expectation(explorer: Explorer, plan: Plan) -> str:
    if math.isnan(plan.time_s):
        is_known = explorer.book.is_known[explorer.kind_rows].tolist()
        unknown = [name for name, known in zip(explorer.kinds, is_known, strict=True) if not known]
        return f"an even split, since nothing is known of {listed(unknown, 4)} yet"
    shares = np.array(even_shares(explorer.size, len(explorer.names)))
    even = explorer.costed(shares, explorer.first_settings())
    text = f"expecting {_costs(plan)}, against {_costs(even)} for an even split"
    if plan.total_energy_j and even.total_energy_j and explorer.goal.objective != "time":
        return f"{text} ({_change(plan.total_energy_j, even.total_energy_j)} energy)"
    return f"{text} ({_change(plan.time_s, even.time_s)} time)"


def _costs(plan: Plan) -> str:
    figures = [(plan.time_s, "s"), (plan.total_energy_j, "J")]
    return " and ".join(f"{float(f'{value:.3g}'):g} {unit}" for value, unit in figures if value is not None)


def _change(planned: float, even: float) -> str:
    return f"{abs(planned / even - 1):.0%} {'less' if planned <= even else 'more'}"


def _backing_off(explorer: Explorer) -> list[str]:
    book, lines = explorer.book, []
    for name, row in zip(explorer.kinds, explorer.kind_rows.tolist(), strict=True):
        if shares := [each.share for each in book.recent_failures(row) if each.share > book.figures["largest"][row]]:
            lines.append(f"{name} failed at {min(shares)}")
    return lines[:4]
