"""What a run's plan promised."""

import math

import pytest
from pytest import approx

from hetopt.accounting.promises import promise_of
from hetopt.errors import BadInput
from hetopt.runs import PROMISE, Run
from tests.support.commands import hetopt
from tests.support.runs import result, run_of


def test_a_promise_is_kept_with_the_run_whichever_part_brings_it(app):
    def report(rank, **promise):
        ranks = (result("gpu", rank=rank),)
        return app.client.report(Run(app=app.name, run_id="a", ranks=ranks, rank_count=3, **promise), wait=True)

    promise = {"budget_time_s": 6.0, "budget_energy_j": 4000.0, "static_power_w": 100.0, "chance": 0.95}
    assert report(0).chance is None
    report(1, **promise)
    with pytest.raises(BadInput, match="already reported with a budget_time_s of 6"):
        report(2, budget_time_s=7.0)
    with pytest.raises(BadInput, match="already reported with a budget_time_s of 6"):
        report(2, budget_time_s=math.nextafter(6.0, 7.0))
    with pytest.raises(BadInput, match="already reported with a static_power_w of 100"):
        report(2, static_power_w=100.001)
    record = report(2, static_power_w=100.00000000000004)  # as an older hook in the same step has it
    assert (record.status, {name: getattr(record, name) for name in PROMISE}) == ("learned", promise)


@pytest.mark.parametrize(
    ("name", "value"), [("chance", 95), ("chance", math.nan), ("budget_time_s", -1), ("budget_energy_j", math.inf)]
)
def test_a_promise_that_makes_no_sense_is_refused(name, value):
    with pytest.raises(BadInput, match=name):
        run_of(result("gpu"), **{name: value})


TIME, ENERGY = {"budget_time_s": 5.0}, {"budget_energy_j": 1500.0, "static_power_w": 100.0}


@pytest.mark.parametrize(
    ("rank", "promise", "kept"),
    [
        (result("gpu"), {}, None),
        (result("gpu"), TIME, True),
        (result("gpu", time=1.01), TIME, False),
        (result("gpu", failed=True), TIME, None),
        (result("gpu", time=None, wall_time_s=6.0), TIME, None),
        (result("gpu", time=None, wall_time_s=6.0), TIME | {"independent_ranks": True}, False),
        (result("gpu", energy=1), ENERGY, True),  # 1000 J, and 100 W for 5 s
        (result("gpu", time=1.01, energy=1), ENERGY, False),
        (result("gpu", time=None, energy=1), {"budget_energy_j": 1000.0}, True),
        (result("gpu", energy=1.01), TIME | ENERGY, False),
        (result("gpu", time=2), TIME | ENERGY, None),
    ],
)
def test_a_run_is_judged_by_all_its_budgets_or_not_at_all(app, rank, promise, kept):
    assert app.report(rank, result("cpu", 0), **promise).kept is kept


def test_kept_budgets_are_shown_and_counted_against_their_promises(app):
    for time, chance in [(0.99, 0.9), (0.99, 0.9), (0.99, 1.0), (1.02, 0.8), (1.02, None), (None, 0.5)]:
        app.report(result("gpu", time=time), chance=chance, **TIME)
    counts = [
        app.daemon.metric(f"hetopt_budgets_{name}_total", app=app.name) for name in ("judged", "kept", "promised")
    ]
    assert counts == approx([4, 3, 3.6])
    shown = " ".join(hetopt("runs", "--app", app.name, env=app.daemon.env).stdout.split())
    assert shown.count("over budget") == 2
    assert shown.endswith(
        "Budgets: kept in 3 of 4 runs (75.0%), where 90.0% was promised; kept in 0 of 1 run (0.0%) with no stated "
        "chance; unknown in 1 run that failed or lacked measurements."
    )


def test_a_plans_promise_has_its_static_power():
    plan = {"time_s": 5.0, "dynamic_energy_j": 1000.0, "total_energy_j": 1400.0}
    # With no budget too, since the energy that a run saves counts it.
    assert promise_of(plan) == {"static_power_w": 80.0}
    assert promise_of(plan | {"total_energy_j": 1000.0}) == {}
    promised = {"budget_energy_j": 1500.0, "chance": 0.9}
    assert promise_of(plan | promised) == promised | {"static_power_w": 80.0}
