"""What a campaign has to measure, and how much of it the journal holds."""

from collections import defaultdict
from pathlib import Path

from hetopt.errors import BadInput
from hetoptd.measure.conditions import Conditions, SampleSeries
from hetoptd.measure.estimate import StoppingRule
from hetoptd.measure.journal import SampleJournal
from hetoptd.measure.spec import GridPoint, Spec


class Worklist:
    def __init__(self, spec: Spec, journal: SampleJournal, *, check_additivity: bool = False) -> None:
        self.spec = spec
        self.journal = journal
        self.conditions = Conditions(spec, Path.cwd())
        least, most = spec.repetitions
        self.rule = StoppingRule(
            confidence=spec.confidence, precision=spec.precision, least=least, most=most, time_cap_s=spec.time_cap_s
        )
        by_size = defaultdict(list)
        for name in spec.processors:
            for point in spec.points(name):
                by_size[point.size].append(point)
        self.points: dict[int, list[GridPoint]] = dict(sorted(by_size.items()))
        # Each size that all processors have -> their points at their first settings.
        self.parallel = self._parallel() if check_additivity else {}

    def modelled(self, processor: str) -> bool:
        return self.spec.processors[processor].power_w is not None

    def only_times(self, processor: str) -> bool:
        """Whether it has been found to have no source of energy."""
        return not self.modelled(processor) and self.conditions.energy_source(processor) in self.journal.failures

    def measures_energy(self, processor: str) -> bool:
        return not (self.modelled(processor) or self.only_times(processor))

    def series_of(self, point: GridPoint) -> list[SampleSeries]:
        """The series of the point's time, and then that of its energy if that is measured."""
        time = self.conditions.time(point)
        return [time, self.conditions.energy(point)] if self.measures_energy(point.processor) else [time]

    def failure(self, point: GridPoint) -> str | None:
        return next(filter(None, map(self.journal.failures.get, self.series_of(point))), None)

    def wanted(self, series: SampleSeries) -> bool:
        """Whether it needs another repetition."""
        if series.quantity == "parallel":
            points = self.parallel[series.size]
        else:
            points = [GridPoint(series.subject, series.size, series.setting)]
        if series in self.journal.failures or any(map(self.failure, points)):
            return False
        return not self.rule.enough(self.journal.tally(series))

    def is_open(self, point: GridPoint) -> bool:
        return any(map(self.wanted, self.series_of(point)))

    def is_finished(self) -> bool:
        return not any(self.wanted(series) for size in self.points for series in self.series_at(size))

    def repetitions(self, point: GridPoint) -> int:
        """How many samples the point has: of its time or of its energy, whichever are fewer."""
        return min(self.journal.tally(series).count for series in self.series_of(point))

    def begun(self, processor: str) -> list[GridPoint]:
        """Its points that have a sample or a failure, by size and then in the order of the settings."""
        named = {
            GridPoint(processor, series.size, series.setting)
            for series in (*self.journal.tallies, *self.journal.failures)
            if series.subject == processor
        }
        points = (point for size in sorted({point.size for point in named}) for point in self.points.get(size, ()))
        return [
            point
            for point in points
            if point in named
            and (self.failure(point) or any(self.journal.tally(series).count for series in self.series_of(point)))
        ]

    def series_at(self, size: int) -> list[SampleSeries]:
        parallel = [self.conditions.parallel(size)] if size in self.parallel else []
        return [*(series for point in self.points[size] for series in self.series_of(point)), *parallel]

    def fraction_done(self, size: int) -> float:
        """A series that is still wanted is taken to need the least repetitions, or else one more."""
        parts = []
        for series in self.series_at(size):
            count = self.journal.tally(series).count
            parts.append(count / max(self.rule.least, count + 1) if self.wanted(series) else 1)
        return sum(parts) / len(parts)

    def samples(self) -> int:
        """How many of the journal's samples count under this spec."""
        sizes = {series.size for series in self.journal.tallies} & self.points.keys()
        return sum(self.journal.tally(series).count for size in sizes for series in self.series_at(size))

    def _parallel(self) -> dict[int, list[GridPoint]]:
        processors = self.spec.processors
        if len(processors) < 2:
            raise BadInput("--check-additivity compares processors together and apart; it needs two or more")
        if modelled := [name for name in processors if self.modelled(name)]:
            raise BadInput(f"--check-additivity needs measured energy, and {modelled[0]} has a stated power_w")
        firsts = {
            size: [point for point in points if point.setting == processors[point.processor].settings[0]]
            for size, points in self.points.items()
        }
        if not (common := {size: points for size, points in firsts.items() if len(points) == len(processors)}):
            raise BadInput("--check-additivity needs a size that all processors have; add one")
        return common
