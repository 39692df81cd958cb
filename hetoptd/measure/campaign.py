"""Working through the agenda, size by size: times with all processors running, then energies one at a time.

With a time budget, the same is done for one visit after another, in the order that `budget` gives.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Protocol

from hetopt.errors import BadInput
from hetoptd.measure.budget import spend
from hetoptd.measure.choosing import Visit
from hetoptd.measure.conditions import Series
from hetoptd.measure.meters import Station, check_stations_apart, open_stations
from hetoptd.measure.spec import Point
from hetoptd.measure.trials import Trials
from hetoptd.measure.worker import Outcome, OutOfTime, Worker, answering
from hetoptd.measure.worklist import Agenda

# One failure may be bad luck, or the signal that also ends the campaign.
FAILURES_FOR_A_HOLE = 2
LAUNCHER_PATIENCE_S = 10.0
ENERGY_SOURCES = "add a meter (see hetopt meters), or have the kernel write energy_j to $HETOPT_RESULT_FILE"


class Observer(Protocol):
    """Told between measurements, never during one."""

    def doing(self, what: str) -> None: ...

    def advanced(self, size: int, spent_s: float) -> None: ...

    def warn(self, message: str) -> None: ...


class NotRestored(BadInput):
    """All is measured, but a `restore` has failed. `stations` is what `measure` would have returned."""

    def __init__(self, message: str, stations: dict[str, Station]) -> None:
        super().__init__(message)
        self.stations = stations


class Interrupted(KeyboardInterrupt):
    """`stations` has those that were open by then."""

    def __init__(self, stations: dict[str, Station]) -> None:
        super().__init__()
        self.stations = stations


def measure(agenda: Agenda, observer: Observer, deadline_s: float | None = None) -> dict[str, Station]:
    """Add to the journal whatever the agenda still wants. Return each metered processor's station.

    With a deadline, on the monotonic clock, add what serves best until then, and end a kernel that runs past it.
    """
    for name, processor in agenda.spec.processors.items():
        if processor.apply_setting and not processor.restore:
            observer.warn(f"{name} has apply_setting but no restore, so its last setting will outlast the campaign")
    stations: dict[str, Station] = {}
    try:
        with _workers(agenda, observer) as workers:
            for worker in workers.values():
                worker.deadline_s = math.inf if deadline_s is None else deadline_s
            observer.doing("starting")
            nodes = {name: _node_of(worker, observer) for name, worker in workers.items()}
            observer.doing("reading the meters at rest")
            stations = open_stations(agenda.spec, workers, nodes, agenda.journal, agenda.conditions)
            if agenda.parallel:
                check_stations_apart(stations)
            campaign = Campaign(agenda, Trials(workers, stations), observer)
            if deadline_s is None:
                campaign.measure_all()
            else:
                spend(agenda, campaign.visit, lambda: deadline_s - time.monotonic())
            failed = [name for name, worker in workers.items() if not worker.restore()]
    except OutOfTime:
        # The agents were dismissed in the midst of their work, and restored the settings as they left.
        failed = [name for name, worker in workers.items() if worker.failed_to_restore]
    except KeyboardInterrupt:
        raise Interrupted(stations) from None
    if failed:
        raise NotRestored(f"restore failed for {', '.join(failed)}; undo the last setting by hand", stations)
    return stations


@contextmanager
def _workers(agenda: Agenda, observer: Observer) -> Iterator[dict[str, Worker]]:
    journal, workers = agenda.journal, {}
    with ExitStack() as closing, ExitStack() as dismissing:
        for name, processor in agenda.spec.processors.items():
            workers[name] = Worker(
                name,
                processor,
                agenda.spec.timeout_s,
                journal.path.parent,
                journal.fileno(),
                observer.warn,
                hides_gpus=agenda.spec.names_gpus,
            )
            closing.callback(workers[name].close)
            dismissing.callback(workers[name].dismiss)
        yield workers


def _node_of(worker: Worker, observer: Observer) -> str:
    if worker.processor.launcher and not answering([worker], LAUNCHER_PATIENCE_S):
        observer.warn(
            f"{worker.name} is waiting for its launcher ({worker.last_words or 'which says nothing'}); "
            "all processors need their resources at the same time"
        )
    return str(worker.receive()["node"])


class Campaign:
    def __init__(
        self, agenda: Agenda, trials: Trials, observer: Observer, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._clock = clock
        self._agenda = agenda
        self._trials = trials
        self._observer = observer
        self._warmups: Counter[Series] = Counter()
        self._failures: Counter[Series] = Counter()
        self._unfit_ballast: set[Point] = set()
        self._padded: set[str] = set()

    def measure_all(self) -> None:
        for size in self._agenda.points:
            self._measure(size)

    def visit(self, visit: Visit) -> float:
        """Return the seconds for which kernels and meters ran."""
        agenda, journal = self._agenda, self._agenda.journal
        # Of a point's time and energy, the one that is behind catches up, since only both make a figure.
        targets = {}
        for point in visit.points:
            counts = [journal.tally(series).count for series in agenda.series_of(point) if agenda.wanted(series)]
            targets[point] = min(counts, default=0) + visit.repetitions

        def is_due(point: Point) -> bool:
            series = agenda.conditions.time(point)
            return agenda.wanted(series) and journal.tally(series).count < targets[point]

        # Other sizes and settings have run since, so each visit warms up anew.
        self._warmups.clear()
        running_s, warm = 0.0, set(filter(is_due, visit.points))
        while timed := {point.processor: point for point in visit.points if is_due(point)}:
            others = (point for point in (*visit.points, *visit.ballast) if point.processor not in timed)
            fit = [point for point in others if not agenda.failure(point) and point not in self._unfit_ballast]
            running_s += self._time_once(timed, fit)
        for point in visit.points:
            if agenda.measures_energy(point.processor):
                series = agenda.conditions.energy(point)
                # The runs for its time have just warmed it up.
                self._warmups[series] = agenda.spec.warmup if point in warm else 0
                before_s = journal.tally(series).spent_s
                self._take_energy(series, [point], f"energy of {point}", most=targets[point])
                running_s += journal.tally(series).spent_s - before_s
        return running_s

    def _measure(self, size: int) -> None:
        agenda = self._agenda
        self._take_times(size)
        for point in agenda.points[size]:
            if agenda.measures_energy(point.processor):
                self._take_energy(agenda.conditions.energy(point), [point], f"energy of {point}")
        if size in agenda.parallel:
            self._take_energy(agenda.conditions.parallel(size), agenda.parallel[size], f"energy of all at size {size}")

    def _take_times(self, size: int) -> None:
        while timed := self._next_to_time(size):
            others = (self._ballast(name, size) for name in self._agenda.spec.processors if name not in timed)
            self._time_once(timed, list(filter(None, others)))

    def _time_once(self, timed: Mapping[str, Point], ballast: Sequence[Point]) -> float:
        """Return the seconds of the longest kernel."""
        agenda, size = self._agenda, max(point.size for point in timed.values())
        self._observer.doing(f"times at size {size}")
        start_s = self._clock()
        outcomes = self._trials.together([*timed.values(), *ballast], timed.values())
        # When one kernel fails, the others ran without its contention.
        spoiled = any(outcome.failure for outcome in outcomes.values())
        for point, outcome in outcomes.items():
            series = agenda.conditions.time(point)
            if point.processor not in timed:
                self._unfit_ballast.update([point] if outcome.failure else [])
            elif outcome.failure:
                self._failed(series, str(point), outcome)
            elif not self._warming(series) and not spoiled:
                time_s = outcome.wall_s if outcome.time_s is None else outcome.time_s
                agenda.journal.add(series, time_s, outcome.wall_s)
        self._observer.advanced(size, self._clock() - start_s)
        return max(outcome.wall_s for outcome in outcomes.values())

    def _next_to_time(self, size: int) -> dict[str, Point]:
        timed: dict[str, Point] = {}
        for point in self._agenda.points[size]:
            if point.processor not in timed and self._agenda.wanted(self._agenda.conditions.time(point)):
                timed[point.processor] = point
        return timed

    def _ballast(self, processor: str, size: int) -> Point | None:
        """What a processor with nothing left to time runs, so that the others still feel it: its nearest point."""
        agenda = self._agenda
        points = agenda.spec.points(processor)
        # Of its points at one size the last comes first, since that setting is the one in force.
        for _, point in sorted(enumerate(points), key=lambda entry: (abs(entry[1].size - size), -entry[0])):
            tried = point == points[0] or agenda.journal.tally(agenda.conditions.time(point)).count
            if tried and not agenda.failure(point) and point not in self._unfit_ballast:
                return point
        return None

    def _take_energy(self, series: Series, points: Sequence[Point], what: str, most: float = math.inf) -> None:
        while self._agenda.wanted(series) and self._agenda.journal.tally(series).count < most:
            self._observer.doing(what)
            start_s = self._clock()
            if lacking := next((point for point in points if self._has_no_source(point.processor)), None):
                self._settle_for_times(lacking)
                return
            if self._warming(series):
                outcomes: Mapping[Point, Outcome] = self._trials.together(points)
            else:
                metered = self._trials.metered(points)
                outcomes = metered.outcomes
                if metered.energy_j is not None:
                    self._agenda.journal.add(series, metered.energy_j, self._clock() - start_s)
                    self._note_padding(outcomes)
                elif not any(outcome.failure for outcome in outcomes.values()):
                    self._check_reports(outcomes)
            if failed := next((point for point, outcome in outcomes.items() if outcome.failure), None):
                self._failed(series, f"{failed}{' beside the others' * (len(points) > 1)}", outcomes[failed])
            self._observer.advanced(series.size, self._clock() - start_s)

    def _has_no_source(self, processor: str) -> bool:
        """Whether it has no meter, and its kernel has run but never reported an energy, in any session."""
        agenda = self._agenda
        if self._trials.reports_energy.get(processor, True) or agenda.spec.metering(processor)[0] is not None:
            return False
        series = map(agenda.conditions.energy, agenda.spec.points(processor))
        return not any(agenda.journal.tally(each).count for each in series)

    def _settle_for_times(self, point: Point) -> None:
        agenda, name = self._agenda, point.processor
        if agenda.parallel:
            raise BadInput(f"--check-additivity needs energies, and {name} has no source of energy; {ENERGY_SOURCES}")
        agenda.journal.fail(agenda.conditions.energy_source(name), "no source of energy")
        self._observer.advanced(point.size, 0.0)

    def _check_reports(self, outcomes: Mapping[Point, Outcome]) -> None:
        """A profile has all its energies or none, and those that were measured are not thrown away unasked."""
        if not any(self._has_no_source(point.processor) for point in outcomes):
            point = next(point for point, outcome in outcomes.items() if outcome.energy_j is None)
            raise BadInput(f"{point} reported no energy_j, though other runs did; {ENERGY_SOURCES} in every run")

    def _warming(self, series: Series) -> bool:
        """Count a run as a warm-up if one is due. A resumed campaign starts cold, so it warms up again."""
        self._warmups[series] += 1
        return self._warmups[series] <= self._agenda.spec.warmup

    def _failed(self, series: Series, what: str, outcome: Outcome) -> None:
        self._failures[series] += 1
        if outcome.timed_out or self._failures[series] >= FAILURES_FOR_A_HOLE:
            self._agenda.journal.fail(series, outcome.failure)
            self._observer.warn(f"{what} failed, and becomes a hole: {outcome.failure}")

    def _note_padding(self, outcomes: Mapping[Point, Outcome]) -> None:
        for point, outcome in outcomes.items():
            padded = outcome.energy_j is None and outcome.time_s is not None and outcome.time_s < outcome.wall_s / 2
            if padded and point.processor not in self._padded:
                self._padded.add(point.processor)
                self._observer.warn(
                    f"{point} reports {outcome.time_s:.3g} s of its {outcome.wall_s:.3g} s, but the meter sees all of "
                    "it, start-up included; to count the kernel alone, have it report energy_j too"
                )
