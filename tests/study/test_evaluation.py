"""The study's figures, against the paper's formulas applied to plain enumeration."""

from statistics import fmean

import pytest

from hetopt.errors import Infeasible, LimitExceeded
from hetoptd.profiles import Profile, read_profiles
from hetoptd.solver import Limits, platform_of
from hetoptd.study.evaluation import default_sizes, evaluate, summarise
from tests.support.baselines import enumerate_balanced
from tests.support.commands import PAPER_EXAMPLE
from tests.support.needs import measured_data
from tests.support.reference import enumerate_fronts, random_platform


def gain(worse, better):
    if worse == pytest.approx(better):
        return 0
    return (worse - better) / better * 100 if better else None


def figures_by_enumeration(profiles, processors, static_power_w):
    fronts = enumerate_fronts(profiles, processors, static_power_w)
    dynamic_fronts = enumerate_fronts(profiles, processors)
    for size, (_, _, balanced_s, balanced_j) in sorted(enumerate_balanced(profiles, processors).items()):
        front = fronts[size]
        (fastest_s, dearest_j, _), (slowest_s, least_j, _) = front[0], front[-1]
        blind_s, blind_j, _ = dynamic_fronts[size][-1]
        within_time_j = min(energy_j for time_s, energy_j, _ in front if time_s <= fastest_s * 1.05 + 1e-12)
        within_energy_s = min(time_s for time_s, energy_j, _ in front if energy_j <= least_j * 1.05 + 1e-12)
        figures = {
            "front_points": len(front),
            "dynamic_front_points": len(dynamic_fronts[size]),
            "time_gain_percent": gain(balanced_s, fastest_s),
            "energy_gain_percent": gain(balanced_j + static_power_w * balanced_s, least_j),
            "energy_gain_for_5_percent_time": gain(dearest_j, within_time_j),
            "time_gain_for_5_percent_energy": gain(slowest_s, within_energy_s),
            "total_energy_loss_percent": gain(blind_j + static_power_w * blind_s, least_j) if static_power_w else None,
        }
        yield size, figures, [balanced_s / time_s if time_s else None for time_s, _, _ in front]


def assert_matches_enumeration(profiles, processors, static_power_w):
    sizes, figures, ratios = zip(*figures_by_enumeration(profiles, processors, static_power_w), strict=True)
    results = list(evaluate(platform_of(profiles, processors), range(1, 10**6), static_power_w, Limits()))
    assert tuple(result.planned_size for result in results) == sizes
    columns = {name: [row[name] for row in figures] for name in figures[0]}
    for name, column in columns.items():
        assert [getattr(result, name) for result in results] == pytest.approx(column, abs=1e-6), name
    columns["load_imbalance_ratio"] = [ratio for row in ratios for ratio in row]
    found = [point.load_imbalance_ratio for result in results for point in result.points]
    assert found == pytest.approx(columns["load_imbalance_ratio"])
    for name, summary in summarise(results).items():
        known = [value for value in columns[name] if value is not None]
        expected = pytest.approx([min(known), fmean(known), max(known), len(known)], abs=1e-6) if known else None
        assert (summary and list(vars(summary).values())) == expected, name


@pytest.mark.parametrize("static_power_w", [0, 1.5])
@pytest.mark.parametrize("seed", range(18))
def test_matches_enumeration_on_random_platforms(seed, static_power_w):
    _, profiles, processors = random_platform(seed, most_processors=3, most_points=10)
    assert_matches_enumeration(profiles, processors, static_power_w)


def test_matches_enumeration_on_the_papers_example():
    profiles = read_profiles(PAPER_EXAMPLE)
    assert_matches_enumeration(profiles, tuple((name, 1) for name in profiles), 2)


def test_matches_enumeration_on_real_measurements():
    profiles = read_profiles(measured_data("training") / "profiles.csv")
    assert_matches_enumeration(profiles, (("a40", 1), ("v100", 1)), 0)


def test_default_sizes_are_even_steps_in_the_profiles_unit():
    platform = platform_of({"a": Profile.of([64, 64_000], [1, 2], [1, 2])})
    assert default_sizes(platform) == range(320, 64_001, 320)


@pytest.mark.parametrize(
    ("sizes", "seconds", "error", "cause"),
    [
        (range(10**7, 10**8), None, Infeasible, "the largest is 1000000"),
        (range(1, 10**15), None, LimitExceeded, "1,000,000 sizes"),
        (range(1, 2), 0, LimitExceeded, "the deadline"),
    ],
)
def test_refuses_what_it_cannot_finish(sizes, seconds, error, cause):
    platform = platform_of({"a": Profile.of([1, 10**6], [1, 2], [1, 2])})
    with pytest.raises(error, match=cause):
        list(evaluate(platform, sizes, 0, Limits.within(seconds)))
