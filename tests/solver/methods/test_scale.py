"""Thousands of processors, hard shapes, and what happens at the limits."""

import itertools
import math
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.families import FAMILIES, SIZES, synthetic
from hetopt import Cancelled, Goal, LimitExceeded, Request
from hetoptd import solver
from hetoptd.profiles import Profile
from hetoptd.solver.methods.knapsack import Knapsack
from tests.support.reference import recheck

CHEAPEST = Goal(minimize="energy")


def least_energy(profiles, size):
    """The textbook dynamic program."""
    best = np.append(0.0, np.full(size, np.inf))
    for profile in profiles.values():
        before = best.copy()
        for share, energy_j in zip(profile.sizes, profile.energies_j, strict=True):
            np.minimum(best[share:], before[:-share] + energy_j, out=best[share:])
    return best[size]


def subset_sum(count, least=10**5):
    """No price prunes anything here, so the search is long."""
    sizes = np.random.default_rng(1).integers(least, 10 * least, count)
    return {f"p{at}": Profile.of([size], [1], [size + 1e4]) for at, size in enumerate(sizes)}, int(sizes[::2].sum())


def until_call(count, then):
    """A `cancelled` callback that does something at its count-th call."""
    calls = itertools.count(1)
    return lambda: next(calls) >= count and then()


@pytest.mark.parametrize("family", [*FAMILIES, "concave"])
def test_full_size_profiles_give_the_textbook_optimum(family):
    if family == "concave":
        profiles = {f"p{at}": Profile.of(SIZES, SIZES / 100, SIZES**0.5 * (1 + at / 5000)) for at in range(70)}
    else:
        profiles = synthetic(family, 70, seed=3)
    plan = solver.plan(profiles, Request(7001), CHEAPEST)
    assert plan.dynamic_energy_j == pytest.approx(least_energy(profiles, 7001), rel=1e-9)
    recheck(plan, plan, profiles)


def irregular(rng, scale):
    """Like measured kernels: a few tiny sizes, then round ones and their neighbours, then doublings."""
    round_sizes = scale * np.arange(1, 9)
    sizes = np.unique([1, 2, 3, 5, *round_sizes, *(round_sizes + 1), 16 * scale, 32 * scale, 64 * scale])
    sizes = sizes[rng.random(len(sizes)) < 0.85]
    times_s = (sizes + scale) * rng.uniform(1, 2) * rng.uniform(0.9, 1.1, len(sizes))
    return Profile.of(sizes, times_s, times_s * rng.uniform(0.85, 1.15, len(sizes)))


def least_energies(profiles, copies, max_time_s):
    """The textbook dynamic program, for every size."""
    best = np.append(0.0, np.full(copies * sum(profile.sizes[-1] for profile in profiles.values()), np.inf))
    for profile in [*profiles.values()] * copies:
        before, allowed = best.copy(), profile.times_s <= max_time_s
        for share, energy_j in zip(profile.sizes[allowed], profile.energies_j[allowed], strict=True):
            np.minimum(best[share:], before[:-share] + energy_j, out=best[share:])
    return best


