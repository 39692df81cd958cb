"""A meter made of sensors that are read in the background: power to integrate it, counters to see every wrap."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hetopt.meters.interface import Energy, MeterError, Window, checked
from hetopt.meters.samples import Sample, integral, unwrapped

COUNTER_POLL_S = 1.0
# A busy management controller drops the odd request. More failures in a row than this spoil the window.
MAX_MISSES = 2


@dataclass(frozen=True)
class Sensor:
    """`read` returns joules or watts, or raises `MeterError`. A counter may start again from zero at `wrap_j`."""

    read: Callable[[], float]
    wrap_j: float | None = None


@dataclass(frozen=True, kw_only=True)
class PolledMeter:
    """The sum of sensors that are all energy counters, or all power readings."""

    name: str
    sensors: Sequence[Sensor]
    counter: bool
    period_s: float
    poll_s: float
    release: Callable[[], object] = lambda: None

    def read(self) -> list[Sample]:
        values = [sensor.read() for sensor in self.sensors]
        for value in values:
            if not 0 <= value < math.inf:
                raise MeterError(f"{self.name} reads {value}, which is no energy or power; check the sensor")
        now_s = time.monotonic()
        return [(now_s, value) for value in values]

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
            self._take()
        if self._error is None:
            self._take()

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
        series = list(zip(*self._readings, strict=True))
        if meter.counter:
            totals = (unwrapped(meter.name, each, s.wrap_j) for each, s in zip(series, meter.sensors, strict=True))
            energy = Energy(sum(total[-1][1] for total in totals), series[0][-1][0] - series[0][0][0])
        else:
            joules = sum(integral(each, self._start_s, self._end_s) for each in series)
            energy = Energy(joules, self._end_s - self._start_s)
        return checked(meter.name, energy, meter.period_s)
