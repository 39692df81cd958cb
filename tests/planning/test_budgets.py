"""Every plan states its budgets and its static power, whether or not the scatter is known."""

import pytest

import hetoptd
from hetopt import Goal


def budgets(plan):
    return plan.budget_time_s, plan.budget_energy_j


@pytest.mark.parametrize(
    "options", [{}, {"step": 1}, {"algorithm": "hepopta"}, {"max_power_w": 5000}, {"scatter": "3%"}]
)
def test_relative_budgets_are_worked_out(planner, few_points, options):
    plan, _ = planner(few_points)

    def ask(**goal):
        return plan(7_000_000, Goal(**goal), static_power_w=40, **options)

    fastest, cheapest = ask(), ask(minimize="energy")
    assert (budgets(fastest), fastest.static_power_w) == ((None, None), 40)
    assert budgets(ask(max_time_s=30)) == (30, None)
    expected = (1.5 * fastest.time_s, 1.25 * cheapest.total_energy_j)
    assert budgets(ask(max_slowdown="50%", max_extra_energy="25%")) == pytest.approx(expected, rel=1e-12)


def test_with_a_confidence_they_are_the_goals_and_not_the_solvers_limits(planner, few_points):
    plan, _ = planner(few_points)
    assert budgets(plan(7_000_000, Goal(max_time_s=12), step=1, scatter="3%", confidence="95%")) == (12, None)


@pytest.mark.parametrize("options", [{}, {"scatter": "3%", "confidence": "95%"}])
def test_the_static_power_is_that_of_the_nodes_that_count(daemon, options):
    def ask(**choice):
        return daemon.client().plan("few", 1_000_000, nodes="n[1-2]", **choice, **options)

    assert [ask().static_power_w, ask(release_idle=True).static_power_w] == [200, 100]


def test_a_job_that_tunes_itself_states_them_from_its_first_run_and_when_they_are_out_of_reach():
    balancer = hetoptd.Balancer(100, ["cpu", "gpu"], goal=Goal(max_time_s=1), static_power_w=40)
    for _ in range(3):
        plan = balancer.plan()
        assert (budgets(plan), plan.static_power_w) == ((1, None), 40)
        balancer.observe([share * 1.0 for share in plan.shares], [share * 2.0 for share in plan.shares])
