"""The front of interpolated profiles, explored without listing their shares.

Within a time limit, a processor may take any share of a few segments, along each of which the energy is linear. The
relaxation of that is the one of `knapsack.py` on the segments' ends: it has a price λ, and puts every processor but
one on the end that minimises e − λx. The rest is made up by the cheapest moves off those ends. Since a move may end
anywhere on a segment, the search's states are not sums but pieces of a piecewise-linear function of the sum. Around
that, a goal is a branch and bound over time limits, like the one of `searched.py`. All of it is in the kernel.

Two copies of the segment from (10, 12 J) to (20, 20 J) and size 35: λ = 1 J, one copy starts on 20 and one idles.
The idle one moves to 15, which costs 16 J where the relaxation had 15, and nothing else is cheaper: 36 J is optimal.

The cost is a few passes over the segments per time limit, and the number of limits grows only with the logarithm of
the number of shares, except around a flat optimum. There, and on knapsacks that are hard, a proof could take any
time. So after a fixed number of steps the search settles for `GAP`, and says so.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hetopt.errors import LimitExceeded
from hetopt.goal import OBJECTIVES
from hetoptd.solver import _kernel
from hetoptd.solver.goals import end_of, score
from hetoptd.solver.limits import STOPS, Limits
from hetoptd.solver.methods.listed import ListedFront
from hetoptd.solver.methods.query import Query
from hetoptd.solver.methods.searched import check_front_size
from hetoptd.solver.pool import TOLERANCE, Distribution
from hetoptd.solver.segments import Segments

# The kernel's Load.
LOAD = np.dtype([("segment", "i8"), ("share", "i8"), ("copies", "i8"), ("time", "f8"), ("energy", "f8")])
# Once a proof has taken too long, an answer may be this fraction of the objective away from the optimum.
GAP = 5e-5
# A front is found point by point.
MAX_FRONT_POINTS = 200_000
_UNCHECKED_POINTS, _FEW_SEGMENTS = 50, 1000

# Steps in which to try for a proof: some milliseconds, and more where a pass over the segments takes longer.
_EXACT_WORK, _EXACT_WORK_PER_SEGMENT = 1_500_000, 150
# Steps for one question when the caller sets no deadline: some seconds.
_DEFAULT_WORK, _DEFAULT_WORK_PER_SEGMENT = 1_000_000_000, 2000
_UNLIMITED_WORK = 1 << 61
# Of equal energies the fastest wins, if it is at least this much faster.
FASTER = 1 - 1e-6


@dataclass(frozen=True, eq=False)
class SegmentSplit(Distribution):
    """A distribution whose `points` are segments, with the share that is taken from each."""

    loads: NDArray[np.void]


class InterpolatedFront:
    """`size` is in the segments' units. Once a limit is reached, `stop` names it, and the search is over."""

    def __init__(self, segments: Segments, size: int, static_power_w: float, limits: Limits) -> None:
        self.static_power_w = static_power_w
        self.is_dense = True
        """Whether nearly any time limit has a point of its own."""
        self.stop: str | None = None
        self.gap: float | None = None
        """`GAP`, once some search has settled for it."""
        self.bound = 0.0
        """No point within the budgets of the last `best` has a lower score."""
        self._segments, self._size, self._limits = segments, size, limits
        self._found: list[Distribution] = []
        self._ends: list[Distribution] = []
        self._exact_work, self._work = work_for(segments.lines, limits)
        self._surcharge_j = surcharge_j(segments.lines, size)

    def best(self, objective: str, max_time_s: float = math.inf, max_energy_j: float = math.inf) -> Distribution | None:
        query = Query(objective, max_time_s, max_energy_j, self.static_power_w)
        self.bound = 0.0
        if not self.stop:
            query.consider(*self._ends)
            self.bound = self._search(query)
            if query.winner is not None and not self.stop:
                self._break_ties(query, query.winner)
        if self.stop:
            query.consider(*self._found)
        return query.winner

    def least(self, objective: str) -> float:
        end = end_of(self, objective)
        self._ends.append(end)
        return self.bound if self.stop else score(objective, end.time_s, end.total_j(self.static_power_w))

    def points(self) -> list[Distribution]:
        fastest, cheapest = end_of(self, "time"), end_of(self, "energy")
        # A front can be far shorter than its shares suggest, so where points come cheap, it gets a chance to end.
        unchecked = _UNCHECKED_POINTS if len(self._segments.lines) <= _FEW_SEGMENTS else 0
        time_s = cheapest.time_s
        for found in itertools.count():
            if time_s <= fastest.time_s or self.stop:
                break
            if found == unchecked:
                self.check_points(self._segments.shares_between(fastest.time_s, cheapest.time_s))
            query = Query("energy", math.nextafter(time_s, 0), math.inf, 0.0)
            self._search(query)
            time_s = fastest.time_s if query.winner is None else query.winner.time_s
        return ListedFront.among(self._found, self.static_power_w).points()

    def check_points(self, wanted: float) -> None:
        """Refuse to look for so many points, unless there cannot be that many."""
        points = round(min(wanted, self._segments.shares_between(0.0, math.inf)))
        if points > MAX_FRONT_POINTS:
            raise LimitExceeded(
                f"the interpolated front has up to {points:,} points, past the limit of {MAX_FRONT_POINTS:,}; ask for"
                " some of them with --max-points 20, or use a larger --step"
            )
        check_front_size(points, self._segments.count)

    def _break_ties(self, query: Query, winner: Distribution) -> None:
        """Of the fastest distributions find the cheapest, and of the cheapest the fastest."""
        if query.objective == "time":
            cheaper = Query("energy", winner.time_s, math.inf, 0.0, least=winner.energy_j)
            self._search(cheaper)
            query.consider(*filter(None, [cheaper.winner]))
        elif query.objective == "energy" and not self.static_power_w and winner.time_s > 0:
            as_cheap_j = min(query.max_energy_j, query.least * (1 + TOLERANCE / 2))
            faster = Query("time", winner.time_s * FASTER, as_cheap_j, 0.0)
            self._search(faster, is_optional=True)
            query.consider(*filter(None, [faster.winner]))

    def _search(self, query: Query, *, is_optional: bool = False) -> float:
        """Give the query anything better than it has, and return the bound. An optional search may give up."""
        segments, limits = self._segments, self._limits
        work = 2 * (_EXACT_WORK + _EXACT_WORK_PER_SEGMENT * len(segments.lines)) if is_optional else self._work
        status, is_loose, bound, time_s, energy_j, packed = _kernel.pursue(
            segments.starts,
            segments.counts,
            segments.lines,
            self._size,
            len(segments.counts) if segments.may_idle else 0,
            self._surcharge_j / min(segments.count, self._size),
            self._surcharge_j,
            OBJECTIVES.index(query.objective),
            query.max_time_s,
            query.max_energy_j,
            query.static_power_w,
            query.least,
            TOLERANCE,
            GAP,
            self._exact_work,
            limits.memory_bytes // 2,  # the rest is for the segments and the answer
            work,
            limits.expired,
        )
        if packed:
            loads = np.frombuffer(packed, dtype=LOAD)
            self._found.append(SegmentSplit(time_s, energy_j, loads["segment"], loads["copies"], loads))
            query.consider(self._found[-1])
        if not is_optional:
            self.stop = STOPS[status]
            self.gap = GAP if is_loose else self.gap
        return bound


def work_for(lines: NDArray[np.void], limits: Limits) -> tuple[int, int]:
    """The kernel's steps in which to try for a proof, and its steps in all. Mere points are always proved."""
    exact_work = _EXACT_WORK + _EXACT_WORK_PER_SEGMENT * len(lines)
    work = _DEFAULT_WORK + _DEFAULT_WORK_PER_SEGMENT * len(lines)
    is_discrete = (lines["high"] - lines["low"] <= 1).all()
    return _UNLIMITED_WORK if is_discrete else exact_work, work if limits.deadline is None else _UNLIMITED_WORK


def surcharge_j(lines: NDArray[np.void], size: int) -> float:
    """The most that all busy processors together are charged: a tenth of the tolerance of any positive total."""
    lows_j, highs_j = lines["low_energy"], lines["high_energy"]
    least_j = size * float(min((lows_j / lines["low"]).min(), (highs_j / lines["high"]).min()))
    if least_j == 0:
        least_j = float(min(each.min(where=each > 0, initial=1.0) for each in (lows_j, highs_j)))
    return max(least_j * TOLERANCE / 10, 1e-280)
