import random

import pytest

from hetopt.meters import MeterError
from hetopt.meters.samples import around, integral, unwrapped, value_at


@pytest.mark.parametrize("seed", range(20))
def test_unwrapping_recovers_the_energy_over_many_wraps(seed):
    rng = random.Random(seed)
    totals = [rng.randrange(1000)]
    for _ in range(100):
        totals.append(totals[-1] + rng.randrange(500))
    samples = [(float(at), total % 1000) for at, total in enumerate(totals)]
    assert [energy for _, energy in unwrapped("m", samples, 1000)] == [total - totals[0] for total in totals]


def test_a_fall_is_no_wrap_unless_the_range_is_known():
    with pytest.raises(MeterError, match=r"fell from 990 J to 5 J.*give the meter's wrap"):
        unwrapped("m", [(0, 990), (1, 5)], None)


def test_a_reset_is_not_taken_for_a_wrap():
    with pytest.raises(MeterError, match="reset and not a wrap"):
        unwrapped("m", [(0, 300), (1, 5)], 1000)


def test_power_is_integrated_to_the_edges_of_the_window():
    ramp = [(0, 0), (10, 100), (20, 100)]
    assert integral(ramp, 5, 15) == 375 + 500
    assert integral(ramp, 20, 22) == 200
    assert value_at(ramp, 2.5) == 25


def test_a_window_needs_one_sample_on_each_side():
    samples = [(at, 0) for at in range(10)]
    assert [at for at, _ in around(samples, 2.5, 4.5)] == [2, 3, 4, 5]
    assert [at for at, _ in around(samples, 2, 4)] == [2, 3, 4]
