"""Shares for mpi4py programs, as counts and displacements for `Scatterv` and `Gatherv`.

    split = hetopt.mpi.plan(comm, "matmul", rows, Goal(max_slowdown=0.05))
    mine = numpy.empty((split.share, columns))
    comm.Scatterv([matrix, split.layout(columns), MPI.DOUBLE], mine)

Both `plan` and `launched` are collective, and an error is raised on every rank, so that none is left waiting.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate
from typing import TYPE_CHECKING, Any, TypeVar

from hetopt.errors import BadInput
from hetopt.goal import Goal
from hetopt.results import Plan

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from hetopt.rpc.client import Client

__all__ = ["Split", "launched", "plan"]

T = TypeVar("T")


@dataclass(frozen=True)
class Split:
    """Every rank's part of the workload, and which rank this is."""

    rank: int
    counts: tuple[int, ...]
    processor: str
    setting: str
    plan: Plan | None = None
    """The whole plan, from `plan`; None from `launched`."""

    @property
    def displacements(self) -> tuple[int, ...]:
        return tuple(accumulate(self.counts[:-1], initial=0))

    @property
    def size(self) -> int:
        return sum(self.counts)

    @property
    def share(self) -> int:
        return self.counts[self.rank]

    @property
    def offset(self) -> int:
        return sum(self.counts[: self.rank])

    def layout(self, width: int = 1) -> tuple[list[int], list[int]]:
        """Counts and displacements in elements, where one unit of work is `width` elements, such as a row."""
        return [count * width for count in self.counts], [start * width for start in self.displacements]


def plan(
    comm: Intracomm,
    app: str,
    size: int,
    goal: Goal | None = None,
    *,
    processor: str | None = None,
    client: Client | None = None,
    **options: Any,
) -> Split:
    """Ask the daemon once, from rank 0, and tell every rank.

    Each rank may name its own `processor`, which suits any placement of ranks. `options` are those of `Client.plan`.
    Only rank 0 uses `client`; the default connects to `$HETOPT_SERVER`.
    """
    named = comm.gather(processor)

    def ask() -> Plan:
        from hetopt.rpc.client import Client

        if named is not None and any(named):
            if not all(named) or options.get("processors") or options.get("nodes"):
                raise BadInput("name a processor on every rank, or give processors or nodes, but do not mix the two")
            options["processors"] = named
        if client is not None:
            return client.plan(app, size, goal, **options)
        with Client() as own:
            return own.plan(app, size, goal, **options)

    answer = from_root(comm, ask)
    if len(answer.shares) != comm.size:
        count = len(answer.shares)
        raise BadInput(f"the plan has {count} processors but there are {comm.size} ranks; start {count} ranks")
    return Split(comm.rank, answer.shares, answer.processors[comm.rank], answer.settings[comm.rank], answer)


def launched(comm: Intracomm) -> Split:
    """The split that `hetopt run` or the Slurm plugin gave these ranks."""
    ranks = comm.allgather([os.environ.get(f"HETOPT_{name}", "") for name in ("RANK", "SHARE", "SIZE")])
    if not all(value.isdecimal() for values in ranks for value in values):
        raise BadInput("this job has no plan; start it with hetopt run, or with srun --hetopt-app")
    counts = tuple(int(share) for _, share, _ in ranks)
    if [int(rank) for rank, _, _ in ranks] != list(range(comm.size)) or sum(counts) != int(ranks[0][2]):
        raise BadInput(
            f"MPI sees {comm.size} rank(s), which are not the plan's; start them with this MPI's own launcher, "
            "or with srun --mpi=pmix (Open MPI) or --mpi=pmi2 (MPICH)"
        )
    return Split(comm.rank, counts, os.environ.get("HETOPT_PROCESSOR", ""), os.environ.get("HETOPT_SETTING", ""))


def from_root(comm: Intracomm, ask: Callable[[], T]) -> T:
    """Collective: what `ask` returns or raises on rank 0 is returned or raised on every rank."""
    outcome: T | Exception | None = None
    if comm.rank == 0:
        try:
            outcome = ask()
        except Exception as error:  # Whatever it is, the other ranks are waiting to hear of it.
            outcome = error
    received: T | Exception = comm.bcast(outcome)
    if isinstance(received, Exception):
        raise outcome if isinstance(outcome, Exception) else received
    return received