@pytest.mark.parametrize(
    ("seeds", "scales"), [(40, (8, 40)), (4, (70, 120))], ids=["exact tables", "periods long enough for drafts"]
)
def test_irregular_sizes_on_few_copies_give_the_textbook_optimum_or_none(seeds, scales):
    # Few copies run out of free moves, and sizes near the most that fits are often out of reach: the tilted floors.
    outcomes = set()
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        scale, copies = int(rng.integers(*scales)), int(rng.integers(2, 13))
        profiles = {f"p{kind}": irregular(rng, scale) for kind in range(3)}
        pool = solver.platform_of(profiles, tuple((name, copies) for name in profiles)).pool
        max_time_s = float(rng.choice(np.sort(pool.times_s)[-12:]))
        expected = least_energies(profiles, copies, max_time_s)
        most = int(np.flatnonzero(expected < np.inf)[-1])
        for size in [*rng.integers(1, most, 15).tolist(), *(most - rng.integers(0, most // 8, 15)).tolist()]:
            probe = Knapsack(pool, size, solver.Limits()).probe(max_time_s)
            assert (probe.stop, probe.floor_j) == (None, pytest.approx(expected[size], rel=1e-9))
            outcomes.add(probe.found is None)
            if probe.found is not None:
                assert pool.sizes[probe.found.points] @ probe.found.copies == size
                cut = Knapsack(pool, size, solver.Limits()).probe(max_time_s, expected[size] * (1 - 1e-4))
                assert cut.found is None
                assert cut.floor_j <= expected[size] * (1 + 1e-12)
    assert outcomes == {False, True}


@pytest.mark.parametrize("seed", range(3))
def test_a_start_up_cost_on_which_many_splits_tie_gives_the_textbook_optimum(seed):
    # A draft's floor stays just below the optimum here, with all the ties in between, so exact tables follow.
    rng = np.random.default_rng(seed)
    sizes = np.append(np.unique(rng.integers(1, 3000, 200)), 3000)
    profiles = {"p": Profile.of(sizes, np.ones(len(sizes)), 700 + sizes)}
    expected = least_energies(profiles, 12, 1.0)
    for size in rng.integers(3000, 30_000, 20).tolist():
        probe = Knapsack(solver.platform_of(profiles, (("p", 12),)).pool, size, solver.Limits()).probe(1.0)
        assert (probe.stop, probe.found.energy_j) == (None, expected[size])


def test_the_energy_of_many_copies_is_their_exact_sum():
    rng = np.random.default_rng(1)
    for scale_j in (1e-310, 1e-3, 1.0, 1e90):
        for _ in range(10):
            profiles = {name: Profile.of([1], [1], [scale_j * rng.random()]) for name in "abc"}
            processors = tuple((name, int(rng.integers(100, 3000))) for name in profiles)
            plan = solver.plan(profiles, Request(sum(count for _, count in processors) - 7, processors))
            assert plan.dynamic_energy_j == math.fsum(plan.energies_j)


def test_a_relative_budget_solves_no_time_limit_twice(monkeypatch):
    solved_s, probe = [], Knapsack.probe

    def recorded(knapsack, max_time_s, cutoff_j):
        result = probe(knapsack, max_time_s, cutoff_j)
        solved_s.extend([max_time_s] * (result.found is not None))
        return result

    monkeypatch.setattr(Knapsack, "probe", recorded)
    solver.plan(synthetic("rough", 70, seed=3), Request(7001, static_power_w=2000), Goal(max_extra_energy=1e-9))
    assert len(solved_s) == len(set(solved_s)) > 0


@pytest.mark.parametrize("family", FAMILIES)
def test_copies_of_a_kind_do_as_well_as_the_same_profiles_under_different_names(family):
    kinds = synthetic(family, 3, seed=5)
    clones = {f"{name}-{copy}": profile for name, profile in kinds.items() for copy in range(150)}
    for goal in (Goal(), Goal(max_slowdown=0.2), Goal(minimize="edp"), Goal(max_extra_energy=0.01)):
        counted = solver.plan(kinds, Request(80_001, tuple((name, 150) for name in kinds)), goal)
        named = solver.plan(clones, Request(80_001), goal)
        assert (counted.time_s, counted.proved, named.proved) == (named.time_s, True, True)
        assert counted.dynamic_energy_j == pytest.approx(named.dynamic_energy_j, rel=1e-9)
        recheck(counted, counted, kinds)


def test_ten_thousand_tied_processors_keep_the_fewest_busy():
    profiles = {name: Profile.of(SIZES, SIZES / speed, SIZES * 0.7) for name, speed in (("cpu", 100), ("gpu", 300))}
    plan = solver.plan(profiles, Request(1_000_001, (("cpu", 4000), ("gpu", 6000))), CHEAPEST)
    # Within 0.42 s they hold 4000 × 42 + 6000 × 126 = 924,000; within 137/300 s, 4000 × 45 + 6000 × 137 = 1,002,000.
    assert (plan.time_s, plan.proved) == (137 / 300, True)
    assert plan.shares.count(0) == (1_002_000 - 1_000_001) // 45


def test_one_dear_odd_size_among_many_free_even_ones_is_proved():
    even = SIZES[1::2]
    profiles = {f"p{at}": Profile.of(even, np.ones(len(even)), even) for at in range(300)}
    plan = solver.plan(profiles | {"odd": Profile.of([1], [1], [50])}, Request(50_001), CHEAPEST)
    assert (plan.dynamic_energy_j, plan.proved) == (50_050, True)


@pytest.mark.parametrize("kinds", [5, 200])
@pytest.mark.parametrize("objective", ["time", "energy", "edp"])
def test_a_passed_deadline_gives_an_unproved_plan_within_the_budget_and_a_true_bound(kinds, objective):
    profiles, request = synthetic("rough", kinds, seed=2), Request(100 * kinds + 1)
    goal = Goal(minimize=objective, max_time_s=1.5)
    best, hurried = (solver.plan(profiles, request, goal, solver.Limits.within(seconds)) for seconds in (None, 0))
    optimum = {"time": best.time_s, "energy": best.total_energy_j, "edp": best.time_s * best.total_energy_j}[objective]
    assert (best.proved, hurried.proved) == (True, False)
    assert hurried.time_s <= 1.5
    assert hurried.bound <= optimum * (1 + 1e-12)
    recheck(hurried, hurried, profiles)


def test_wherever_the_deadline_falls_the_bound_holds_and_a_relative_budget_is_met(monkeypatch):
    profiles, request = synthetic("rough", 80, seed=4), Request(9001, static_power_w=2000)
    goal = Goal(max_slowdown=0.3)
    best, fastest_s = solver.plan(profiles, request, goal), solver.plan(profiles, request).time_s
    proved = set()
    for count in range(2, 30):
        expired = until_call(count, lambda: True)
        monkeypatch.setattr(solver.Limits, "expired", lambda _, expired=expired: expired())
        plan = solver.plan(profiles, request, goal)
        proved.add(plan.proved)
        assert plan.time_s <= 1.3 * fastest_s
        assert plan == best if plan.proved else plan.bound <= best.total_energy_j * (1 + 1e-12)
    assert proved == {False, True}


def test_the_memory_limit_gives_an_unproved_plan_or_a_refusal_but_never_a_false_proof():
    profiles, size = subset_sum(100, 1000)
    best, outcomes = solver.plan(profiles, Request(size), CHEAPEST), set()
    for memory_bytes in (2**power for power in range(8, 28)):
        try:
            plan = solver.plan(profiles, Request(size), CHEAPEST, solver.Limits(memory_bytes=memory_bytes))
        except LimitExceeded as error:
            outcomes.add("memory limit" in str(error) and "refused")
            continue
        outcomes.add("proved" if plan.proved else "unproved")
        assert plan == best if plan.proved else plan.bound <= best.total_energy_j <= plan.total_energy_j
        recheck(plan, plan, profiles)
    assert outcomes == {"refused", "unproved", "proved"}


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize(("then", "error"), [(lambda: True, Cancelled), (interrupt, KeyboardInterrupt)])
def test_cancelling_stops_the_kernel_midway(then, error):
    profiles, size = subset_sum(24)
    for work in (
        lambda limits: solver.plan(profiles, Request(size), CHEAPEST, limits),
        lambda limits: solver.build_table(solver.platform_of(synthetic("smooth", 9, seed=1)), limits),
    ):
        with pytest.raises(error):
            work(solver.Limits(cancelled=until_call(4, then)))


def test_a_table_past_the_memory_limit_is_refused():
    with pytest.raises(LimitExceeded, match="memory limit"):
        solver.build_table(solver.platform_of(synthetic("smooth", 5, seed=1)), solver.Limits(memory_bytes=1 << 20))


def test_a_front_too_large_to_hold_is_refused_but_its_sample_is_not():
    profiles, request = synthetic("smooth", 400, seed=1), Request(50_001)
    with pytest.raises(LimitExceeded, match="--max-points"):
        solver.front(profiles, request)
    points = solver.front(profiles, request, 5).points
    ends = [solver.plan(profiles, request, goal).time_s for goal in (Goal(), CHEAPEST)]
    assert [point.time_s for point in points] == pytest.approx(np.linspace(*ends, 5), rel=0.02)
    assert [points[0].time_s, points[-1].time_s] == ends


HOSTILE = """
import resource, sys
import numpy as np
from hetopt import LimitExceeded, Request
from hetoptd import solver
from hetoptd.profiles import Profile
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
kinds, points, copies = map(int, sys.argv[1:])
rng = np.random.default_rng(1)
profiles = {
    f"p{kind}": Profile.of(10**12 + rng.integers(0, 10**11, points), rng.random(points), rng.random(points))
    for kind in range(kinds)
}
size = min(10**15, copies * sum(int(profile.sizes[1]) for profile in profiles.values()))
try:
    plan = solver.plan(profiles, Request(size, tuple((name, copies) for name in profiles)))
    print("answered", plan.proved and sum(plan.shares) == plan.planned_size == size)
except LimitExceeded as error:
    print("refused", "limit" in str(error))
"""


@pytest.mark.parametrize(
    ("shape", "outcome"),
    [
        ("4 8 1", "answered"),
        ("2 450 1", "answered"),
        ("5 450 1", "refused"),
        ("3 5 1000", "refused"),
        ("2 5 1000000000", "refused"),
    ],
)
def test_hostile_shapes_get_an_answer_or_a_refusal_within_2_gib(shape, outcome):
    done = subprocess.run([sys.executable, "-c", HOSTILE, *shape.split()], capture_output=True, text=True, check=False)
    assert (done.stdout, done.stderr) == (f"{outcome} True\n", "")


def test_a_flat_optimum_among_millions_of_times_takes_few_probes(monkeypatch):
    probes, probe = itertools.count(), Knapsack.probe

    def counted(*args):
        assert next(probes) < 40
        return probe(*args)

    monkeypatch.setattr(Knapsack, "probe", counted)
    request = Request(1_800_037, static_power_w=142_070)
    assert solver.plan(synthetic("linear", 10_000, seed=1), request, Goal(minimize="edp")).proved
