from itertools import pairwise

import pytest

from hetopt import Request
from hetoptd import solver
from hetoptd.learning.ration import Ration
from tests.support.simulation import SIZE, SimulatedPlatform


def test_small_moves_come_ever_further_apart_and_a_large_one_at_once():
    ration = Ration()
    assert [run for run in range(200) if ration.take(0.03, run)] == [0, 2, 10, 42, 170]
    assert [ration.take(move, 200) for move in (0.03, 0.2, 0.2, 0.03, 0.03)] == [False, True, True, True, False]


def test_the_ration_comes_back_with_time():
    ration = Ration()
    taken = [run for run in range(2000) if ration.take(0.03, run)]
    assert max(later - earlier for earlier, later in pairwise(taken)) <= 128
    assert min(later - earlier for earlier, later in zip(taken, taken[5:], strict=False)) >= 200


@pytest.mark.parametrize("seed", range(5))
def test_noise_in_the_uploaded_points_does_not_keep_rebuilding_fronts(pupil_of, seed):
    """On the simulated platform."""
    platform = SimulatedPlatform(seed)
    pupil, plan = pupil_of(platform.measured_once()), None
    for _ in range(200):
        plan = plan or solver.plan(pupil.profiles, Request(SIZE))
        if pupil.learn(*platform.run("app", plan).ranks).changed:
            plan = None
    assert 1 <= pupil.revisions <= 5
