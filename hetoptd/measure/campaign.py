"""Working through the worklist, size by size: times with all processors running, then energies one at a time.

With a time budget, the same is done for one experiment after another, in the order that `budget` gives.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Protocol

from hetopt.errors import BadInput
from hetoptd.measure.budget import spend
from hetoptd.measure.choosing import Experiment
from hetoptd.measure.conditions import SampleSeries
from hetoptd.measure.meters import CampaignMeter, check_meters_apart, open_meters
from hetoptd.measure.spec import GridPoint
from hetoptd.measure.trials import Trials
from hetoptd.measure.worker import KernelRun, OutOfTime, Worker, answering
from hetoptd.measure.worklist import Worklist

# One failure may be an accident, or the signal that also ends the campaign.
FAILURES_FOR_A_HOLE = 2
LAUNCHER_PATIENCE_S = 10.0
ENERGY_SOURCES = "add a meter (see hetopt meters), or have the kernel write energy_j to $HETOPT_RESULT_FILE"


class Observer(Protocol):
    """Told between measurements, never during one."""

    def doing(self, what: str) -> None: ...

    def advanced(self, size: int, spent_s: float) -> None: ...

    def warn(self, message: str) -> None: ...


class NotRestored(BadInput):
    """All is measured, but a `restore` has failed. `meters` is what `measure` would have returned."""

    def __init__(self, message: str, meters: dict[str, CampaignMeter]) -> None:
        super().__init__(message)
        self.meters = meters


class Interrupted(KeyboardInterrupt):
    """`meters` has those that were open by then."""

    def __init__(self, meters: dict[str, CampaignMeter]) -> None:
        super().__init__()
        self.meters = meters


def measure(worklist: Worklist, observer: Observer, deadline_s: float | None = None) -> dict[str, CampaignMeter]:
    """Add to the journal whatever the worklist still wants. Return the meter of each processor that has one.

    With a deadline, on the monotonic clock, add what serves best until then, and end a kernel that runs past it.
    """
    for name, processor in worklist.spec.processors.items():
        if processor.apply_setting and not processor.restore:
            observer.warn(f"{name} has apply_setting but no restore, so its last setting will outlast the campaign")
    meters: dict[str, CampaignMeter] = {}
    try:
        with _workers(worklist, observer) as workers:
            for worker in workers.values():
                worker.deadline_s = math.inf if deadline_s is None else deadline_s
            observer.doing("starting")
            nodes = {name: _node_of(worker, observer) for name, worker in workers.items()}
            observer.doing("reading the meters at rest")
            meters = open_meters(worklist.spec, workers, nodes, worklist.journal, worklist.conditions)
            if worklist.parallel:
                check_meters_apart(meters)
            campaign = Campaign(worklist, Trials(workers, meters), observer)
            if deadline_s is None:
                campaign.measure_all()
            else:
                spend(worklist, campaign.carry_out, lambda: deadline_s - time.monotonic())
            failed = [name for name, worker in workers.items() if not worker.restore()]
    except OutOfTime:
        # The agents were dismissed in the midst of their work, and restored the settings as they left.
        failed = [name for name, worker in workers.items() if worker.failed_to_restore]
    except KeyboardInterrupt:
        raise Interrupted(meters) from None
    if failed:
        raise NotRestored(f"restore failed for {', '.join(failed)}; undo the last setting by hand", meters)
    return meters


@contextmanager
def _workers(worklist: Worklist, observer: Observer) -> Iterator[dict[str, Worker]]:
    journal, workers = worklist.journal, {}
    with ExitStack() as closing, ExitStack() as dismissing:
        for name, processor in worklist.spec.processors.items():
            workers[name] = Worker(
                name,
                processor,
                worklist.spec.timeout_s,
                journal.path.parent,
                journal.fileno(),
                observer.warn,
                hides_gpus=worklist.spec.names_gpus,
            )
            closing.callback(workers[name].close)
            dismissing.callback(workers[name].dismiss)
        yield workers


def _node_of(worker: Worker, observer: Observer) -> str:
    if worker.processor.launcher and not answering([worker], LAUNCHER_PATIENCE_S):
        observer.warn(
            f"{worker.name} is waiting for its launcher ({worker.last_error_line or 'which says nothing'}); "
            "all processors need their resources at the same time"
        )
    return str(worker.receive()["node"])


class Campaign:
    def __init__(
        self, worklist: Worklist, trials: Trials, observer: Observer, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._clock = clock
        self._worklist = worklist
        self._trials = trials
        self._observer = observer
        self._warmups: Counter[SampleSeries] = Counter()
        self._failures: Counter[SampleSeries] = Counter()
        self._failed_background: set[GridPoint] = set()
        self._padded: set[str] = set()

    def measure_all(self) -> None:
        for size in self._worklist.points:
            self._measure(size)

    def carry_out(self, experiment: Experiment) -> float:
        """Return the seconds for which kernels and meters ran."""
        worklist, journal = self._worklist, self._worklist.journal
        # Of a point's time and energy, the one that is behind catches up, since only both make a figure.
        targets = {}
        for point in experiment.points:
            counts = [journal.tally(series).count for series in worklist.series_of(point) if worklist.wanted(series)]
            targets[point] = min(counts, default=0) + experiment.repetitions

        def is_due(point: GridPoint) -> bool:
            series = worklist.conditions.time(point)
            return worklist.wanted(series) and journal.tally(series).count < targets[point]

        # Other sizes and settings have run since, so each experiment warms up anew.
        self._warmups.clear()
        running_s, warm = 0.0, set(filter(is_due, experiment.points))
        while timed := {point.processor: point for point in experiment.points if is_due(point)}:
            others = (point for point in (*experiment.points, *experiment.background) if point.processor not in timed)
            fit = [point for point in others if not worklist.failure(point) and point not in self._failed_background]
            running_s += self._time_once(timed, fit)
        for point in experiment.points:
            if worklist.measures_energy(point.processor):
                series = worklist.conditions.energy(point)
                # The runs for its time have just warmed it up.
                self._warmups[series] = worklist.spec.warmup if point in warm else 0
                before_s = journal.tally(series).spent_s
                self._take_energy(series, [point], f"energy of {point}", most=targets[point])
                running_s += journal.tally(series).spent_s - before_s
        return running_s

    def _measure(self, size: int) -> None:
        worklist = self._worklist
        self._take_times(size)
        for point in worklist.points[size]:
            if worklist.measures_energy(point.processor):
                self._take_energy(worklist.conditions.energy(point), [point], f"energy of {point}")
        if size in worklist.parallel:
            self._take_energy(
                worklist.conditions.parallel(size), worklist.parallel[size], f"energy of all at size {size}"
            )

    def _take_times(self, size: int) -> None:
        while timed := self._next_to_time(size):
            others = (self._background(name, size) for name in self._worklist.spec.processors if name not in timed)
            self._time_once(timed, list(filter(None, others)))

    def _time_once(self, timed: Mapping[str, GridPoint], background: Sequence[GridPoint]) -> float:
        """Return the seconds of the longest kernel."""
        worklist, size = self._worklist, max(point.size for point in timed.values())
        self._observer.doing(f"times at size {size}")
        start_s = self._clock()
        outcomes = self._trials.together([*timed.values(), *background], timed.values())
        # When one kernel fails, the others ran without its contention.
        spoiled = any(outcome.failure for outcome in outcomes.values())
        for point, outcome in outcomes.items():
            series = worklist.conditions.time(point)
            if point.processor not in timed:
                if outcome.failure:
                    self._failed_background.add(point)
            elif outcome.failure:
                self._failed(series, str(point), outcome)
            elif not self._warming(series) and not spoiled:
                time_s = outcome.wall_s if outcome.time_s is None else outcome.time_s
                worklist.journal.add(series, time_s, outcome.wall_s)
        self._observer.advanced(size, self._clock() - start_s)
        return max(outcome.wall_s for outcome in outcomes.values())

    def _next_to_time(self, size: int) -> dict[str, GridPoint]:
        timed: dict[str, GridPoint] = {}
        for point in self._worklist.points[size]:
            if point.processor not in timed and self._worklist.wanted(self._worklist.conditions.time(point)):
                timed[point.processor] = point
        return timed

    def _background(self, processor: str, size: int) -> GridPoint | None:
        """What a processor with nothing left to time runs, so that the others still feel it: its nearest point."""
        worklist = self._worklist
        points = worklist.spec.points(processor)
        # Of its points at one size the last comes first, since that setting is the one in force.
        for _, point in sorted(enumerate(points), key=lambda entry: (abs(entry[1].size - size), -entry[0])):
            tried = point == points[0] or worklist.journal.tally(worklist.conditions.time(point)).count
            if tried and not worklist.failure(point) and point not in self._failed_background:
                return point
        return None

    def _take_energy(
        self, series: SampleSeries, points: Sequence[GridPoint], what: str, most: float = math.inf
    ) -> None:
        while self._worklist.wanted(series) and self._worklist.journal.tally(series).count < most:
            self._observer.doing(what)
            start_s = self._clock()
            if lacking := next((point for point in points if self._has_no_source(point.processor)), None):
                self._mark_as_only_times(lacking)
                return
            if self._warming(series):
                outcomes: Mapping[GridPoint, KernelRun] = self._trials.together(points)
            else:
                metered = self._trials.metered(points)
                outcomes = metered.outcomes
                if metered.energy_j is not None:
                    self._worklist.journal.add(series, metered.energy_j, self._clock() - start_s)
                    self._note_padding(outcomes)
                elif not any(outcome.failure for outcome in outcomes.values()):
                    self._check_reports(outcomes)
            if failed := next((point for point, outcome in outcomes.items() if outcome.failure), None):
                self._failed(
                    series, f"{failed} beside the others" if len(points) > 1 else str(failed), outcomes[failed]
                )
            self._observer.advanced(series.size, self._clock() - start_s)

    def _has_no_source(self, processor: str) -> bool:
        """Whether it has no meter, and its kernel has run but never reported an energy, in any session."""
        worklist = self._worklist
        if self._trials.reports_energy.get(processor, True) or worklist.spec.metering(processor)[0] is not None:
            return False
        series = map(worklist.conditions.energy, worklist.spec.points(processor))
        return not any(worklist.journal.tally(each).count for each in series)

    def _mark_as_only_times(self, point: GridPoint) -> None:
        worklist, name = self._worklist, point.processor
        if worklist.parallel:
            raise BadInput(f"--check-additivity needs energies, and {name} has no source of energy; {ENERGY_SOURCES}")
        worklist.journal.fail(worklist.conditions.energy_source(name), "no source of energy")
        self._observer.advanced(point.size, 0.0)

    def _check_reports(self, outcomes: Mapping[GridPoint, KernelRun]) -> None:
        """A profile has all its energies or none, and those that were measured are not thrown away unasked."""
        if not any(self._has_no_source(point.processor) for point in outcomes):
            point = next(point for point, outcome in outcomes.items() if outcome.energy_j is None)
            raise BadInput(f"{point} reported no energy_j, though other runs did; {ENERGY_SOURCES} in every run")

    def _warming(self, series: SampleSeries) -> bool:
        """Count a run as a warm-up if one is due. A resumed campaign starts cold, so it warms up again."""
        self._warmups[series] += 1
        return self._warmups[series] <= self._worklist.spec.warmup

    def _failed(self, series: SampleSeries, what: str, outcome: KernelRun) -> None:
        self._failures[series] += 1
        if outcome.timed_out or self._failures[series] >= FAILURES_FOR_A_HOLE:
            self._worklist.journal.fail(series, outcome.failure)
            self._observer.warn(f"{what} failed, and becomes a hole: {outcome.failure}")

    def _note_padding(self, outcomes: Mapping[GridPoint, KernelRun]) -> None:
        for point, outcome in outcomes.items():
            padded = outcome.energy_j is None and outcome.time_s is not None and outcome.time_s < outcome.wall_s / 2
            if padded and point.processor not in self._padded:
                self._padded.add(point.processor)
                self._observer.warn(
                    f"{point} reports {outcome.time_s:.3g} s of its {outcome.wall_s:.3g} s, but the meter sees all of "
                    "it, start-up included; to count the kernel alone, have it report energy_j too"
                )
