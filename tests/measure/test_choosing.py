"""What a time budget is spent on, with simulated kernels and a simulated clock."""

import numpy as np
import pytest

from hetopt import Goal
from hetoptd.measure.budget import coverage_of
from hetoptd.measure.forecast import run_seconds
from hetoptd.profiles import Profile, read_profiles
from tests.support.campaigns import Machine, run_campaign, true_cost, worklist_of
from tests.support.needs import measured_data

SIZES = np.arange(64, 4097, 64)
FASTEST = Goal(minimize="time")


def curve(times_s, sizes=SIZES):
    return Profile.of(sizes, times_s, times_s * 100)


def two_lines(slower=3):
    return {"cpu": curve(0.05 + SIZES * slower / 1000), "gpu": curve(0.05 + SIZES / 1000)}


@pytest.mark.parametrize("name", ["gemm", "training"])
def test_a_tenth_of_the_time_gives_plans_near_the_full_campaigns_on_measured_curves(name):
    truth = read_profiles(measured_data(name) / "profiles.csv")
    capacity = sum(int(profile.sizes.max()) for profile in truth.values())
    full, full_s = run_campaign(worklist_of(truth), Machine(truth, 0, start_up_s=1))
    excesses = []
    for seed in (1, 2):
        profiles, _ = run_campaign(worklist_of(truth), Machine(truth, seed, start_up_s=1), full_s / 10)
        for size in range(capacity // 5, capacity, capacity // 10):
            excesses.append(true_cost(truth, profiles, size, FASTEST) / true_cost(truth, full, size, FASTEST) - 1)
    assert np.mean(excesses) < 0.02


@pytest.mark.parametrize("power", [1, 2, 3])
@pytest.mark.parametrize("budget_s", [3, 20, 100])
def test_nothing_is_started_that_overruns_and_little_time_is_left_over(power, budget_s):
    truth = {"cpu": curve(0.05 + 9 * (SIZES / 4096) ** power), "gpu": curve(0.05 + 3 * (SIZES / 4096) ** power)}
    machine = Machine(truth, seed=1, noise=0.01)
    _, spent_s = run_campaign(worklist_of(truth), machine, budget_s)
    assert not machine.was_cut_short
    assert spent_s > 0.75 * budget_s


def test_the_whole_range_comes_before_any_detail():
    truth = two_lines()
    profiles, _ = run_campaign(worklist_of(truth), Machine(truth, seed=1), 70)
    for profile in profiles.values():
        assert (profile.sizes[0], profile.sizes[-1]) == (64, 4096)
        assert len(profile) < 10
        assert not profile.holes


def test_a_slow_processor_does_not_keep_a_fast_one_from_its_large_sizes():
    truth = two_lines(slower=100)
    profiles, _ = run_campaign(worklist_of(truth), Machine(truth, seed=1), 400)
    assert profiles["gpu"].sizes[-1] == 4096
    assert profiles["cpu"].sizes[-1] < 4096


def test_sizes_gather_where_the_profile_is_rough():
    rough = np.where(SIZES > 2048, 1 + 0.3 * np.sin(SIZES / 70), 1)
    truth = {"cpu": curve((5 + SIZES / 1000) * rough)}
    profiles, _ = run_campaign(worklist_of(truth), Machine(truth, seed=1, noise=0.005), 700)
    sizes = profiles["cpu"].sizes
    assert (sizes > 2048).sum() > 1.5 * (sizes <= 2048).sum()


def test_the_fastest_and_the_most_frugal_setting_reach_the_largest_size_and_a_poor_one_gets_little():
    line = 0.05 + SIZES / 1000
    times_s, energies_j = np.concatenate([line * 2, line * 1.3, line]), np.concatenate([line * 3, line, line * 2])
    truth = {
        "gpu": Profile.of(np.tile(SIZES, 3), times_s, energies_j, np.repeat(["a", "frugal", "quick"], 64).tolist())
    }
    profiles, _ = run_campaign(worklist_of(truth), Machine(truth, seed=1), 100)
    sizes = {setting: profiles["gpu"].sizes[rows] for setting, rows in profiles["gpu"].by_setting().items()}
    assert sizes["frugal"][-1] == sizes["quick"][-1] == 4096
    assert sizes["a"].sum() < sizes["quick"].sum() / 5


def test_the_largest_size_that_works_is_closed_in_on_and_only_failures_are_holes():
    truth = two_lines()
    machine = Machine(truth, seed=1, fails=lambda point: point.processor == "gpu" and point.size > 3000)
    profiles, _ = run_campaign(worklist_of(truth), machine, 400)
    assert profiles["gpu"].sizes[-1] == 2944
    assert min(size for size, _ in profiles["gpu"].holes) >= 3008
    assert len(profiles["gpu"].holes) < 10
    assert not profiles["cpu"].holes


def test_more_time_makes_it_surer_and_enough_finishes_all_that_the_spec_asks():
    truth = {"cpu": curve(1 + SIZES[:16] / 1000, SIZES[:16])}
    # So precise that times and energies need different numbers of repetitions.
    worklist, machine = worklist_of(truth, precision=0.02), Machine(truth, seed=1)
    errors = []
    for budget_s in (20, 200, 1e6):
        assert not worklist.is_finished()
        run_campaign(worklist, machine, budget_s)
        errors.append(coverage_of(worklist)[0]["cpu"].typical_error)
    assert worklist.is_finished()
    assert errors == sorted(errors, reverse=True)
    assert coverage_of(worklist)[1] == 0


def test_the_forecast_of_the_rest_is_what_a_campaign_with_no_budget_then_takes():
    truth = two_lines()
    worklist, machine = worklist_of(truth), Machine(truth, seed=1)
    run_campaign(worklist, machine, 300)
    assert coverage_of(worklist)[1] == pytest.approx(run_campaign(worklist, machine)[1], rel=0.1)


def test_a_setting_that_never_ran_is_expected_to_be_as_slow_as_the_slowest():
    spent_s = np.array([[1, 2, np.nan], [3, np.nan, np.nan], [np.nan] * 3])
    assert run_seconds(np.array([1, 2, 4]), spent_s) == pytest.approx(np.array([[1, 2, 4], [3, 6, 12], [3, 6, 12]]))
