"""What a campaign with a time budget measures next. Pure.

1. Each processor's smallest size, since nothing is known yet of what anything costs.
2. A ladder of sizes up to the largest, once each and at one setting, since a plan cannot use a share beyond the
   measured ones. Each rung tells what the next will cost. Before the last and dearest, the settings are compared.
3. Whatever has the most gain for its cost, be it a new size, another setting or more repetitions.

Nothing is chosen that is expected to take longer than the time that is left, or that would if the kernel grew steeply.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hetoptd.measure.gains import gains
from hetoptd.measure.grid import Survey
from hetoptd.measure.spec import Point
from hetoptd.profiles.model import Floats, Ints

_RUNG_FACTOR = 8
# A rung that does not fit is lowered by this factor at a time, while it stays this far above the measured sizes.
_LOWERING, _LEAST_CLIMB = 0.8, 1.9
# Forecasts are rough, and a visit that is cut short is wasted.
_MARGIN = 1.1
# Another processor is measured in the same visit if it gains at least this part of what the first does, per second.
_JOINING = 0.5


@dataclass(frozen=True)
class Visit:
    """A warm-up and then at most `repetitions` more samples of some points, at most one of each processor."""

    points: tuple[Point, ...]
    ballast: tuple[Point, ...]
    """What the other processors run meanwhile."""
    repetitions: int
    expected_s: float
    at_worst_s: float


@dataclass(frozen=True, kw_only=True)
class Terms:
    warmup: int
    least: int
    """The repetitions that the spec wants of every point."""
    overhead_s: float = 0.0
    """What a visit takes apart from its runs."""


class _Pick(NamedTuple):
    survey: Survey
    row: int
    column: int

    @property
    def point(self) -> Point:
        return self.survey.point(self.row, self.column)

    @property
    def time_run_s(self) -> float:
        return float(self.survey.time_run_s[self.row, self.column])

    @property
    def energy_run_s(self) -> float:
        return float(self.survey.energy_run_s[self.row, self.column])


def next_visit(surveys: Sequence[Survey], terms: Terms, left_s: float) -> Visit | None:
    """None if all is measured, or if nothing more fits into `left_s` seconds."""
    chooser = _Chooser(surveys, terms, left_s / _MARGIN)
    if firsts := [_first(survey) for survey in surveys if survey.is_open.any() and not survey.is_measured.any()]:
        # Without these there is no plan at all, so they are tried whatever they are expected to cost.
        return chooser.visit(firsts, 1) if left_s > 0 else None
    return chooser.climb() or chooser.refine()


def seconds_for_the_rest(surveys: Sequence[Survey], terms: Terms) -> float:
    """About what a campaign with no budget would still take, if every point needs only the least repetitions."""
    times_s: dict[int, float] = {}
    energies_s = 0.0
    for survey in surveys:
        runs = survey.is_open * (terms.warmup + np.maximum(terms.least - survey.counts, 1))
        energies_s += float((runs * survey.energy_run_s).sum())
        for size, seconds in zip(survey.sizes.tolist(), (runs * survey.time_run_s).sum(axis=0).tolist(), strict=True):
            times_s[size] = max(times_s.get(size, 0.0), seconds)
    return sum(times_s.values()) + energies_s


def ladder(sizes: Ints) -> list[int]:
    """The columns of the rungs, from the smallest size to the largest."""
    rungs = [len(sizes) - 1]
    while rungs[-1] > 0:
        lower = int(sizes.searchsorted(sizes[rungs[-1]] / _RUNG_FACTOR))
        rungs.append(min(lower, rungs[-1] - 1))
    return rungs[::-1]


def _first(survey: Survey) -> _Pick:
    """The smallest size. After failures: the other rungs and settings, and then all the rest."""
    columns = [*ladder(survey.sizes), *range(len(survey.sizes))]
    column = next(column for column in columns if survey.is_open[:, column].any())
    failures = np.where(survey.is_open[:, column], survey.has_failed.sum(axis=1), np.inf)
    return _Pick(survey, int(failures.argmin()), column)


def _reach(survey: Survey) -> int:
    """The column of the largest measured size."""
    return int(np.flatnonzero(survey.is_measured.any(axis=0))[-1])


def _fastest_setting(survey: Survey, column: int) -> int:
    return int(np.nanargmin(np.where(survey.is_measured[:, column], survey.times_s[:, column], np.nan)))


def _next_rung(survey: Survey) -> _Pick | None:
    if not survey.is_measured.any():
        return None
    reach = _reach(survey)
    row = _fastest_setting(survey, reach)
    is_new = survey.is_open[row] & (survey.counts[row] == 0) & ~survey.has_failed.any(axis=0)
    return next((_Pick(survey, row, rung) for rung in ladder(survey.sizes) if rung > reach and is_new[rung]), None)


def _uncompared(survey: Survey) -> _Pick | None:
    """A setting that has not run at the last rung but one. The last first, since the ends tend to differ most."""
    column = ladder(survey.sizes)[-2]
    if not survey.is_measured[:, column].any():
        return None
    rows = np.flatnonzero(survey.is_open[:, column] & (survey.counts[:, column] == 0))
    return _Pick(survey, int(rows[-1]), column) if len(rows) else None


def _lowered(rungs: Sequence[_Pick]) -> Iterator[list[_Pick]]:
    """Ever smaller sizes in place of some rungs, as long as they would extend each profile by much."""
    size = float(rungs[0].point.size)
    while True:
        size *= _LOWERING
        picks = [rung._replace(column=int(rung.survey.sizes.searchsorted(size, side="right")) - 1) for rung in rungs]
        for survey, row, column in picks:
            if column < 0 or survey.sizes[column] < _LEAST_CLIMB * survey.sizes[_reach(survey)]:
                return
            if survey.counts[row, column] or not survey.is_open[row, column]:
                return
        yield picks


class _Chooser:
    def __init__(self, surveys: Sequence[Survey], terms: Terms, left_s: float) -> None:
        self._surveys, self._terms, self._left_s = surveys, terms, left_s

    def visit(self, picks: Sequence[_Pick], repetitions: int) -> Visit:
        size, busy = max(pick.point.size for pick in picks), {pick.survey for pick in picks}
        ballast = []
        for survey in self._surveys:
            if survey not in busy and survey.is_measured.any():
                column = int(_ballast_columns(survey, np.array([size]))[0])
                ballast.append(_Pick(survey, _fastest_setting(survey, column), column))
        together_s = max(pick.time_run_s for pick in (*picks, *ballast))
        alone_s = sum(pick.energy_run_s for pick in picks)
        expected_s = (self._terms.warmup + repetitions) * together_s + repetitions * alone_s + self._terms.overhead_s
        risk = max(float(survey.risks[row, column]) for survey, row, column in picks)
        points, others = (tuple(pick.point for pick in each) for each in (picks, ballast))
        return Visit(points, others, repetitions, expected_s, expected_s * risk)

    def climb(self) -> Visit | None:
        """The lowest rung that some processors still lack, or as near to it as fits."""
        pending = [rung for survey in self._surveys if (rung := _next_rung(survey))]
        for size in sorted({rung.point.size for rung in pending}):
            rungs = sorted((rung for rung in pending if rung.point.size == size), key=lambda rung: rung.time_run_s)
            if comparison := self._comparison(rungs, pending):
                return comparison
            # A slow processor must not keep a fast one from its large sizes.
            for count in range(len(rungs), 0, -1):
                if visit := self._toward(rungs[:count]):
                    return visit
        return None

    def _toward(self, rungs: list[_Pick]) -> Visit | None:
        visits = [self.visit(picks, 1) for picks in (rungs, *_lowered(rungs))]
        highest = next((visit for visit in visits if visit.expected_s <= self._left_s), None)
        if highest is None or highest.at_worst_s <= self._left_s:
            return highest
        # It fits unless the kernel grows steeply, which a short climb shows cheaply.
        return visits[-1] if visits[-1].at_worst_s <= self._left_s else None

    def _comparison(self, rungs: Sequence[_Pick], pending: Sequence[_Pick]) -> Visit | None:
        """Another setting of those that are about to take their last rung, if that leaves time for all the rungs."""
        last = (rung.survey for rung in rungs if rung.column == len(rung.survey.sizes) - 1)
        if not (picks := [pick for survey in last if (pick := _uncompared(survey))]):
            return None
        tops: dict[int, list[_Pick]] = {}
        for survey, row, _ in pending:
            tops.setdefault(int(survey.sizes[-1]), []).append(_Pick(survey, row, len(survey.sizes) - 1))
        needed_s = sum(self.visit(together, 1).expected_s for together in tops.values())
        # Where the largest sizes are out of reach anyway, a faster setting is the way to get further.
        spare_s = self._left_s - needed_s if needed_s <= self._left_s else self._left_s / 10
        visit = self.visit(picks, 1)
        return visit if visit.expected_s <= spare_s else None

    def refine(self) -> Visit | None:
        """The point with the most gain per second, and those of other processors that are worth taking with it."""
        is_ample = seconds_for_the_rest(self._surveys, self._terms) * 1.5 <= self._left_s
        best_rate, leader, repetitions = 0.0, None, 0
        all_gains = {}
        for survey in self._surveys:
            added = self._added(survey, is_ample)
            all_gains[survey], costs_s = gains(survey, added), self._costs_alone_s(survey, added)
            rates = np.where(costs_s * survey.risks <= self._left_s, all_gains[survey] / np.maximum(costs_s, 1e-9), 0)
            row, column = map(int, np.unravel_index(rates.argmax(), rates.shape))
            if rates[row, column] > best_rate:
                best_rate, leader, repetitions = rates[row, column], _Pick(survey, row, column), int(added[row, column])
        if leader is None:
            return None

        picks, visit = [leader], self.visit([leader], repetitions)
        for survey, own_gains in all_gains.items():
            if survey is leader.survey or leader.point.size not in survey.sizes:
                continue
            column = int(survey.sizes.searchsorted(leader.point.size))
            pick = _Pick(survey, int(own_gains[:, column].argmax()), column)
            gain, joined = own_gains[pick.row, column], self.visit([*picks, pick], repetitions)
            is_worth_it = is_ample or gain >= _JOINING * best_rate * (joined.expected_s - visit.expected_s)
            if gain > 0 and is_worth_it and joined.at_worst_s <= self._left_s:
                picks, visit = [*picks, pick], joined
        return visit

    def _added(self, survey: Survey, is_ample: bool) -> Ints:
        """The repetitions of a visit to each point. They double, unless there is time for all and so no need to."""
        lacking = self._terms.least - survey.counts
        return np.where(lacking > 0, lacking if is_ample else np.minimum(lacking, survey.counts + 1), 2)

    def _costs_alone_s(self, survey: Survey, added: Ints) -> Floats:
        """What `visit` expects of each point of one processor by itself."""
        together_s = survey.time_run_s
        for other in self._surveys:
            if other is not survey and other.is_measured.any():
                fastest = np.where(other.is_measured, other.times_s, np.inf).argmin(axis=0)
                columns = _ballast_columns(other, survey.sizes)
                together_s = np.maximum(together_s, other.time_run_s[fastest[columns], columns])
        costs_s: Floats = (self._terms.warmup + added) * together_s + added * survey.energy_run_s
        return costs_s + self._terms.overhead_s


def _ballast_columns(survey: Survey, sizes: Ints) -> Ints:
    """For each size, the nearest measured one that is no larger, so as not to hold a visit up; or else the smallest."""
    measured = np.flatnonzero(survey.is_measured.any(axis=0))
    columns: Ints = measured[np.maximum(survey.sizes[measured].searchsorted(sizes, side="right") - 1, 0)]
    return columns
