"""Choosing nodes and keeping a cap on power, against brute force."""

import itertools
import math
import random
from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from hetopt import Goal, Infeasible, LimitExceeded, Request
from hetopt.errors import Cancelled
from hetoptd import solver
from hetoptd.profiles import Profile
from hetoptd.solver.choice import search
from tests.support.pools import every_plan, front_among, mean_power, random_case, shares_of
from tests.support.reference import pick, random_goals


def solver_input(case, size):
    options, releases = case.options, "release_idle" in case.options
    groups = tuple(solver.NodeGroup(node.processors, node.static_power_w * releases, 1) for node in case.nodes)
    chooses = releases or "max_nodes" in options
    rules = solver.Rules(groups if chooses else (), options.get("max_nodes"), options.get("max_power_w"))
    static_w = 0.0 if releases else sum(node.static_power_w for node in case.nodes)
    processors = tuple(run for node in case.nodes for run in node.processors)
    request = Request(size, processors, static_w, options.get("step"), min_share=options.get("min_share", 0))
    return request, rules


def recheck(point, case, size):
    """Work a returned distribution out again from the profiles, and hold it to the rules."""
    options, busy, power_w = case.options, Counter(), 0.0
    assert sum(point.shares) == size
    for (node, name), *load in zip(
        case.ranks, point.shares, point.settings, point.times_s, point.energies_j, strict=True
    ):
        if load[0]:
            costs = shares_of(case.profiles[name], options.get("step"))[load[0], load[1]]
            assert load[2:] == pytest.approx(costs, rel=1e-12, abs=1e-14)
            assert load[0] >= options.get("min_share", 0)
            busy[node] += 1
            power_w += mean_power(*costs)
    if "min_share" in options:
        assert all(count == sum(copies for _, copies in node.processors) for node, count in busy.items())
    static_w = sum(node.static_power_w for node in (busy if "release_idle" in options else case.nodes))
    assert len(busy) <= options.get("max_nodes", math.inf)
    assert point.time_s == max(point.times_s)
    assert point.total_energy_j == pytest.approx(sum(point.energies_j) + static_w * point.time_s)
    assert (math.inf if point.power_w is None else point.power_w) == pytest.approx(power_w + static_w)
    assert power_w + static_w <= options.get("max_power_w", math.inf) * (1 + 2e-9)


def same(found, expected):
    return [*found] == [pytest.approx(point, rel=3e-9, abs=1e-11) for point in expected]


def check_against_brute_force(seed, *, step, capped):
    rng, case = random_case(seed, step=step)
    plans = every_plan(case)
    size = int(rng.choice(plans[:, 0]))
    plans = plans[plans[:, 0] == size]
    if capped:
        cap_w = min(float(rng.choice(plans[:, 3])), 1e6) * rng.choice([1, 1, 1.05])
        case, plans = case.with_options(max_power_w=cap_w), plans[plans[:, 3] <= cap_w * (1 + 1e-9)]
    request, rules = solver_input(case, size)
    if not len(plans):
        with pytest.raises(Infeasible, match="--max-power"):
            solver.plan(case.profiles, request, rules=rules)
        return
    expected = front_among(plans)
    front = solver.front(case.profiles, request, rules=rules)
    assert front.proved
    assert same([(point.time_s, point.total_energy_j) for point in front.points], expected)
    for point in front.points:
        recheck(point, case, size)
    for goal in random_goals(rng, expected):
        if (best := pick(expected, goal)) is None:
            with pytest.raises(Infeasible):
                solver.plan(case.profiles, request, goal, rules=rules)
            continue
        plan = solver.plan(case.profiles, request, goal, rules=rules)
        assert plan.proved, goal
        assert same([(plan.time_s, plan.total_energy_j)], [best]), goal
        recheck(plan, case, size)


@pytest.mark.parametrize("capped", [False, True], ids=["uncapped", "capped"])
@pytest.mark.parametrize("step", [False, True], ids=["measured", "interpolated"])
@pytest.mark.parametrize("seed", range(35))
def test_every_goal_and_the_front_agree_with_brute_force(seed, step, capped, monkeypatch):
    if seed % 2:  # such small searches would end before they try the pooled floors
        monkeypatch.setattr(search, "_POOLED_TRIES_PER_BRANCHING", 2)
    check_against_brute_force(seed, step=step, capped=capped)


@pytest.mark.parametrize("seed", range(70))
def test_a_size_out_of_reach_of_so_few_nodes_is_rounded_up_or_refused(seed):
    rng, case = random_case(seed)
    sizes = set(every_plan(case := case.with_options(max_nodes=rng.randint(1, 2)))[:, 0].astype(int).tolist())
    size = rng.choice(sorted(set(range(1, max(sizes) + 2)) - sizes))
    request, rules = solver_input(case, size)
    below, above = (
        max((each for each in sizes if each < size), default=0),
        min((each for each in sizes if each > size), default=0),
    )
    with pytest.raises(Infeasible) as refusal:
        solver.plan(case.profiles, replace(request, exact=True), rules=rules)
    assert refusal.value.nearest_sizes == tuple(filter(None, (below, above)))
    if above and "min_share" not in case.options:
        plan = solver.plan(case.profiles, request, rules=rules)
        assert (plan.planned_size, sum(plan.shares), plan.estimated) == (above, size, True)


