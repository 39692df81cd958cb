"""What the paper proves, seen in the solver's fronts."""

import random

import pytest

from hetopt import Goal
from hetopt.request import Request
from hetoptd import solver
from hetoptd.profiles import Profile
from tests.support.reference import enumerate_fronts, random_platform


def linear(pace, appetite, largest):
    sizes = range(1, largest + 1)
    return Profile.of(sizes, [pace * size for size in sizes], [appetite * size for size in sizes])


def pairs(front):
    return [(point.time_s, point.dynamic_energy_j) for point in front.points]


@pytest.mark.parametrize("seed", range(12))
def test_two_linear_processors_give_a_straight_front(seed):
    rng = random.Random(seed)
    pace, other_pace = rng.randint(1, 9), rng.randint(1, 9)
    frugal, hungry = sorted(rng.sample(range(1, 20), 2))
    size = (pace + other_pace) * 10  # so that the balanced split is a whole one
    profiles = {"frugal": linear(pace, frugal, size), "hungry": linear(other_pace, hungry, size)}

    front = solver.front(profiles, Request(size))

    assert len(front.points) == pace * 10 + 1
    for time_s, energy_j in pairs(front):
        assert energy_j == pytest.approx(hungry * size - (hungry - frugal) / pace * time_s)
    assert [len(set(point.times_s)) == 1 for point in front.points] == [True] + [False] * pace * 10
    assert front.points[-1].shares == (size, 0)


@pytest.mark.parametrize("count", [2, 3, 5])
def test_the_front_of_linear_processors_grows_with_the_fineness_of_the_sizes(count):
    def points(size):
        profiles = {f"P{kind}": linear(count - kind, 1 + kind, size) for kind in range(count)}
        return len(solver.front(profiles, Request(size)).points)

    assert points(200) >= 9 * (points(20) - 1) > 0


@pytest.mark.parametrize("seed", range(30))
def test_the_total_energy_front_is_a_subset_of_the_dynamic_one(seed):
    rng, profiles, processors = random_platform(seed)
    static_power_w = rng.choice([0.1, 1, 10])
    for size, by_enumeration in enumerate_fronts(profiles, processors, static_power_w).items():
        request = Request(size, processors, static_power_w)
        dynamic = dict(pairs(solver.front(profiles, Request(size, processors))))
        least_total = solver.plan(profiles, request, Goal(minimize="energy"))
        for time_s, energy_j in [
            *pairs(solver.front(profiles, request)),
            (least_total.time_s, least_total.dynamic_energy_j),
            # Enumeration ranks by total energy directly, so it does not take the proposition for granted.
            *((time_s, total_j - static_power_w * time_s) for time_s, total_j, _ in by_enumeration),
        ]:
            assert dynamic[time_s] == pytest.approx(energy_j, abs=1e-9)
