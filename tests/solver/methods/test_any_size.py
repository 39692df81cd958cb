"""A step with far too many multiples to list: good answers, honest bounds, and the limits."""

import math
import random
import threading
import time
from contextlib import suppress

import numpy as np
import pytest

from benchmarks.few_points import FAMILIES, few_points
from hetopt import BadInput, Cancelled, Goal, Infeasible, LimitExceeded, Request
from hetoptd import solver
from hetoptd.planning.even import even_split
from hetoptd.profiles import Profile, read_profiles, resample
from hetoptd.solver import Limits, platform
from hetoptd.solver.methods import interpolated
from hetoptd.study.splits import proportional_split
from tests.support.needs import measured_data

GOALS = (
    Goal(),
    Goal(minimize="energy"),
    Goal(minimize="edp"),
    Goal(max_slowdown=0.05),
    Goal(max_extra_energy=0.05),
)


def instance(seed, kinds, copies, share):
    """Profiles, and a request with step 1 that gives each processor about `share`."""
    rng = random.Random(seed)
    profiles = few_points(list(FAMILIES)[seed % len(FAMILIES)], kinds, share, seed)
    size = int(kinds * copies * share * rng.uniform(0.5, 1.4))
    return profiles, Request(size, tuple((name, copies) for name in profiles), rng.choice([0, 0, 100 * kinds]), step=1)


def score(goal, point):
    energy_j = point.total_energy_j
    return {"time": point.time_s, "energy": energy_j, "edp": point.time_s * energy_j}[goal.objective]


def check_against_the_profiles(plan, profiles, request):
    assert sum(plan.shares) == request.size
    for name, share, time_s, energy_j in zip(plan.processors, plan.shares, plan.times_s, plan.energies_j, strict=True):
        if share:
            profile = profiles[name]
            assert profile.sizes[0] <= share <= profile.sizes[-1]
            assert time_s == pytest.approx(np.interp(share, profile.sizes, profile.times_s), rel=1e-9)
            assert energy_j == pytest.approx(np.interp(share, profile.sizes, profile.energies_j), rel=1e-9)


@pytest.mark.parametrize("seed", range(60))
def test_no_plan_is_worse_than_an_even_or_proportional_split_that_meets_its_budgets(seed):
    rng = random.Random(seed)
    kinds, copies = rng.choice([(2, 1), (3, 1), (1, 7), (5, 1), (3, 4), (2, 100), (24, 1)])
    profiles, request = instance(seed, kinds, copies, share=rng.choice([300, 10**5, 10**9]))
    splits = []
    for split in (even_split, proportional_split):
        with suppress(Infeasible):  # a share is outside some profile
            splits.append(split(solver.platform_of(profiles, request.processors, 1), request))
    for split in splits:
        for goal in (
            *GOALS[:3],
            Goal(max_time_s=split.time_s * (1 + 1e-12)),
            Goal(max_energy_j=split.total_energy_j),
            Goal(max_time_s=split.time_s * 1.1, max_energy_j=split.total_energy_j * 1.1, minimize="edp"),
        ):
            plan = solver.plan(profiles, request, goal)
            assert score(goal, plan) <= score(goal, split) * (1 + 1e-9)
            check_against_the_profiles(plan, profiles, request)


@pytest.mark.parametrize("seed", range(18))
def test_segments_agree_with_the_search_over_every_listed_share(seed):
    profiles, request = instance(seed, kinds=[3, 6][seed % 2], copies=[6, 3][seed % 2], share=60)
    listed = {name: resample(profile, 1) for name, profile in profiles.items()}
    assert not solver.platform_of(profiles, request.processors, 1).has_few_shares
    for goal in GOALS:
        plan = solver.plan(profiles, request, goal)
        exact = solver.plan(listed, Request(request.size, request.processors, request.static_power_w), goal)
        assert exact.proved
        assert score(goal, plan) == pytest.approx(score(goal, exact), rel=1e-8 if plan.proved else 1e-3)


@pytest.mark.parametrize("seed", range(9))
def test_a_search_that_settles_says_so_and_keeps_its_bound(seed, monkeypatch):
    profiles, request = instance(seed, kinds=4, copies=1, share=2000)
    goal = Goal(minimize="edp")
    best = solver.plan(profiles, request, goal)
    assert (best.proved, best.gap, best.bound) == (True, None, None)
    monkeypatch.setattr(interpolated, "_EXACT_WORK", 0)
    monkeypatch.setattr(interpolated, "_EXACT_WORK_PER_SEGMENT", 0)
    plan = solver.plan(profiles, request, goal)
    assert (plan.proved, plan.gap) == (False, 5e-5)
    assert plan.bound <= score(goal, best) * (1 + 1e-9)
    assert score(goal, plan) * (1 - plan.gap) <= plan.bound * (1 + 1e-9)


