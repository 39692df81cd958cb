"""The Balancer as a collective of an mpi4py communicator. Rank 0 decides, and every rank learns which rows to send.

balancer = CollectiveBalancer(comm, rows, min_share=1)
mine = make_rows(balancer.split.offset, balancer.split.share)
for _ in range(steps):
    with balancer.timed():
        compute(mine)
    if move := balancer.step():
        mine = move.apply(mine)
"""

from __future__ import annotations

import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hetopt.controls import Control, ControlError
from hetopt.errors import BadInput, HetoptError
from hetopt.goal import Goal
from hetopt.mpi import Split, from_root
from hetopt.results import Plan
from hetoptd.balance.balancer import Balancer
from hetoptd.balance.rank_controls import RankControls

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

__all__ = ["CollectiveBalancer", "Move", "Transfer"]


class Transfer(NamedTuple):
    """Rows that go to, or come from, `rank`. `start` counts among this rank's own: the old ones, or the new ones."""

    rank: int
    start: int
    rows: int


@dataclass(frozen=True)
class Move:
    """A change of plan. `sends` and `receives` are in rank order, and include the rows that this rank keeps."""

    comm: Intracomm
    before: Split
    after: Split

    @property
    def sends(self) -> list[Transfer]:
        return _overlaps(self.before, self.after)

    @property
    def receives(self) -> list[Transfer]:
        return _overlaps(self.after, self.before)

    def apply(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Collective: return this rank's new rows. `rows` has its old ones along the first axis, without any halo."""
        from mpi4py import MPI

        rows = np.asarray(rows)
        layouts = self.comm.allgather((rows.shape, rows.dtype))
        for rank, ((shape, dtype), count) in enumerate(zip(layouts, self.before.counts, strict=True)):
            if shape != (count, *layouts[0][0][1:]) or dtype != layouts[0][1] or dtype.hasobject:
                raise BadInput(
                    f"rank {rank} has an array of shape {shape} and type {dtype}, for a share of {count}; give each"
                    " rank's own rows, of one width and one type of number"
                )
        moved = np.empty((self.after.share, *rows.shape[1:]), rows.dtype)
        row = MPI.BYTE.Create_contiguous(rows.itemsize * int(np.prod(rows.shape[1:]))).Commit()
        try:
            sent = [np.ascontiguousarray(rows).reshape(-1).view(np.uint8), self._layout(self.sends), row]
            self.comm.Alltoallv(sent, [moved.reshape(-1).view(np.uint8), self._layout(self.receives), row])
        finally:
            row.Free()
        return moved

    def _layout(self, transfers: list[Transfer]) -> tuple[list[int], list[int]]:
        counts, starts = [0] * self.comm.size, [0] * self.comm.size
        for rank, start, count in transfers:
            counts[rank], starts[rank] = count, start
        return counts, starts


def _overlaps(own: Split, others: Split) -> list[Transfer]:
    first, end = own.offset, own.offset + own.share
    spans = (
        (rank, max(start, first), min(start + count, end))
        for rank, (start, count) in enumerate(zip(others.displacements, others.counts, strict=True))
    )
    return [Transfer(rank, low - first, high - low) for rank, low, high in spans if low < high]


class CollectiveBalancer:
    """Making it, `step` and `save` are collective, and an error is raised on every rank, so that none is left waiting.

    Each rank may name its own `processor`; by default that is its `HETOPT_PROCESSOR`, or else `rank0`, `rank1` and so
    on. `keywords` are those of `Balancer`. Only rank 0's count. Rows that have just moved are in fresh memory, which
    makes the next step slow, so `warmup` and `settling` are 1 by default. Each rank may give the `controls` that apply
    its own settings.
    """

    def __init__(
        self,
        comm: Intracomm,
        size: int,
        goal: Goal | None = None,
        *,
        processor: str | None = None,
        controls: Iterable[Control] = (),
        **keywords: Any,
    ) -> None:
        self._comm, self._timed_s = comm, 0.0
        names = comm.gather(processor or os.environ.get("HETOPT_PROCESSOR") or f"rank{comm.rank}")

        keywords = {"warmup": 1, "settling": 1} | keywords

        def start() -> Plan:
            self._balancer = Balancer(size, names or (), goal, **keywords)
            return self._balancer.plan()

        self.split = self._split_of(from_root(comm, start))
        """Every rank's rows, and this one's."""
        own = list(controls)
        self._controls = RankControls({0: own}, [""]) if any(comm.allgather(bool(own))) else None
        self._apply_setting()

    @contextmanager
    def timed(self) -> Iterator[None]:
        """Add the block to this step's time. Keep communication, and other waiting for ranks, outside it."""
        start = time.perf_counter()
        yield
        self._timed_s += time.perf_counter() - start

    def step(self, time_s: float | None = None, energy_j: float | None = None) -> Move | None:
        """End a step that took this rank `time_s`, or what was `timed`. Return None unless the plan changes."""
        measured = self._comm.gather(((self._timed_s or None) if time_s is None else time_s, energy_j))
        self._timed_s = 0.0

        def decide() -> Plan | None:
            times_s, energies_j = zip(*measured or (), strict=True)
            self._balancer.observe(times_s, energies_j)
            plan, before = self._balancer.plan(), self.split.plan
            assert before is not None
            return None if (plan.shares, plan.settings) == (before.shares, before.settings) else plan

        if (plan := from_root(self._comm, decide)) is None:
            return None
        before, self.split = self.split, self._split_of(plan)
        self._apply_setting()
        return Move(self._comm, before, self.split)

    def close(self) -> None:
        """Restore this rank's setting."""
        if self._controls:
            self._controls.close()

    def _apply_setting(self) -> None:
        if self._controls is None:
            return
        try:
            self._controls.apply([self.split.setting])
            failure = None
        except HetoptError as error:
            failure = f"rank {self._comm.rank}: {error}"
        if failure := next(filter(None, self._comm.allgather(failure)), None):
            self.close()
            raise ControlError(failure)

    def save(self, path: str | os.PathLike[str] | None = None, *, app: str | None = None) -> None:
        """As `Balancer.save`, from rank 0."""
        from_root(self._comm, lambda: self._balancer.save(path, app=app))

    def _split_of(self, plan: Plan) -> Split:
        rank = self._comm.rank
        return Split(rank, plan.shares, plan.processors[rank], plan.settings[rank], plan)
