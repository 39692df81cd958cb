"""Every method against brute force, and the search against the table on instances too large for that."""

from dataclasses import replace

import pytest

from hetopt import Infeasible, Request
from hetoptd import solver
from hetoptd.solver.methods.table import fold_all
from tests.support.reference import (
    assert_same,
    enumerate_fronts,
    pick,
    random_goals,
    random_platform,
    recheck,
    summary,
)


def check_size(rng, profiles, request, planned_size, expected, table=None):
    front = solver.front(profiles, request, table=table)
    assert (front.planned_size, front.proved) == (planned_size, True)
    assert_same([summary(point) for point in front.points], expected)
    for point in front.points:
        recheck(point, front, profiles, request.static_power_w)

    count = rng.randint(2, 5)
    some = [summary(point) for point in solver.front(profiles, request, count, table=table).points]
    assert len(some) == min(count, len(expected))
    assert_same([some[0], some[-1]], [expected[0], expected[-1]])
    assert_same(some, [point for point in expected if point[0] in {time_s for time_s, _, _ in some}])

    for goal in random_goals(rng, expected):
        if (wanted := pick(expected, goal)) is None:
            with pytest.raises(Infeasible):
                solver.plan(profiles, request, goal, table=table)
            continue
        plan = solver.plan(profiles, request, goal, table=table)
        assert (plan.planned_size, plan.proved, plan.bound) == (planned_size, True, None)
        assert_same([summary(plan)], [wanted])
        recheck(plan, plan, profiles, request.static_power_w)


@pytest.mark.parametrize("method", ["table", "one front", "search", "hepopta"])
def test_each_method_agrees_with_brute_force(method, request):
    if method == "search":
        request.getfixturevalue("searching")
    for seed in range(240):
        rng, profiles, processors = random_platform(seed)
        static_power_w = rng.choice([0, 0, 0.5, 1])
        fronts = enumerate_fronts(profiles, processors, static_power_w)
        table = solver.build_table(solver.platform_of(profiles, processors)) if method == "table" else None
        for size in rng.choices(range(1, max(fronts) + 1), k=3):
            planned_size = min(reached for reached in fronts if reached >= size)
            asked = Request(size, processors, static_power_w, algorithm="hepopta" if method == "hepopta" else "auto")
            check_size(rng, profiles, asked, planned_size, fronts[planned_size], table)


@pytest.mark.usefixtures("searching")
@pytest.mark.parametrize("kinds", ["few", "many"])
def test_the_search_agrees_with_the_table_on_dozens_of_processors(kinds):
    for seed in range(150):
        rng, profiles, processors = random_platform(seed, 3 if kinds == "few" else 40, most_points=14, largest=24)
        if kinds == "few":
            processors = tuple((name, count * rng.randint(1, 25)) for name, count in processors)
        platform = solver.platform_of(profiles, processors)
        table, capacity = solver.build_table(platform), platform.pool.capacity * platform.pool.unit
        near_an_end = rng.randint(1, min(capacity, 60))
        for size in (rng.randint(1, capacity), rng.choice([near_an_end, capacity + 1 - near_an_end])):
            request = Request(size, processors, rng.choice([0, 0, 0.5, 7]))
            front = solver.front(profiles, request, table=table)
            check_size(rng, profiles, request, front.planned_size, [summary(point) for point in front.points])


def test_a_table_changes_no_answer_even_among_ties():
    for seed in range(120):
        rng, profiles, processors = random_platform(seed, 6, most_points=40, largest=40)
        platform = solver.platform_of(profiles, processors)
        table = solver.build_table(solver.platform_of(profiles, processors[::-1]))
        request = Request(1, processors)
        for size in rng.choices(range(1, platform.pool.capacity * platform.pool.unit + 1), k=4):
            request = replace(request, size=size)
            assert solver.front(profiles, request, table=table) == solver.front(profiles, request)


@pytest.mark.parametrize("lanes", [4, 8])
def test_every_vector_width_builds_the_same_table(lanes):
    for seed in range(30):
        _, profiles, processors = random_platform(seed, 4, most_points=70, largest=70)
        pool = solver.platform_of(profiles, processors).pool
        plain, wide = (fold_all(pool, solver.Limits(), max_lanes=most) for most in (1, lanes))
        assert plain.energies_j.tolist() == wide.energies_j.tolist()
        assert [points.tolist() for _, points in plain.links] == [points.tolist() for _, points in wide.links]
