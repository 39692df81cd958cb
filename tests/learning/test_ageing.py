import pytest
from pytest import approx

from tests.support.runs import result

PASSED_OVER = result("cpu"), result("gpu", 0)


@pytest.fixture
def pupil(pupil_of):
    return pupil_of(stale_after_runs=10)


def test_a_slow_processor_that_is_no_longer_chosen_goes_stale_and_ages_back(pupil):
    pupil.learn(result("gpu", time=4), repeat=3)
    pupil.learn(*PASSED_OVER, repeat=9)
    assert (pupil.described("gpu").stale, pupil.time_factors("gpu")[0]) == (False, approx(4))
    pupil.learn(*PASSED_OVER)
    assert (pupil.described("gpu").stale, pupil.time_factors("gpu")[0]) == (True, approx(2))
    assert not pupil.described("cpu").stale
    pupil.learn(*PASSED_OVER, repeat=200)
    assert pupil.time_factors("gpu")[0] == 1
    assert pupil.revisions == 1 + 8  # halvings, until the factor is within the tolerance


def test_one_run_that_finds_it_still_slow_restores_the_factor(pupil):
    pupil.learn(result("gpu", time=4), repeat=3)
    pupil.learn(*PASSED_OVER, repeat=30)
    pupil.learn(result("gpu", 20, time=4))
    assert (pupil.described("gpu").stale, pupil.time_factors("gpu")[0]) == (False, approx(4))


def test_a_processor_that_has_recovered_is_believed(pupil):
    pupil.learn(result("gpu", time=4), repeat=3)
    pupil.learn(result("gpu", 40, time=4))
    pupil.learn(*PASSED_OVER, repeat=30)
    pupil.learn(result("gpu"), repeat=3)
    assert pupil.time_factors("gpu") == approx([1] * 10, rel=0.01)


@pytest.mark.parametrize(("factor", "later"), [(0.5, result("cpu")), (4, result("gpu", time=None))])
def test_a_fast_processor_and_one_in_use_keep_their_factors(pupil, factor, later):
    pupil.learn(result("gpu", time=factor), repeat=3)
    pupil.learn(later, repeat=50)
    assert (pupil.revisions, pupil.time_factors("gpu")[0]) == (1, approx(factor))


def test_a_point_that_plans_avoid_ages_too(pupil):
    pupil.learn(result("gpu", 50, time=1.5), repeat=3)
    pupil.learn(result("gpu", 40), repeat=21)
    assert pupil.time_factors("gpu")[4] == approx(1.5**0.5, rel=0.01)
    pupil.learn(result("gpu", 40), repeat=400)
    assert pupil.time_factors("gpu")[4] == approx(1)
    pupil.learn(result("gpu", 50, time=1.5))
    assert pupil.time_factors("gpu")[4] == approx(1.5, rel=0.01)
