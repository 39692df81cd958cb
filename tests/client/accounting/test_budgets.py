import json

import pytest

from hetopt import Goal, Plan
from hetopt.accounting.budgets import Budgets, with_budgets
from hetopt.goal import MeantFraction
from tests.support.plans import made_up_plan

LEAST = {"time": 10.0, "energy": 200.0}


@pytest.mark.parametrize(
    ("goal", "budgets"),
    [
        (Goal(), (None, None)),
        (Goal(max_time_s=0), (0, None)),
        (Goal(max_slowdown="50%", max_energy_j=300), (15, 300)),
        (Goal(max_slowdown="50%", max_time_s=12), (12, None)),
        (Goal(max_extra_energy="50%", max_energy_j=400), (None, 300)),
    ],
)
def test_the_tighter_of_an_absolute_and_a_relative_budget_counts(goal, budgets):
    assert Budgets.of(goal, LEAST.get) == budgets


def test_a_huge_relative_budget_still_fits_in_json():
    json.dumps(Budgets.of(Goal(max_extra_energy=MeantFraction(1e308)), LEAST.get), allow_nan=False)


def test_the_plan_of_an_earlier_release_gets_its_budgets_and_its_static_power():
    document = made_up_plan(["cpu"], [4], time_s=2.0, dynamic_energy_j=30.0, total_energy_j=50.0).to_json()
    del document["static_power_w"]
    plan, goal = Plan.from_json(document), Goal(max_slowdown="50%", max_energy_j=60)
    assert plan.static_power_w == 10
    assert Budgets.in_plan(with_budgets(plan, goal)) == (None, 60)
    completed = with_budgets(plan, goal, lambda _: plan)
    assert Budgets.in_plan(completed) == (3, 60)
    assert with_budgets(completed, goal, lambda _: pytest.fail("it was planned again")) is completed
