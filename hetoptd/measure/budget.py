"""Working through the agenda in the order that serves a time budget best, and saying how far that got."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median

import numpy as np

from hetoptd.measure.choosing import Terms, Visit, next_visit, seconds_for_the_rest
from hetoptd.measure.gains import places
from hetoptd.measure.grid import Survey, survey_of
from hetoptd.measure.worklist import Agenda

_VISITS_REMEMBERED = 9


def spend(agenda: Agenda, carry_out: Callable[[Visit], float], left_s: Callable[[], float]) -> None:
    """Make visits until all is measured or nothing more fits. `carry_out` returns the seconds that the runs took."""
    surveys = {name: survey_of(agenda, name) for name in agenda.spec.processors}
    # Applying settings, writing the journal and choosing take time too.
    overheads_s: deque[float] = deque(maxlen=_VISITS_REMEMBERED)
    while True:
        before_s = left_s()
        visit = next_visit(list(surveys.values()), _terms(agenda, median(overheads_s or [0.0])), before_s)
        if visit is None:
            return
        running_s = carry_out(visit)
        surveys |= {point.processor: survey_of(agenda, point.processor) for point in visit.points}
        overheads_s.append(max(before_s - left_s() - running_s, 0.0))


def _terms(agenda: Agenda, overhead_s: float = 0.0) -> Terms:
    return Terms(warmup=agenda.spec.warmup, least=agenda.rule.least, overhead_s=overhead_s)


@dataclass(frozen=True, kw_only=True)
class Coverage:
    """How far one processor has got."""

    points_measured: int
    points_left: int
    """Those with no figure yet. Holes are neither measured nor left."""
    points_to_repeat: int
    smallest_size: int
    largest_size: int
    largest_size_left: int | None
    """The spec's largest, if it lies beyond the measured ones and has not been tried."""
    settings_left: list[str]
    typical_error: float
    """Of the time or energy at a share within the measured sizes, as the predictor expects it: a standard deviation."""
    worst_error: float
    worst_size: int


def coverage_of(agenda: Agenda) -> tuple[dict[str, Coverage], float]:
    """By processor, each of which must have a point; and about how many seconds the rest would take."""
    surveys = [survey_of(agenda, name) for name in agenda.spec.processors]
    return {survey.processor: _coverage(survey) for survey in surveys}, seconds_for_the_rest(surveys, _terms(agenda))


def _coverage(survey: Survey) -> Coverage:
    is_measured, is_covered = survey.is_measured, survey.is_covered
    is_left = survey.is_open & ~is_measured
    sizes = survey.sizes[is_measured.any(axis=0)]
    widths = np.gradient(places(survey.sizes)) if len(survey.sizes) > 1 else np.ones(1)
    weights = np.broadcast_to(widths, is_covered.shape)[is_covered]
    return Coverage(
        points_measured=int(is_measured.sum()),
        points_left=int(is_left.sum()),
        points_to_repeat=int((survey.is_open & is_measured).sum()),
        smallest_size=int(sizes[0]),
        largest_size=int(sizes[-1]),
        largest_size_left=int(survey.sizes[-1]) if is_left[:, -1].all() else None,
        settings_left=[setting for setting, row in zip(survey.settings, is_left, strict=True) if row.all()],
        typical_error=float(np.sqrt(np.average(survey.errors[is_covered] ** 2, weights=weights))),
        worst_error=float(np.nanmax(survey.errors)),
        worst_size=int(survey.sizes[np.nanargmax(survey.errors) % len(survey.sizes)]),
    )
