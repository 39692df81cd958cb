"""What a campaign with a time budget measures next. Pure.

1. Each processor's smallest size, since nothing is known yet of what anything costs.
2. A few coarse sizes up to the largest, once each and at one setting, since a plan cannot use a share beyond the
   measured ones. Each of them tells what the next will cost. Before the last and dearest, the settings are compared.
3. Whatever has the most gain for its cost, be it a new size, another setting or more repetitions.

Nothing is chosen that is expected to take longer than the time that is left, or that would if the kernel grew steeply.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hetoptd.measure.gains import gains
from hetoptd.measure.grid import ProcessorGrid
from hetoptd.measure.spec import GridPoint
from hetoptd.profiles.model import Floats, Ints

# Each coarse size is at most this many times the one before, as far as the spec's sizes allow.
_COARSE_FACTOR = 8
# A coarse size that does not fit is lowered by this factor at a time, while it stays this far above the measured ones.
_LOWERING, _LEAST_GROWTH = 0.8, 1.9
# Forecasts are rough, and an experiment that is cut short is wasted.
_MARGIN = 1.1
# Another processor joins an experiment if it gains at least this part of what the first does, per second.
_JOINING = 0.5


@dataclass(frozen=True)
class Experiment:
    """A warm-up and then at most `repetitions` more samples of some points, at most one of each processor."""

    points: tuple[GridPoint, ...]
    background: tuple[GridPoint, ...]
    """What the other processors run meanwhile, unmeasured, so that there is contention as in a real run."""
    repetitions: int
    expected_s: float
    at_worst_s: float


@dataclass(frozen=True, kw_only=True)
class ExperimentRules:
    warmup: int
    least: int
    """The repetitions that the spec wants of every point."""
    overhead_s: float = 0.0
    """What an experiment takes apart from its runs."""


class _Pick(NamedTuple):
    grid: ProcessorGrid
    row: int
    column: int

    @property
    def point(self) -> GridPoint:
        return self.grid.point(self.row, self.column)

    @property
    def time_run_s(self) -> float:
        return float(self.grid.time_run_s[self.row, self.column])

    @property
    def energy_run_s(self) -> float:
        return float(self.grid.energy_run_s[self.row, self.column])


def next_experiment(grids: Sequence[ProcessorGrid], rules: ExperimentRules, left_s: float) -> Experiment | None:
    """None if all is measured, or if nothing more fits into `left_s` seconds."""
    chooser = _Chooser(grids, rules, left_s / _MARGIN)
    if firsts := [_first(grid) for grid in grids if grid.is_open.any() and not grid.is_measured.any()]:
        # Without these there is no plan at all, so they are tried whatever they are expected to cost.
        return chooser.experiment_on(firsts, 1) if left_s > 0 else None
    return chooser.extend() or chooser.refine()


def seconds_for_the_rest(grids: Sequence[ProcessorGrid], rules: ExperimentRules) -> float:
    """About what a campaign with no budget would still take, if every point needs only the least repetitions."""
    times_s: dict[int, float] = {}
    energies_s = 0.0
    for grid in grids:
        runs = grid.is_open * (rules.warmup + np.maximum(rules.least - grid.counts, 1))
        energies_s += float((runs * grid.energy_run_s).sum())
        for size, seconds in zip(grid.sizes.tolist(), (runs * grid.time_run_s).sum(axis=0).tolist(), strict=True):
            times_s[size] = max(times_s.get(size, 0.0), seconds)
    return sum(times_s.values()) + energies_s


def coarse_columns(sizes: Ints) -> list[int]:
    """The columns of the coarse sizes, from the smallest size to the largest."""
    columns = [len(sizes) - 1]
    while columns[-1] > 0:
        lower = int(sizes.searchsorted(sizes[columns[-1]] / _COARSE_FACTOR))
        columns.append(min(lower, columns[-1] - 1))
    return columns[::-1]


def _first(grid: ProcessorGrid) -> _Pick:
    """The smallest size. After failures: the other coarse sizes and settings, and then all the rest."""
    columns = [*coarse_columns(grid.sizes), *range(len(grid.sizes))]
    column = next(column for column in columns if grid.is_open[:, column].any())
    failures = np.where(grid.is_open[:, column], grid.has_failed.sum(axis=1), np.inf)
    return _Pick(grid, int(failures.argmin()), column)


def _largest_measured(grid: ProcessorGrid) -> int:
    """The column of the largest measured size."""
    return int(np.flatnonzero(grid.is_measured.any(axis=0))[-1])


def _fastest_setting(grid: ProcessorGrid, column: int) -> int:
    return int(np.nanargmin(np.where(grid.is_measured[:, column], grid.times_s[:, column], np.nan)))


def _next_coarse_point(grid: ProcessorGrid) -> _Pick | None:
    if not grid.is_measured.any():
        return None
    largest = _largest_measured(grid)
    row = _fastest_setting(grid, largest)
    is_new = grid.is_open[row] & (grid.counts[row] == 0) & ~grid.has_failed.any(axis=0)
    columns = (column for column in coarse_columns(grid.sizes) if column > largest and is_new[column])
    return next((_Pick(grid, row, column) for column in columns), None)


def _uncompared(grid: ProcessorGrid) -> _Pick | None:
    """A setting that has not run at the last coarse size but one. The last goes first: the ends differ most."""
    column = coarse_columns(grid.sizes)[-2]
    if not grid.is_measured[:, column].any():
        return None
    rows = np.flatnonzero(grid.is_open[:, column] & (grid.counts[:, column] == 0))
    return _Pick(grid, int(rows[-1]), column) if len(rows) else None


def _lowered(targets: Sequence[_Pick]) -> Iterator[list[_Pick]]:
    """Ever smaller sizes in place of the targets, as long as they would extend each profile by much."""
    size = float(targets[0].point.size)
    while True:
        size *= _LOWERING
        picks = [
            target._replace(column=int(target.grid.sizes.searchsorted(size, side="right")) - 1) for target in targets
        ]
        for grid, row, column in picks:
            if column < 0 or grid.sizes[column] < _LEAST_GROWTH * grid.sizes[_largest_measured(grid)]:
                return
            if grid.counts[row, column] or not grid.is_open[row, column]:
                return
        yield picks


class _Chooser:
    def __init__(self, grids: Sequence[ProcessorGrid], rules: ExperimentRules, left_s: float) -> None:
        self._grids, self._rules, self._left_s = grids, rules, left_s

    def experiment_on(self, picks: Sequence[_Pick], repetitions: int) -> Experiment:
        size, busy = max(pick.point.size for pick in picks), {pick.grid for pick in picks}
        background = []
        for grid in self._grids:
            if grid not in busy and grid.is_measured.any():
                column = int(_background_columns(grid, np.array([size]))[0])
                background.append(_Pick(grid, _fastest_setting(grid, column), column))
        together_s = max(pick.time_run_s for pick in (*picks, *background))
        alone_s = sum(pick.energy_run_s for pick in picks)
        expected_s = (self._rules.warmup + repetitions) * together_s + repetitions * alone_s + self._rules.overhead_s
        risk = max(float(grid.risks[row, column]) for grid, row, column in picks)
        points, others = (tuple(pick.point for pick in each) for each in (picks, background))
        return Experiment(points, others, repetitions, expected_s, expected_s * risk)

    def extend(self) -> Experiment | None:
        """The smallest coarse size that some processors still lack, or as near to it as fits."""
        pending = [target for grid in self._grids if (target := _next_coarse_point(grid))]
        for size in sorted({target.point.size for target in pending}):
            targets = sorted(
                (target for target in pending if target.point.size == size), key=lambda target: target.time_run_s
            )
            if comparison := self._comparison(targets, pending):
                return comparison
            # A slow processor must not keep a fast one from its large sizes.
            for count in range(len(targets), 0, -1):
                if experiment := self._toward(targets[:count]):
                    return experiment
        return None

    def _toward(self, targets: list[_Pick]) -> Experiment | None:
        experiments = [self.experiment_on(picks, 1) for picks in (targets, *_lowered(targets))]
        highest = next((experiment for experiment in experiments if experiment.expected_s <= self._left_s), None)
        if highest is None or highest.at_worst_s <= self._left_s:
            return highest
        # It fits unless the kernel grows steeply, which a small step up shows cheaply.
        return experiments[-1] if experiments[-1].at_worst_s <= self._left_s else None

    def _comparison(self, targets: Sequence[_Pick], pending: Sequence[_Pick]) -> Experiment | None:
        """Another setting of the processors whose target is their largest size, if time is left for the targets."""
        last = (target.grid for target in targets if target.column == len(target.grid.sizes) - 1)
        if not (picks := [pick for grid in last if (pick := _uncompared(grid))]):
            return None
        tops: dict[int, list[_Pick]] = {}
        for grid, row, _ in pending:
            tops.setdefault(int(grid.sizes[-1]), []).append(_Pick(grid, row, len(grid.sizes) - 1))
        needed_s = sum(self.experiment_on(together, 1).expected_s for together in tops.values())
        # Where the largest sizes are out of reach anyway, a faster setting is the way to get further.
        spare_s = self._left_s - needed_s if needed_s <= self._left_s else self._left_s / 10
        experiment = self.experiment_on(picks, 1)
        return experiment if experiment.expected_s <= spare_s else None

    def refine(self) -> Experiment | None:
        """The point with the most gain per second, and those of other processors that are worth taking with it."""
        is_ample = seconds_for_the_rest(self._grids, self._rules) * 1.5 <= self._left_s
        best_rate, leader, repetitions = 0.0, None, 0
        all_gains = {}
        for grid in self._grids:
            added = self._added(grid, is_ample)
            all_gains[grid], costs_s = gains(grid, added), self._costs_alone_s(grid, added)
            rates = np.where(costs_s * grid.risks <= self._left_s, all_gains[grid] / np.maximum(costs_s, 1e-9), 0)
            row, column = map(int, np.unravel_index(rates.argmax(), rates.shape))
            if rates[row, column] > best_rate:
                best_rate, leader, repetitions = rates[row, column], _Pick(grid, row, column), int(added[row, column])
        if leader is None:
            return None

        picks, experiment = [leader], self.experiment_on([leader], repetitions)
        for grid, own_gains in all_gains.items():
            if grid is leader.grid or leader.point.size not in grid.sizes:
                continue
            column = int(grid.sizes.searchsorted(leader.point.size))
            pick = _Pick(grid, int(own_gains[:, column].argmax()), column)
            gain, joined = own_gains[pick.row, column], self.experiment_on([*picks, pick], repetitions)
            is_worth_it = is_ample or gain >= _JOINING * best_rate * (joined.expected_s - experiment.expected_s)
            if gain > 0 and is_worth_it and joined.at_worst_s <= self._left_s:
                picks, experiment = [*picks, pick], joined
        return experiment

    def _added(self, grid: ProcessorGrid, is_ample: bool) -> Ints:
        """How many repetitions each point would get. They double, unless there is time for all and so no need to."""
        lacking = self._rules.least - grid.counts
        return np.where(lacking > 0, lacking if is_ample else np.minimum(lacking, grid.counts + 1), 2)

    def _costs_alone_s(self, grid: ProcessorGrid, added: Ints) -> Floats:
        """What `experiment_on` expects of each point of one processor by itself."""
        together_s = grid.time_run_s
        for other in self._grids:
            if other is not grid and other.is_measured.any():
                fastest = np.where(other.is_measured, other.times_s, np.inf).argmin(axis=0)
                columns = _background_columns(other, grid.sizes)
                together_s = np.maximum(together_s, other.time_run_s[fastest[columns], columns])
        costs_s: Floats = (self._rules.warmup + added) * together_s + added * grid.energy_run_s
        return costs_s + self._rules.overhead_s


def _background_columns(grid: ProcessorGrid, sizes: Ints) -> Ints:
    """For each size, the nearest measured one that is no larger, so that nobody waits for it; or else the smallest."""
    measured = np.flatnonzero(grid.is_measured.any(axis=0))
    columns: Ints = measured[np.maximum(grid.sizes[measured].searchsorted(sizes, side="right") - 1, 0)]
    return columns
