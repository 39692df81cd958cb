import threading

import pytest

from hetopt.meters import MeterError
from hetopt.meters.polled import PolledMeter, Sensor


def energy_of(readings, wrap_j=None):
    """Keep a window open until a counter has given all these readings, or has failed for good."""
    left, exhausted = list(readings), threading.Event()

    def read():
        reading = left.pop(0) if len(left) > 1 else exhausted.set() or left[0]
        if reading is None:
            raise MeterError("no answer")
        return reading

    window = PolledMeter(name="m", sensors=[Sensor(read, wrap_j)], counter=True, period_s=0, poll_s=0.001).start()
    exhausted.wait()
    return window.energy().energy_j


def test_one_window_spans_several_wraps():
    assert energy_of([(90 + 40 * at) % 100 for at in range(11)], wrap_j=100) == 400


def test_a_dropped_reading_is_asked_for_again():
    assert energy_of([1, None, None, 4, None, 8]) == 7


def test_a_meter_that_fails_in_the_window_gives_no_energy():
    with pytest.raises(MeterError, match="no answer"):
        energy_of([1, 5, None])
