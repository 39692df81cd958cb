"""Working through the worklist in the order that serves a time budget best, and saying how far that got."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median

import numpy as np

from hetoptd.measure.choosing import Experiment, ExperimentRules, next_experiment, seconds_for_the_rest
from hetoptd.measure.gains import positions
from hetoptd.measure.grid import ProcessorGrid, grid_of
from hetoptd.measure.worklist import Worklist

_EXPERIMENTS_REMEMBERED = 9


def spend(worklist: Worklist, carry_out: Callable[[Experiment], float], left_s: Callable[[], float]) -> None:
    """Experiment until all is measured or nothing more fits. `carry_out` returns the seconds that the runs took."""
    grids = {name: grid_of(worklist, name) for name in worklist.spec.processors}
    # Applying settings, writing the journal and choosing take time too.
    overheads_s: deque[float] = deque(maxlen=_EXPERIMENTS_REMEMBERED)
    while True:
        before_s = left_s()
        experiment = next_experiment(list(grids.values()), _rules(worklist, median(overheads_s or [0.0])), before_s)
        if experiment is None:
            return
        running_s = carry_out(experiment)
        grids |= {point.processor: grid_of(worklist, point.processor) for point in experiment.points}
        overheads_s.append(max(before_s - left_s() - running_s, 0.0))


def _rules(worklist: Worklist, overhead_s: float = 0.0) -> ExperimentRules:
    return ExperimentRules(warmup=worklist.spec.warmup, least=worklist.rule.least, overhead_s=overhead_s)


@dataclass(frozen=True, kw_only=True)
class Coverage:
    """How far one processor has got."""

    points_measured: int
    points_left: int
    """The points with no figure yet. Holes are neither measured nor left."""
    points_to_repeat: int
    smallest_size: int
    largest_size: int
    largest_size_left: int | None
    """The spec's largest, if it lies beyond the measured ones and has not been tried."""
    settings_left: list[str]
    typical_error: float
    """The standard error that the predictor expects of the time or energy at a share within the measured sizes."""
    worst_error: float
    worst_size: int


def coverage_of(worklist: Worklist) -> tuple[dict[str, Coverage], float]:
    """By processor, each of which must have a point; and about how many seconds the rest would take."""
    grids = [grid_of(worklist, name) for name in worklist.spec.processors]
    return {grid.processor: _coverage(grid) for grid in grids}, seconds_for_the_rest(grids, _rules(worklist))


def _coverage(grid: ProcessorGrid) -> Coverage:
    is_measured, is_covered = grid.is_measured, grid.is_covered
    is_left = grid.is_open & ~is_measured
    sizes = grid.sizes[is_measured.any(axis=0)]
    widths = np.gradient(positions(grid.sizes)) if len(grid.sizes) > 1 else np.ones(1)
    weights = np.broadcast_to(widths, is_covered.shape)[is_covered]
    return Coverage(
        points_measured=int(is_measured.sum()),
        points_left=int(is_left.sum()),
        points_to_repeat=int((grid.is_open & is_measured).sum()),
        smallest_size=int(sizes[0]),
        largest_size=int(sizes[-1]),
        largest_size_left=int(grid.sizes[-1]) if is_left[:, -1].all() else None,
        settings_left=[setting for setting, row in zip(grid.settings, is_left, strict=True) if row.all()],
        typical_error=float(np.sqrt(np.average(grid.errors[is_covered] ** 2, weights=weights))),
        worst_error=float(np.nanmax(grid.errors)),
        worst_size=int(grid.sizes[np.nanargmax(grid.errors) % len(grid.sizes)]),
    )
