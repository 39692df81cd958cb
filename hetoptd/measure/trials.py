"""One repetition: all kernels together for their times, or some of them under the meters for their energy."""

import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from hetopt.meters import Energy, MeterError
from hetoptd.measure.meters import CampaignMeter
from hetoptd.measure.spec import GridPoint
from hetoptd.measure.worker import KernelRun, Worker, answering

# Short kernels are repeated until they have run for this many of the meter's periods.
FILL_PERIODS = 5
# What is left of total minus static energy below this fraction of the total is rounding.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class MeteredRuns:
    """The dynamic energy of one run of each point, and their last outcomes.

    There is no energy if any of them failed, or has neither a meter nor a report of its own.
    """

    outcomes: Mapping[GridPoint, KernelRun]
    energy_j: float | None


class Trials:
    def __init__(self, workers: Mapping[str, Worker], meters: Mapping[str, CampaignMeter]) -> None:
        self._workers = workers
        self._meters = meters
        self._last_wall_s: dict[GridPoint, float] = {}
        self.reports_energy: dict[str, bool] = {}
        """For each processor whose kernel has run well, whether it has ever reported its own energy."""

    def together(self, points: Sequence[GridPoint], timed: Collection[GridPoint] = ()) -> dict[GridPoint, KernelRun]:
        """Start one point of each processor at once, and return each one's first outcome.

        In a real run all processors are busy to the end. So one that finishes early starts again, unmeasured, while
        a point in `timed` still has long to go, judging by its last run.
        """
        self._prepare(points)
        running = {self._workers[point.processor]: point for point in points}
        outcomes: dict[GridPoint, KernelRun] = {}
        start_s = time.monotonic()
        for worker, point in running.items():
            worker.start_kernel(point)
        while running:
            finished = answering(running)
            assert finished is not None
            point, outcome = running[finished], finished.outcome()
            outcomes.setdefault(point, outcome)
            if not (outcome.failure or self.reports_energy.get(point.processor)):
                self.reports_energy[point.processor] = outcome.energy_j is not None
            awaited_s = max((self._last_wall_s.get(other, 0) for other in timed if other not in outcomes), default=0)
            if not outcome.failure and start_s + awaited_s - time.monotonic() > outcome.wall_s / 2:
                finished.start_kernel(point)
            else:
                del running[finished]
        self._last_wall_s = {point: outcome.wall_s for point, outcome in outcomes.items() if not outcome.failure}
        return outcomes

    def metered(self, points: Sequence[GridPoint]) -> MeteredRuns:
        """Run the points at once, with nothing else. An energy that kernels report is preferred to the meters'."""
        self._prepare(points)
        known = (self._meters[point.processor] for point in points if point.processor in self._meters)
        meters = list({meter.reader: meter for meter in known}.values())
        period_s = max((meter.period_s for meter in meters), default=0.0)

        # A meter lags. A period of rest on each side keeps earlier work out of the window and all of this work in it.
        time.sleep(period_s)
        for meter in meters:
            meter.reader.ask("start_window")
        time.sleep(period_s)
        rounds, until_s = 0, time.monotonic() + FILL_PERIODS * period_s
        while True:
            outcomes = self.together(points)
            rounds += 1
            reported = [outcome.energy_j for outcome in outcomes.values() if outcome.energy_j is not None]
            failed = any(outcome.failure for outcome in outcomes.values())
            complete = len(reported) == len(points)
            if failed or complete or any(point.processor not in self._meters for point in points):
                for meter in meters:
                    with suppress(MeterError):
                        meter.reader.ask("end_window")
                return MeteredRuns(outcomes, sum(reported) if complete and not failed else None)
            if time.monotonic() >= until_s:
                break
        time.sleep(period_s)

        for meter in meters:
            meter.reader.send("end_window")
        return MeteredRuns(outcomes, sum(_dynamic_j(meter) for meter in meters) / rounds)

    def _prepare(self, points: Sequence[GridPoint]) -> None:
        for point in points:
            self._workers[point.processor].prepare(point)


def _dynamic_j(meter: CampaignMeter) -> float:
    energy = Energy(**meter.reader.receive())
    dynamic_j = energy.dynamic_j(meter.static_power_w)
    return dynamic_j if abs(dynamic_j) > _ROUNDING * energy.energy_j else 0.0
