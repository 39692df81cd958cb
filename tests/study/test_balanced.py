"""The load-balanced baseline: least spread among the distributions that keep the most processors busy."""

import pytest

from hetopt.request import Request
from hetoptd.profiles import Profile
from hetoptd.solver import Limits, platform_of
from hetoptd.study import subset_sum
from hetoptd.study.balanced import LeastSpreadSearch
from hetoptd.study.baselines import balanced
from tests.support.baselines import enumerate_balanced
from tests.support.reference import random_platform


def baseline_of(profiles, processors, size, limits=None):
    platform = platform_of(profiles, processors)
    return balanced(LeastSpreadSearch(platform.pool), platform, Request(size, processors), size, limits or Limits())


@pytest.mark.parametrize("seed", range(90))
def test_matches_enumeration_at_every_size(seed, monkeypatch):
    if seed % 5 == 0:
        monkeypatch.setattr(subset_sum, "_QUICK_WORK", 0)  # the ways that large platforms take
    _, profiles, processors = random_platform(seed, most_processors=5, most_points=5)
    for size, expected in enumerate_balanced(profiles, processors).items():
        point = baseline_of(profiles, processors, size).point
        times_s = [time_s for time_s, share in zip(point.times_s, point.shares, strict=True) if share]
        assert sum(point.shares) == size
        assert (len(times_s), max(times_s) - min(times_s), point.time_s, point.dynamic_energy_j) == pytest.approx(
            expected, abs=1e-9
        )


def test_a_thousand_processors_finish_together_where_they_can():
    sizes = range(1, 101)
    profiles = {
        "cpu": Profile.of(sizes, [size * 4 for size in sizes], sizes),
        "gpu": Profile.of(sizes, sizes, sizes),
    }
    point = baseline_of(profiles, (("cpu", 600), ("gpu", 400)), 600 * 10 + 400 * 40).point
    assert point.shares == (10,) * 600 + (40,) * 400


def test_too_little_work_for_all_keeps_as_many_busy_as_it_can():
    point = baseline_of({"cpu": Profile.of([2, 3, 9], [2, 3, 9], [1, 1, 1])}, (("cpu", 1000),), 501).point
    assert point.shares == (3,) + (2,) * 249 + (0,) * 750


def test_huge_sizes_with_no_common_divisor():
    big = 10**12
    profiles = {name: Profile.of([big + 1, 2 * big + 7, 3 * big], [1, 2, 3], [1, 1, 1]) for name in "abc"}
    assert sorted(baseline_of(profiles, (), 5 * big + 15).point.shares) == [big + 1, 2 * big + 7, 2 * big + 7]
    assert sorted(baseline_of(profiles, (), 6 * big).point.shares) == [0, 3 * big, 3 * big]


def test_says_why_there_is_none():
    profiles = {"cpu": Profile.of([2, 5], [1, 2], [1, 1])}
    assert baseline_of(profiles, (("cpu", 2),), 6).reason == "no distribution adds up to 6"
    late = baseline_of(profiles, (("cpu", 2),), 7, Limits.within(0))
    assert late.point is None
    assert "the deadline while looking for the load-balanced distribution" in late.reason
