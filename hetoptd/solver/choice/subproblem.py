"""What is left once the nodes are chosen: the best split of the work among their processors."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hetopt.goal import OBJECTIVES
from hetoptd.profiles.model import Floats, Ints
from hetoptd.solver import _kernel
from hetoptd.solver.choice.cluster import Cluster
from hetoptd.solver.choice.effort import Effort
from hetoptd.solver.choice.pieces import Pieces
from hetoptd.solver.limits import STOPS, WORK
from hetoptd.solver.methods.interpolated import GAP, LOAD, work_for
from hetoptd.solver.pool import TOLERANCE

# By kind of processor and a power: the least and the most copies that draw more than it. An idle one draws `IDLE_W`.
Quotas: TypeAlias = Mapping[tuple[int, float], tuple[int, float]]
IDLE_W = -1.0
_QUICK_WORK = 1_000_000


class Subgoal(NamedTuple):
    """A subproblem's goal. Only a score below `known` is wanted, and times below `first_s` may be passed over."""

    objective: str
    first_s: float
    last_s: float
    static_power_w: float = 0.0
    max_energy_j: float = math.inf
    known: float = math.inf


@dataclass(frozen=True, eq=False)
class Subproblem:
    """Group k has `counts[k]` processors, which may run the pieces `starts[k]` up to `starts[k + 1]`.

    Without quotas, a group is a kind of processor. The first `idlers` groups may idle.
    """

    pieces: Pieces
    starts: Ints
    counts: Ints
    idlers: int

    def solve(
        self,
        lines: NDArray[np.void],
        size: int,
        subgoal: Subgoal,
        surcharge_j: float,
        effort: Effort,
        *,
        is_quick: bool = False,
    ) -> tuple[float, NDArray[np.void] | None]:
        """A floor of the score, and the best loads if they beat the known one. `lines` are the pieces', at any cost.

        A quick search ends after some milliseconds with what it has, and then no loads do not mean that there are none.
        """
        exact_work, work = work_for(lines, effort.limits)
        status, _, bound, _, _, packed = _kernel.pursue(
            self.starts,
            self.counts,
            lines,
            size,
            self.idlers,
            surcharge_j / min(int(self.counts.sum()), size),
            surcharge_j,
            OBJECTIVES.index(subgoal.objective),
            subgoal.last_s,
            subgoal.max_energy_j,
            subgoal.static_power_w,
            subgoal.known,
            TOLERANCE,
            GAP,
            exact_work,
            effort.memory_bytes,
            _QUICK_WORK if is_quick else work,
            effort.limits.expired,
            subgoal.first_s,
        )
        effort.note(0 if is_quick and STOPS[status] == WORK else status, 8 * len(lines))
        return bound, np.frombuffer(packed, dtype=LOAD) if packed else None


def subproblem_of(
    cluster: Cluster, copies: Ints, max_time_s: float, quotas: Quotas, *, may_idle: bool
) -> Subproblem | None:
    """`copies` has each kind of processor's count. None if some that must work cannot, or if none can."""
    pieces = cluster.pieces.take(((copies > 0)[cluster.pieces.kinds] & (cluster.fastest_s <= max_time_s)).nonzero()[0])
    lengths = np.bincount(pieces.kinds, minlength=len(copies))
    if not len(pieces.kinds) or not (may_idle or lengths[copies > 0].all()):
        return None
    if not quotas:
        kinds = lengths.nonzero()[0]
        return Subproblem(pieces, _starts(lengths[kinds]), copies[kinds], len(kinds) if may_idle else 0)

    for kind, power_w in quotas:
        if quotas[kind, power_w][0] > copies[kind]:
            return None
        if pieces.lines["high"].sum() > pieces.lines["low"].sum():
            pieces = pieces.cut_at_power(kind, power_w)
    powers_w = pieces.middle_powers()
    is_limited = np.zeros(len(copies), dtype=np.bool_)
    is_limited[[kind for kind, _ in quotas]] = True
    idlers: list[tuple[Ints, int]] = []
    workers: list[tuple[Ints, int]] = []
    for kind in is_limited.nonzero()[0].tolist():
        first, past = pieces.kinds.searchsorted([kind, kind + 1])
        own_w = powers_w[first:past]
        for count, above_w, up_to_w in _groups(kind, copies.item(kind), quotas):
            rows = first + ((own_w > above_w) & (own_w <= up_to_w)).nonzero()[0]
            can_idle = may_idle and above_w < IDLE_W
            if len(rows):
                (idlers if can_idle else workers).append((rows, count))
            elif not can_idle:
                return None
    free_rows = (~is_limited[pieces.kinds]).nonzero()[0]
    free_kinds, lengths = np.unique(pieces.kinds[free_rows], return_counts=True)
    groups = idlers + workers
    if not (groups or len(free_kinds)):
        return None
    return Subproblem(
        pieces.take(np.concatenate([free_rows, *(rows for rows, _ in groups)])),
        _starts(np.array([*lengths.tolist(), *(len(rows) for rows, _ in groups)])),
        np.array([*copies[free_kinds].tolist(), *(count for _, count in groups)]),
        len(free_kinds) + len(idlers) if may_idle else 0,
    )


def _groups(kind: int, copies: int, quotas: Quotas) -> Iterator[tuple[int, float, float]]:
    """Line up a kind's copies by falling power. Each quota then binds those before or after some place in the line.

    Gives each stretch of the line: how many copies, and the powers that they draw more than, and at most.
    """
    own = [(power_w, least, most) for (each, power_w), (least, most) in quotas.items() if each == kind]
    places = {0, copies, *(int(min(count, copies)) for _, *counts in own for count in counts)}
    for before, last in pairwise(sorted(places)):
        above_w = max((power_w for power_w, least, _ in own if least >= last), default=-math.inf)
        up_to_w = min((power_w for power_w, _, most in own if most <= before), default=math.inf)
        yield last - before, above_w, up_to_w


def _starts(lengths: Ints) -> Ints:
    return np.concatenate(([0], lengths.cumsum()))


def with_costs(lines: NDArray[np.void], low: Floats, high: Floats) -> NDArray[np.void]:
    """The lines with other figures in place of the energies at their ends."""
    costed = lines.copy()
    costed["low_energy"], costed["high_energy"] = low, high
    return costed
