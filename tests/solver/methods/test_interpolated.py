"""Plans on segments, against plain enumeration of every multiple of the step, and against the other methods."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from hetopt import Infeasible, Request
from hetoptd import solver
from hetoptd.profiles import Profile
from hetoptd.solver.platform import Platform
from tests.support.reference import enumerate_fronts, pick, random_goals, random_platform


@pytest.fixture
def on_segments(monkeypatch):
    """Send even few multiples to the segments."""
    monkeypatch.setattr(Platform, "has_few_shares", property(lambda platform: platform.step is None))


def with_holes(rng, profile):
    measured = set(zip(profile.sizes.tolist(), profile.settings, strict=True))
    holes = {(rng.randint(1, 14), rng.choice(profile.settings)) for _ in range(rng.choice([0, 0, 1, 3]))}
    return replace(profile, holes=tuple(sorted(holes - measured)))


def every_share(profile, step, min_share):
    """(share, setting) -> (time, energy), by the manual's words."""
    points = zip(profile.sizes.tolist(), profile.settings, profile.times_s, profile.energies_j, strict=True)
    shares = {(size, setting): (time_s, energy_j) for size, setting, time_s, energy_j in points}
    if step is not None:
        for setting in set(profile.settings):
            sizes = sorted(size for size, own in shares if own == setting)
            for low, high in pairwise(sizes):
                if not any((size, setting) in profile.holes for size in range(low, high)):
                    for size in range(low + 1, high):
                        ends = zip(shares[low, setting], shares[high, setting], strict=True)
                        shares[size, setting] = tuple(a + (b - a) * (size - low) / (high - low) for a, b in ends)
    return {key: costs for key, costs in shares.items() if key[0] % (step or 1) == 0 and key[0] >= min_share}


def listed(shares):
    times_s, energies_j = zip(*shares.values(), strict=True)
    return Profile.of([size for size, _ in shares], np.round(times_s, 13), energies_j, [name for _, name in shares])


def score(goal, time_s, energy_j):
    return {"time": time_s, "energy": energy_j, "edp": time_s * energy_j}[goal.objective]


def check_point(point, answer, shares):
    assert sum(point.shares) == answer.size
    ranks = zip(answer.processors, point.shares, point.settings, point.times_s, point.energies_j, strict=True)
    for name, share, setting, *costs in ranks if answer.planned_size == answer.size else ():
        assert costs == pytest.approx(shares[name][share, setting] if share else (0, 0), abs=1e-12)


@pytest.mark.parametrize("seed", range(105))
def test_every_goal_and_the_front_equal_enumeration(on_segments, seed):
    rng, profiles, processors = random_platform(
        seed, most_processors=3, most_points=5, largest=14 - 12 * (seed % 7 == 5)
    )
    profiles = {name: with_holes(rng, profiles[name]) for name, _ in processors}
    step, min_share = rng.choice([(1, 0), (1, 0), (2, 0), (1, 1), (1, 4), (3, 2), (None, 1), (None, 3)])
    static_power_w = rng.choice([0, 0, 0.7, 3])
    shares = {name: every_share(profile, step, min_share) for name, profile in profiles.items()}
    if not all(shares.values()):
        return
    grids = {name: listed(own) for name, own in shares.items()}
    fronts = enumerate_fronts(grids, processors, static_power_w, may_idle=not min_share)
    least = min_share * sum(count for _, count in processors) or 1
    for size in {rng.randint(least, max(fronts)) for _ in range(4)}:
        request = Request(size, processors, static_power_w, step, min_share=min_share)
        expected = fronts[planned_size := min(each for each in fronts if each >= size)]
        front = solver.front(profiles, request)
        assert (front.planned_size, front.proved) == (planned_size, True)
        # Times that differ only by rounding are one time to the enumeration.
        found = {round(point.time_s, 13): point.total_energy_j for point in front.points}
        assert list(found.items()) == [pytest.approx(point[:2], abs=1e-9) for point in expected]
        for goal in random_goals(rng, expected):
            if (best := pick(expected, goal)) is None:
                with pytest.raises(Infeasible):
                    solver.plan(profiles, request, goal)
                continue
            plan = solver.plan(profiles, request, goal)
            assert plan.proved
            assert min(plan.shares) >= min_share
            assert score(goal, plan.time_s, plan.total_energy_j) == pytest.approx(score(goal, *best[:2]), abs=1e-9)
            if goal.objective == "energy" and not static_power_w:
                assert plan.time_s == pytest.approx(best[0])
            check_point(plan, plan, shares)