def near_equal_pool(seed):
    """Two models of node whose devices differ by a few percent: too many processors to enumerate, but not nodes."""
    rng, profiles, groups = random.Random(seed), {}, []
    for model, (copies, static_w) in enumerate([(1, rng.uniform(20, 90)), (3, rng.uniform(100, 300))]):
        sizes = np.array(sorted(rng.sample(range(1, 40), 12)))
        times_s = (sizes + rng.uniform(0, 9)) * np.array([rng.uniform(0.95, 1.05) for _ in sizes])
        for at in range(3):
            factor = rng.uniform(0.97, 1.03)
            profiles[f"{model}-{at}"] = Profile.of(sizes, times_s * factor, times_s * factor * (50 + 30 * model))
            groups.append(solver.NodeGroup(((f"{model}-{at}", copies),), static_w, 1 + (at == 0)))
    processors = tuple((group.processors[0][0], group.processors[0][1] * group.nodes) for group in groups)
    return rng, profiles, Request(rng.randint(60, 200), processors, exact=True), tuple(groups)


def check_against_every_allocation(seed):
    rng, profiles, request, groups = near_equal_pool(seed)
    rules, points = solver.Rules(groups, rng.choice([None, 4])), []
    for counts in itertools.product(*(range(group.nodes + 1) for group in groups)):
        taken = [(group, count) for group, count in zip(groups, counts, strict=True) if count]
        if 0 < sum(counts) <= (rules.max_nodes or math.inf):
            processors = tuple((group.processors[0][0], group.processors[0][1] * count) for group, count in taken)
            static_w = sum(group.static_power_w * count for group, count in taken)
            with suppress(Infeasible):
                points += solver.front(
                    profiles, replace(request, processors=processors, static_power_w=static_w)
                ).points
    expected = front_among(np.array([(0, point.time_s, point.total_energy_j) for point in points]))
    front = solver.front(profiles, request, rules=rules)
    assert front.proved
    assert same([(point.time_s, point.total_energy_j) for point in front.points], expected)
    for goal in filter(lambda goal: pick(expected, goal), random_goals(rng, expected)):
        plan = solver.plan(profiles, request, goal, rules=rules)
        assert same([(plan.time_s, plan.total_energy_j)], [pick(expected, goal)]), goal


@pytest.mark.parametrize("seed", range(3))
def test_near_equal_nodes_agree_with_solving_every_allocation(seed, monkeypatch):
    monkeypatch.setattr(search, "_POOLED_TRIES_PER_BRANCHING", seed)
    check_against_every_allocation(seed)


@pytest.mark.parametrize(
    ("limits", "has_gap"), [({"_EXACT_CAPPED_STEPS": 0, "LOOSE_GAP": 0.05}, True), ({"_DEFAULT_STEPS": 40}, False)]
)
def test_a_search_that_settles_or_is_stopped_says_so_and_has_a_true_bound(monkeypatch, limits, has_gap):
    goal, unproved = Goal(minimize="energy"), 0
    for seed in range(12):
        _, profiles, request, groups = near_equal_pool(seed)
        uncapped = solver.plan(profiles, request, goal, rules=solver.Rules(groups))
        rules = solver.Rules(groups, max_power_w=0.9 * uncapped.power_w)
        with suppress(Infeasible, LimitExceeded), monkeypatch.context() as patch:
            best = solver.plan(profiles, request, goal, rules=rules)
            for name, value in limits.items():
                patch.setattr(search, name, value)
            if not (plan := solver.plan(profiles, request, goal, rules=rules)).proved:
                unproved += 1
                assert (plan.gap is not None) == has_gap
                assert plan.bound <= best.total_energy_j * (1 + 1e-9)
                assert plan.bound >= plan.total_energy_j * (1 - (plan.gap or 1))
                assert plan.power_w <= rules.max_power_w * (1 + 1e-9)
    assert unproved >= 2


def test_a_deadline_that_has_passed_leaves_a_plan_and_a_cancelled_search_none():
    _, profiles, request, groups = near_equal_pool(0)
    late = solver.plan(
        profiles, request, Goal(minimize="energy"), solver.Limits(deadline=0), rules=solver.Rules(groups)
    )
    assert (late.proved, sum(late.shares)) == (False, request.size)
    with pytest.raises(Cancelled):
        solver.plan(profiles, request, limits=solver.Limits(cancelled=lambda: True), rules=solver.Rules(groups))


def test_ten_thousand_nodes_and_huge_sizes_need_no_list_of_shares():
    """A node draws 150 W at any share, and is cheapest when it is full."""
    profiles = {"gpu": Profile.of([1, 10**9], [1, 2], [50, 100])}
    rules = solver.Rules((solver.NodeGroup((("gpu", 1),), 100.0, 10_000),))
    request = Request(10**11, (("gpu", 10_000),), step=1)
    plan = solver.plan(profiles, request, Goal(minimize="energy"), rules=rules)
    assert (plan.proved, plan.shares[99:101], plan.total_energy_j) == (True, (10**9, 0), 30_000)
    capped = solver.plan(profiles, request, rules=replace(rules, max_power_w=30_000))
    assert (capped.proved, capped.shares[199:201], capped.time_s) == (True, (5 * 10**8, 0), pytest.approx(1.5))
