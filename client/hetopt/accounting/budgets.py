"""A goal's budgets as plain numbers. Every plan states them, and a run passes them on to be judged."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from hetopt.goal import Goal
from hetopt.results import Plan


class Budgets(NamedTuple):
    """None is no budget. The energy is total energy."""

    time_s: float | None = None
    energy_j: float | None = None

    @classmethod
    def of(cls, goal: Goal, least: Callable[[str], float] | None = None) -> Budgets:
        """`least` gives the least "time" or "energy", which a relative budget is over. Without it, one is left out."""

        def tightest(objective: str, absolute: float | None, relative: float | None) -> float | None:
            if relative is None or least is None:
                return absolute
            return min(float(least(objective)) * (1 + relative), sys.float_info.max if absolute is None else absolute)

        return cls(
            tightest("time", goal.max_time_s, goal.max_slowdown),
            tightest("energy", goal.max_energy_j, goal.max_extra_energy),
        )

    @classmethod
    def in_plan(cls, plan: Plan) -> Budgets:
        return cls(plan.budget_time_s, plan.budget_energy_j)

    def put_in(self, plan: Plan) -> Plan:
        return replace(plan, budget_time_s=self.time_s, budget_energy_j=self.energy_j)

    def goal(self, objective: str) -> Goal:
        return Goal(minimize=objective, max_time_s=self.time_s, max_energy_j=self.energy_j)


def with_budgets(plan: Plan, goal: Goal, plan_for: Callable[[Goal], Plan] | None = None) -> Plan:
    """For a plan that may lack its goal's budgets, as those of a daemon before 0.2 do.

    A relative budget takes another plan, from `plan_for`.
    """

    def least(objective: str) -> float:
        assert plan_for
        end = plan_for(Goal(minimize=objective))
        return end.time_s if objective == "time" else end.known_total_j

    if Budgets.in_plan(plan) != Budgets():
        return plan
    budgets = Budgets.of(goal, least if plan_for else None)
    return plan if budgets == Budgets() else budgets.put_in(plan)