@pytest.mark.parametrize(("kinds", "copies"), [(2, 1), (500, 1), (4, 2500)])
def test_a_trillion_units_are_planned_in_little_memory(kinds, copies):
    profiles, request = instance(0, kinds, copies, share=10**12 // (kinds * copies))
    for goal in GOALS:
        plan = solver.plan(profiles, request, goal, Limits(memory_bytes=32 << 20))
        assert plan.proved or plan.gap
        check_against_the_profiles(plan, profiles, request)


def test_some_points_of_a_front_that_is_too_long_to_list():
    profiles, request = few_points("unlike", 5, 10**11, seed=3), Request(5 * 10**11, step=1)
    with pytest.raises(LimitExceeded, match="--max-points"):
        solver.front(profiles, request)
    points = solver.front(profiles, request, max_points=12).points
    assert len(points) == 12
    assert points[0].time_s == solver.plan(profiles, request).time_s
    for point in points:
        cheapest = solver.plan(profiles, request, Goal(max_time_s=point.time_s))
        assert point.total_energy_j == pytest.approx(cheapest.total_energy_j, rel=1e-4)


def test_a_short_front_is_listed_however_many_shares_lie_along_it():
    profiles = {"fast": Profile.of([10**9, 10**10], [1, 2], [5, 6]), "lean": Profile.of([1, 10**9], [3, 9], [1, 2])}
    points = solver.front(profiles, Request(10**9, step=1)).points
    assert [(point.time_s, point.total_energy_j) for point in points] == [(1, 5), (9, 2)]


def test_equal_profiles_under_many_names_are_planned_like_copies():
    profiles, request = instance(1, kinds=1, copies=200, share=10**6)
    named = {f"gpu{number}": profiles["p0"] for number in range(200)}
    for goal in GOALS:
        copies = solver.plan(profiles, request, goal)
        apart = solver.plan(named, Request(request.size, (), request.static_power_w, step=1), goal)
        assert sorted(apart.shares) == sorted(copies.shares)


@pytest.mark.parametrize("size", [5000, 33333, 70001])
def test_measured_gemm_is_proved_for_every_goal(size):
    profiles = read_profiles(measured_data("gemm") / "profiles.csv")
    assert all(solver.plan(profiles, Request(size, step=1), goal).proved for goal in GOALS)


def test_a_deadline_that_has_passed_gives_a_refusal_or_an_unproved_plan():
    profiles, request = instance(1, kinds=2000, copies=1, share=10**8)
    try:
        plan = solver.plan(profiles, request, Goal(minimize="edp"), Limits(deadline=time.monotonic()))
    except LimitExceeded as error:
        assert "the deadline" in str(error)
    else:
        assert (plan.proved, plan.gap) == (False, None)
        assert plan.bound <= score(Goal(minimize="edp"), solver.plan(profiles, request, Goal(minimize="edp")))


def test_interpolating_counts_against_the_memory_limit_and_can_be_cancelled():
    profiles, request = instance(1, kinds=2000, copies=1, share=10**8)
    with pytest.raises(LimitExceeded, match="the memory limit"):
        solver.plan(profiles, request, limits=Limits(memory_bytes=1 << 20))
    with pytest.raises(Cancelled):
        solver.plan(profiles, request, Goal(minimize="edp"), Limits(cancelled=lambda: True))


def test_the_papers_algorithm_lists_the_multiples_within_the_limits():
    profiles = {"cpu": Profile.of([1, 10**6], [1, 2], [1, 2])}
    request = Request(10, step=1, algorithm="hepopta")
    with pytest.raises(LimitExceeded, match="the memory limit while listing"):
        solver.plan(profiles, request, limits=Limits(memory_bytes=1 << 20))
    with pytest.raises(LimitExceeded, match="the deadline while listing"):
        solver.plan(profiles, request, limits=Limits(deadline=-math.inf))


def test_one_solve_that_lists_multiples_does_not_stall_another(monkeypatch):
    profiles = {"cpu": Profile.of([1, 9], [1, 2], [1, 2])}
    listing, other_is_done = threading.Event(), threading.Event()

    def held_up(profile, step):
        listing.set()
        waits.append(other_is_done.wait(60))
        return resample(profile, step)

    monkeypatch.setattr(platform, "resample", held_up)
    waits, slow = [], threading.Thread(target=solver.plan, args=(profiles, Request(5, step=1)))
    slow.start()
    assert listing.wait(60)
    solver.plan(profiles, Request(9))
    other_is_done.set()
    slow.join()
    assert waits == [True]


def test_a_table_serves_only_the_platform_that_it_was_built_for():
    profiles = {"a": Profile.of([1, 4], [1, 2], [1, 2]), "b": Profile.of([1, 4], [2, 3], [1, 1])}
    table = solver.build_table(solver.platform_of(profiles))
    reordered = Request(5, (("b", 1), ("a", 1)))
    assert solver.plan(profiles, reordered, table=table) == solver.plan(profiles, reordered)
    changed = profiles | {"b": Profile.of([1, 4], [9, 9], [1, 1])}
    for others, request in (
        (profiles, Request(5, (("a", 2), ("b", 1)))),
        (profiles, Request(4, (("a", 1),))),
        (profiles, Request(5, step=1)),
        (changed, Request(5)),
    ):
        for ask in (solver.plan, solver.front):
            with pytest.raises(BadInput, match="table"):
                ask(others, request, table=table)


def test_some_points_of_a_front_whose_ends_are_one_bit_apart():
    time_s = math.nextafter(1, 2)
    profiles = {"a": Profile.of([1], [time_s], [2]), "b": Profile.of([1], [math.nextafter(time_s, 2)], [1])}
    assert len(solver.front(profiles, Request(1), max_points=3).points) == 2
