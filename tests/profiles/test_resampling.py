import math

import pytest

from hetopt.errors import LimitExceeded
from hetoptd.profiles import Profile, resample, resampled_count


def test_interpolates_onto_multiples_within_the_measured_range():
    sampled = resample(Profile.of([3, 13], [1, 11], [30, 10], modelled=True), 4)
    assert sampled.sizes.tolist() == [4, 8, 12]
    assert (sampled.times_s.tolist(), sampled.energies_j.tolist()) == ([2, 6, 10], [28, 20, 12])
    assert (sampled.repetitions.tolist(), sampled.modelled) == ([0, 0, 0], True)


def test_measured_points_are_kept_exactly():
    profile = Profile.of([3, 7, 9], [0.1, 1e9, 1 / 3], [0.7, 0.2, 0], None, [5, 6, 7], time_ci_s=[0.01, 0.02, 0.03])
    sampled = resample(profile, 3)
    assert (sampled.times_s[::2].tolist(), sampled.energies_j[::2].tolist()) == ([0.1, 1 / 3], [0.7, 0])
    assert sampled.repetitions.tolist() == [5, 0, 7]
    assert sampled.time_ci_s.tolist() == pytest.approx([0.01, math.nan, 0.03], nan_ok=True)


def test_each_setting_has_its_own_line_and_range(points):
    profile = Profile.of([2, 6, 3, 5, 7], [2, 6, 30, 50, 1], [1] * 5, ["fast", "fast", "slow", "slow", "odd"])
    expected = [(2, 2, 1, "fast"), (4, 4, 1, "fast"), (4, 40, 1, "slow"), (6, 6, 1, "fast")]
    assert [point[1:] for point in points({"": resample(profile, 2)})] == expected
    assert resampled_count(profile, 2) == 4


@pytest.mark.parametrize("step", [4, 10**15])
def test_no_multiple_in_range_gives_none(step):
    assert resample(Profile.of([5, 7], [1, 1], [1, 1]), step) is None


def test_an_absurd_number_of_points_is_refused_before_any_is_made():
    with pytest.raises(LimitExceeded, match="1,000,000,000,000,000 points"):
        resample(Profile.of([1, 10**15], [1, 2], [1, 2]), 1)
