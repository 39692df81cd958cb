from dataclasses import replace

import pytest
from pytest import approx

from hetopt.accounting.readings import readings_of
from hetoptd.learning.comparison import windows_behind
from hetoptd.learning.learner import Learner
from hetoptd.learning.scales import MAX_LINKED, Scales
from hetoptd.learning.state import Policy, State
from tests.support.runs import linear_profiles, node, result, run_of

BOTH = result("cpu"), result("gpu")  # 500 J and 1000 J


def factors(pupil):
    return pupil.energy_factors("cpu")[0], pupil.energy_factors("gpu")[0]


def test_a_ranks_own_energy_teaches_its_processor(pupil):
    pupil.learn(result("cpu", energy=1), result("gpu", energy=1.5), repeat=3)
    assert factors(pupil) == approx((1, 1.5), rel=0.01)


@pytest.mark.parametrize(("reading_j", "static_power_w"), [(2500, 100), (3100, 100), (3100, 160), (3100, 220)])
def test_static_power_is_subtracted(pupil, reading_j, static_power_w):
    pupil.learn(*BOTH, nodes=(node(energy_j=reading_j, static_power_w=static_power_w),), repeat=10)
    dynamic_j = reading_j - 10 * static_power_w
    cpu, gpu = factors(pupil)
    assert 500 * cpu + 1000 * gpu == approx(dynamic_j, rel=0.02)
    assert (pupil.revisions == 0) == (dynamic_j == 1500)


def test_plans_that_mix_processors_differently_tell_them_apart(pupil):
    for _ in range(8):
        for cpu, gpu in ((100, 10), (50, 50), (10, 100)):
            reading = node(dynamic_j=1.4 * 10 * cpu + 0.7 * 20 * gpu)
            pupil.learn(result("cpu", cpu), result("gpu", gpu), nodes=(reading,))
    assert factors(pupil) == approx((1.4, 0.7), rel=0.04)


def test_the_rest_goes_to_the_ranks_that_have_no_meter(pupil):
    pupil.learn(result("cpu"), result("gpu", energy=1), nodes=(node(dynamic_j=2000),), repeat=3)
    assert factors(pupil) == approx((2, 1), rel=0.01)


def test_a_surprise_goes_to_the_processor_that_is_uncertain(pupil):
    pupil.learn(*BOTH, nodes=(node(dynamic_j=1500),), repeat=10)
    pupil.learn(result("cpu", time=2), result("gpu"), nodes=(node(dynamic_j=2000),), repeat=10)
    cpu, gpu = factors(pupil)
    assert 500 * cpu + 1000 * gpu == approx(2000, rel=0.03)
    assert (cpu, gpu) == approx((2, 1), rel=0.1)


@pytest.mark.parametrize("factor", [1.4, 100])
def test_a_first_reading_alone_publishes_nothing(pupil, factor):
    pupil.learn(*BOTH, nodes=(node(dynamic_j=1500 * factor),))
    pupil.learn(*BOTH, nodes=(node(dynamic_j=1500),), repeat=10)
    assert pupil.revisions == 0
    pupil.learn(*BOTH, nodes=(node(dynamic_j=1500 * 1.4),), repeat=3)
    assert pupil.revisions == 1


@pytest.mark.parametrize(
    ("reading", "note"),
    [
        (node(dynamic_j=9000, exclusive=False), "to itself"),
        (node(dynamic_j=9000, static_power_w=None), "static power"),
        (node(energy_j=900), "too little"),
        (node(energy_j=0.0), ""),
        (node(), ""),
    ],
)
def test_a_reading_that_cannot_count_teaches_nothing(pupil, reading, note):
    lesson = pupil.learn(*BOTH, nodes=(reading,), repeat=5)
    assert (lesson.held, pupil.revisions) == (False, 0)
    assert note in " ".join(lesson.notes)


def test_zero_joules_are_missing_ones(pupil):
    assert not pupil.learn(result("gpu", energy=0), repeat=5).held
    assert pupil.revisions == 0


def test_a_modelled_energy_follows_the_time_until_a_meter_says_otherwise(pupil_of):
    pupil = pupil_of(linear_profiles(modelled=True))
    pupil.learn(result("gpu", time=1.3), repeat=3)
    assert factors(pupil) == approx((1, 1.3), rel=0.01)
    pupil.learn(result("gpu", time=1.3, energy=2), repeat=3)
    assert factors(pupil) == approx((1, 2), rel=0.01)
    assert pupil.profiles["gpu"].modelled


def test_a_meter_over_very_many_processors_costs_no_square():
    scales, count = Scales(), 10 * MAX_LINKED
    scales.update({"0": 0.5, "1": 0.5}, 0.0, 1e-3)
    scales.update({str(at): 1 / count for at in range(count)}, 0.1, 1e-12)
    assert sum(map(len, scales.covariances.values())) == count
    assert sum(scales.means.values()) / count == approx(0.1, rel=1e-3)


def test_a_reading_of_all_nodes_together_is_recovered_from_the_runs_total():
    run = run_of(result("cpu", node="a"), result("gpu", node="b"), nodes=(node("a"), node("b")))
    assert windows_behind(run, 1500) == list(readings_of(run, 3500))
    assert windows_behind(run, None) == []


def test_relearning_starts_again_for_all_under_one_meter_and_for_no_others():
    base = linear_profiles() | {"fpga": linear_profiles()["gpu"]}
    learner = Learner(base, State(), Policy())
    together = run_of(result("cpu"), result("gpu"), nodes=(node("", 3000),))
    apart = run_of(replace(result("gpu", energy=1.5), processor="fpga"))
    for run in [together, apart] * 3:
        learner.learn(run, 0.0, windows=readings_of(run))
    assert learner.relearn_energy(["gpu"], [])
    factors = [learner.profiles()[name].energies_j[0] / base[name].energies_j[0] for name in base]
    assert factors == approx([1, 1, 1.5], rel=0.02)
    assert not learner.relearn_energy(["fpga"], [(apart, [])] * 3)
