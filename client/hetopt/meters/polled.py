"""A meter made of sensors that are read in the background: power to integrate it, counters to see every wrap."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hetopt.meters.coverage import Covered
from hetopt.meters.interface import UNKNOWN_POWER_W, Energy, MeterError, Window, checked
from hetopt.meters.samples import Sample, integral, unwrapped

COUNTER_POLL_S = 1.0
# A busy management controller drops the odd request. More failures in a row than this spoil the window.
MAX_MISSES = 2
# A launch's window can last for days, so after this many readings only their sum is kept.
_READINGS_KEPT = 1000


@dataclass(frozen=True)
class Sensor:
    """`read` returns joules or watts, or raises `MeterError`. A counter may start again from zero at `wrap_j`."""

    read: Callable[[], float | Sequence[float]]
    wrap_j: float | None = None
    names: Sequence[str] = ("",)
    """One for each number that `read` returns."""
    may_rest: bool = False
    """The counter may stand still while others run, because what it sees can be switched off."""


def as_sequence(reading: float | Sequence[float]) -> Sequence[float]:
    return reading if isinstance(reading, Sequence) else [reading]


@dataclass(frozen=True, kw_only=True)
class PolledMeter:
    """The sum of sensors that are all energy counters, or all power readings."""

    name: str
    sensors: Sequence[Sensor]
    counter: bool
    period_s: float
    poll_s: float
    release: Callable[[], object] = lambda: None
    covers: Sequence[Covered] = ()

    def read(self) -> list[Sample]:
        values = [value for sensor in self.sensors for value in self._values_of(sensor)]
        for value in values:
            if not self.counter and UNKNOWN_POWER_W <= value < math.inf:
                raise MeterError(f"{self.name} reads {value:.0f} W, which stands for unknown; use another meter")
            if not 0 <= value < math.inf:
                raise MeterError(f"{self.name} reads {value}, which is no energy or power; check the sensor")
        now_s = time.monotonic()
        return [(now_s, value) for value in values]

    def _values_of(self, sensor: Sensor) -> Sequence[float]:
        values = as_sequence(sensor.read())
        if len(values) != len(sensor.names):
            raise MeterError(f"{self.name} gave {len(sensor.names)} readings at first, and now {len(values)}; check it")
        return values

    def tried(self) -> "PolledMeter":
        """Read once, so that a meter that cannot work says so before any work is done."""
        try:
            self.read()
        except MeterError:
            self.close()
            raise
        return self

    def start(self) -> Window:
        return _PolledWindow(self)

    def close(self) -> None:
        self.release()


class _PolledWindow:
    """A counter is read at the very ends. Power is only read in the background, since a reading can take a second."""

    def __init__(self, meter: PolledMeter) -> None:
        self._meter = meter
        self._readings = [meter.read()] if meter.counter else []
        self._error: MeterError | None = None
        self._stopped = threading.Event()
        self._start_s = self._end_s = time.monotonic()
        # The joules of each of the sensors' numbers up to `_summed_s`, whose readings have been dropped.
        self._summed_j = [0.0 for sensor in meter.sensors for _ in sensor.names]
        if meter.counter:
            self._start_s = self._readings[0][0][0]
        self._summed_s = self._start_s
        self._thread = threading.Thread(target=self._poll, name="hetopt-meter", daemon=True)
        self._thread.start()

    def _take(self) -> None:
        for _ in range(MAX_MISSES + 1):
            try:
                self._readings.append(self._meter.read())
                return
            except MeterError as error:
                failure = error
        self._error = failure

    def _poll(self) -> None:
        if not self._meter.counter:
            self._take()
        while self._error is None and not self._stopped.wait(self._meter.poll_s):
            if len(self._readings) >= _READINGS_KEPT:
                self._sum_up()
            self._take()
        if self._error is None:
            self._take()

    def _sum_up(self) -> None:
        last = self._readings[-1]
        try:
            self._summed_j = self._joules_until(last[0][0])
        except MeterError as error:
            self._error = error
        self._summed_s, self._readings = last[0][0], [last]

    def _joules_until(self, end_s: float) -> list[float]:
        meter, series = self._meter, zip(*self._readings, strict=True)
        if meter.counter:
            counters = zip(series, _counters(meter), strict=True)
            more_j = [unwrapped(name, each, sensor.wrap_j)[-1][1] for each, (name, sensor) in counters]
        else:
            more_j = [integral(each, self._summed_s, end_s) for each in series]
        return [before + more for before, more in zip(self._summed_j, more_j, strict=True)]

    def stop(self) -> None:
        if not self._stopped.is_set():
            self._end_s = time.monotonic()
            self._stopped.set()
            if self._meter.counter:
                self._thread.join()

    def energy(self) -> Energy:
        self.stop()
        self._thread.join()
        if self._error is not None:
            raise self._error
        meter = self._meter
        end_s = self._readings[-1][0][0] if meter.counter else self._end_s
        joules, duration_s = self._joules_until(end_s), end_s - self._start_s
        energy = checked(meter.name, Energy(sum(joules), duration_s), meter.period_s)
        # Each counter is checked too, since the others would hide one that is stuck.
        for rise_j, (name, sensor) in zip(joules, _counters(meter), strict=True):
            if meter.counter and not sensor.may_rest:
                checked(name, Energy(rise_j, duration_s), meter.period_s)
        return energy


def _counters(meter: PolledMeter) -> list[tuple[str, Sensor]]:
    return [(name or meter.name, sensor) for sensor in meter.sensors for name in sensor.names]
