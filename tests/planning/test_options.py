"""What each planning option does, alike with and without a daemon, and that no place lacks one."""

import inspect
import re
from dataclasses import fields, replace

import pytest

import hetoptd
from hetopt import BadInput, Goal, Infeasible, Profile
from hetopt.options import OPTIONS, Options
from hetopt.rpc.wire import plans
from hetopt.v1 import plans_pb2
from hetopt_launch.hooks.options import JOB_OPTIONS
from tests.support.commands import hetopt, hetopt_json
from tests.support.needs import ROOT

# A second per 10 and per 50 units, at 100 W and 250 W.
LINEAR = {"cpu": Profile([100, 400], [10, 40], [1000, 4000]), "gpu": Profile([100, 400], [2, 8], [500, 2000])}
ONLY_TIMES = {name: replace(profile, energies_j=()) for name, profile in LINEAR.items()}


def test_extrapolating_allows_smaller_and_larger_shares(planner):
    plan, _ = planner(LINEAR)
    assert plan(60, step=1).planned_size == 100
    small = plan(60, step=1, extrapolate=1)
    assert (small.shares, small.time_s, small.estimated) == ((10, 50), pytest.approx(1), True)
    with pytest.raises(Infeasible):
        plan(900, step=1, extrapolate=1)
    assert plan(900, step=1, extrapolate=1.5).shares == (300, 600)
    assert plan(900, step=1, extrapolate=2).shares == (150, 750)
    with pytest.raises(BadInput, match="add --step 1"):
        plan(900, extrapolate=2)


def test_extrapolating_never_promises_a_better_speed_than_was_measured(planner):
    plan, _ = planner({"gpu": Profile([100, 200], [10, 11], [10, 11])})
    assert plan(400, step=1, extrapolate=2).time_s == pytest.approx(22)
    assert plan(50, step=1, extrapolate=2).time_s == pytest.approx(9.5)


def test_no_share_lies_beside_or_beyond_a_size_at_which_the_kernel_failed(planner):
    gpu = Profile([10**6, 2 * 10**6, 4 * 10**6], [1, 2, 4], [1, 2, 4], hole_sizes=[3 * 10**6, 5 * 10**6])
    plan, _ = planner({"gpu": gpu})
    assert plan(1_500_000, step=1, exact=True).time_s == pytest.approx(1.5)
    for step, size in ((1, 2_000_001), (500_000, 2_500_000), (1, 4_000_001)):
        with pytest.raises(Infeasible):
            plan(size, step=step, extrapolate=2, exact=True)
    assert plan(5 * 10**6, step=1, processors="gpu:2").shares == (4 * 10**6, 10**6)


def test_a_least_share_leaves_nobody_idle(planner):
    plan, front = planner(LINEAR)
    assert plan(400, step=1).shares == (0, 400)
    assert plan(400, step=1, min_share=1).shares == (100, 300)
    assert plan(400, step=1, min_share=150).shares == (150, 250)
    assert min(plan(400, min_share=1).shares) > 0
    assert all(min(point.shares) >= 150 for point in front(400, step=1, min_share=150).points)
    with pytest.raises(Infeasible, match="lower --min-share"):
        plan(400, step=1, min_share=201)


def test_times_alone_give_the_fastest_plan_and_no_energies(planner):
    plan, _ = planner(ONLY_TIMES | {"gpu": LINEAR["gpu"]})
    fastest = plan(600, step=1, static_power_w=50)
    assert (fastest.shares, fastest.time_s, fastest.energies_j) == ((200, 400), 20, (None, 2000))
    assert fastest.to_json()["total_energy_j"] is fastest.to_json()["dynamic_energy_j"] is None
    assert plan(600, Goal(minimize="time", max_time_s=30), step=1).time_s == 20
    assert plan(400, Goal(minimize="energy"), processors="gpu").total_energy_j == 2000


@pytest.mark.parametrize("goal", [Goal(minimize="energy"), Goal(max_time_s=99), Goal(max_extra_energy=0.1), None])
def test_what_needs_energies_is_refused_until_powers_are_stated(planner, goal):
    plan, front = planner(ONLY_TIMES)
    ask = front if goal is None else lambda size, **options: plan(size, goal, **options)
    with pytest.raises(BadInput, match="--power cpu=WATTS,gpu=WATTS"):
        ask(500)
    with pytest.raises(BadInput, match="only times for gpu;"):
        ask(500, power={"cpu": 100})
    stated = ask(500, power="cpu=100,gpu=0.25kW")
    measured = hetoptd.front(LINEAR, 500) if goal is None else hetoptd.plan(LINEAR, 500, goal)
    assert replace(stated, revision=None) == replace(measured, modelled=True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"power": "tpu=5"}, "unknown processor 'tpu'"),
        ({"power": "cpu=1,cpu=2"}, "two powers"),
        ({"power": {"cpu": -1}}, "a power must be"),
        ({"power": "cpu="}, "power"),
        ({"step": 1, "extrapolate": 0.5}, "not a factor"),
        ({"step": 1, "extrapolate": float("nan")}, "not a factor"),
        ({"min_share": -1}, "min-share"),
        ({"min_share": 1.5}, "min-share"),
    ],
)
def test_a_nonsensical_option_is_refused(planner, options, cause):
    with pytest.raises(BadInput, match=cause):
        planner(ONLY_TIMES)[0](500, **options)


def test_the_command_takes_the_options_and_prints_unknown_energies(tmp_path):
    (path := tmp_path / "times.csv").write_text("processor,size,time\ncpu,100,10\ncpu,400,40\ngpu,100,2\ngpu,400,8\n")
    words = ("plan", "--profiles", path, "--size", "0.9k", "--step", 1, "--extrapolate", 2, "--min-share", 200)
    plan = hetopt_json(*words, "--compare")
    assert (plan["shares"], plan["total_energy_j"], plan["energies_j"]) == ([200, 700], None, [None, None])
    assert hetopt_json(*words, "--power", "cpu=100,gpu=250")["total_energy_j"] == pytest.approx(5500)
    for more in ((), ("--compare",), ("--format", "env"), ("--format", "slurm")):
        done = hetopt(*words, *more)
        assert done.returncode == 0, done.stderr
        assert not re.search("None|nan", done.stdout)


def test_a_node_listed_twice_costs_the_plan_and_the_baselines_its_static_power_once(daemon):
    words = ("plan", "--app", "few", "--size", "8M", "--compare")
    twice = hetopt_json(*words, "--nodes", "n1,n1", env=daemon.env)
    assert twice.pop("nodes") == ["n1"]
    assert twice == hetopt_json(*words, "--processors", "cpu,gpu,cpu,gpu", "--static-power", 100, env=daemon.env)


def test_every_place_has_every_option():
    keywords = {option.keyword for option in OPTIONS.values()}
    assert keywords == {field.name for field in fields(Options)}
    assert keywords <= set(plans_pb2.Problem.DESCRIPTOR.fields_by_name)
    for remote, embedded in ((plans.plan, hetoptd.plan), (plans.front, hetoptd.front)):
        theirs, ours = (set(inspect.signature(each).parameters) for each in (remote, embedded))
        assert keywords <= theirs
        assert theirs - {"app"} == ours - {"profiles", "inventory", "reading"}
    in_the_plugin = re.findall(r'OPTION\("([\w-]+)"', (ROOT / "plugins/slurm/options.c").read_text())
    assert set(in_the_plugin) == set(JOB_OPTIONS) >= OPTIONS.keys()
