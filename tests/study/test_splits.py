import pytest

from hetopt.errors import Infeasible
from hetopt.request import Request
from hetoptd.planning.even import even_split
from hetoptd.profiles import Profile
from hetoptd.solver import platform_of
from hetoptd.study.splits import proportional_split


def linear(pace, sizes=range(10, 1001, 10)):
    return Profile.of(sizes, [size * pace for size in sizes], [size * 2 for size in sizes])


PAIR = {"cpu": linear(3), "gpu": linear(1)}


def test_a_split_by_speed_is_in_the_profiles_unit_and_counts_static_power():
    point = proportional_split(platform_of(PAIR, (("gpu", 3),)), Request(100, static_power_w=5))
    assert (point.shares, point.time_s, point.estimated) == ((40, 30, 30), 40, False)
    assert (point.dynamic_energy_j, point.total_energy_j) == (200, 400)


def test_shares_add_up_to_a_size_off_the_grid():
    point = proportional_split(platform_of(PAIR, (("gpu", 2),)), Request(33))
    assert (point.shares, point.estimated) == ((13, 20), True)


def test_with_less_work_than_processors_some_idle():
    assert proportional_split(platform_of(PAIR, (("gpu", 1000),)), Request(20)).shares == (10, 10) + (0,) * 998


def test_an_even_split_is_equal_whatever_sizes_were_measured_and_counts_static_power():
    point = even_split(platform_of(PAIR, (("cpu", 1), ("gpu", 2))), Request(100, static_power_w=5))
    assert (point.shares, point.estimated) == ((34, 33, 33), True)
    assert (point.time_s, point.dynamic_energy_j, point.total_energy_j) == pytest.approx((102, 200, 710))
    assert not even_split(platform_of(PAIR), Request(100)).estimated


def test_a_share_runs_at_its_fastest_setting_and_is_interpolated_if_need_be():
    profiles = {"gpu": Profile.of([1, 5, 1, 5], [2, 10, 1, 5], [1, 1, 4, 8], ["eco", "eco", "max", "max"])}
    point = even_split(platform_of(profiles, (("gpu", 2),)), Request(6))
    assert (point.settings, point.time_s, point.dynamic_energy_j, point.estimated) == (("max", "max"), 3, 12, True)


def test_a_split_by_speed_finishes_together_on_linear_profiles():
    point = proportional_split(platform_of(PAIR, (("cpu", 400), ("gpu", 600))), Request(400 * 100 + 600 * 300))
    assert point.shares == (100,) * 400 + (300,) * 600
    assert set(point.times_s) == {300}


@pytest.mark.parametrize(
    ("split", "profiles", "step", "reason"),
    [
        (even_split, PAIR | {"cpu": linear(3, [10, 20])}, None, "cpu would get 500, outside its measured 10 to 20"),
        (proportional_split, PAIR | {"cpu": linear(0)}, None, "cpu takes no time at size 500, so it has no speed"),
        (even_split, PAIR | {"cpu": linear(3, [600, 700])}, None, "cpu would get 500, outside its measured 600 to 700"),
        (proportional_split, PAIR | {"cpu": linear(3, [10, 20])}, 100, "cpu was measured at no multiple of the step"),
    ],
)
def test_says_why_there_is_none(split, profiles, step, reason):
    with pytest.raises(Infeasible, match=reason):
        split(platform_of(profiles, (), step), Request(1000))
