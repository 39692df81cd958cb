import math
import random
from functools import reduce

import pytest
from scipy import stats

from hetoptd.measure.estimate import StoppingRule, Tally
from hetoptd.measure.forecast import seconds_left

RULE = StoppingRule(confidence=0.95, precision=0.1, least=3, most=10, time_cap_s=100)


def tally(values, each_s=1):
    return reduce(lambda so_far, value: so_far.plus(value, each_s), values, Tally())


def test_the_interval_is_two_sided():
    # From a table: the 0.975 quantile for four degrees of freedom is 2.776, and the 0.95 one 2.132.
    assert tally([8, 9, 10, 11, 12]).half_width(0.95) == pytest.approx(2.776 * math.sqrt(2.5 / 5), rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_the_running_form_keeps_its_digits(seed):
    rng = random.Random(seed)
    values = [1e6 + rng.gauss(0, 0.01) for _ in range(rng.randrange(2, 40))]
    interval = stats.ttest_1samp(values, 0).confidence_interval(0.99)
    assert tally(values).half_width(0.99) == pytest.approx((interval.high - interval.low) / 2, rel=1e-5)


@pytest.mark.parametrize(
    ("values", "each_s", "enough"),
    [
        ([5, 5], 1, False),
        ([5, 5, 5], 1, True),
        ([4, 5, 6], 1, False),
        ([4, 6] * 5, 1, True),
        ([4, 5, 6], 40, True),
        ([4, 5], 400, False),
    ],
    ids=["too few", "precise", "imprecise", "the most", "the time cap", "the least outranks the cap"],
)
def test_repeating_stops_at_the_precision_or_a_cap(values, each_s, enough):
    assert RULE.enough(tally(values, each_s)) is enough


def test_the_forecast_follows_the_growth_of_cost_with_size():
    assert seconds_left({}, {1: 0}) is None
    assert seconds_left({1: 12}, {1: 0.5, 2: 0}) == 18
    assert seconds_left({1: 12, 2: 14}, {1: 1, 2: 0.5, 3: 0, 10: 0}) == pytest.approx(7 + 16 + 30)
