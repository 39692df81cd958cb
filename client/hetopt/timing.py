"""Timing a kernel from inside the program, and reporting it."""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from hetopt.accounting.promises import promise_of
from hetopt.errors import BadInput, HetoptError
from hetopt.host.name import this_node
from hetopt.result_file import VARIABLE, write_result
from hetopt.runs import RankResult, Run, RunRecord

if TYPE_CHECKING:
    from hetopt.results import Plan
    from hetopt.rpc.client import Client

REPORT_TIMEOUT_S = 5.0

_log = logging.getLogger("hetopt")
# The applications of which this process has been told that their runs teach nothing. A loop is told once.
_advised: set[str] = set()


@dataclass
class Kernel:
    """Set `energy_j` inside the block if the program knows its dynamic energy. The rest is set when the block ends."""

    energy_j: float | None = None
    time_s: float | None = None
    record: RunRecord | None = None
    """The daemon's answer, if the report went straight to it."""


@contextmanager
def timed_kernel(
    app: str | None = None,
    processor: str | None = None,
    share: int | None = None,
    *,
    setting: str = "",
    run_id: str | None = None,
    rank: int = 0,
    rank_count: int | None = None,
    revision: int | None = None,
    client: "Client | None" = None,
    node: str | None = None,
    slot: int | None = None,
    plan: "Plan | None" = None,
) -> Iterator[Kernel]:
    """Time the block and report it. Keep barriers and other waiting outside it.

    Under `hetopt run` or the Slurm plugin no arguments are needed: the time goes into the launcher's own report, so
    that the run counts once. Elsewhere it goes to the daemon, if `app`, `processor` and `share` are given. Ranks that
    give the same `run_id` and `rank_count` make up one run. `node` is by default this host, and `slot` the processor's
    place in that node's inventory list. With the `plan`, the report has its revision and what it promised.

    A report that fails is a warning to the logger `hetopt`, never an exception. A block that raises is a failed run.
    """
    if (app, processor, share).count(None) not in (0, 3):
        raise BadInput("timed_kernel needs app, processor and share together, or none of them")
    if rank_count not in (None, 1) and run_id is None:
        raise BadInput("timed_kernel needs a run_id with a rank_count; give all ranks of the run the same one")
    kernel, failed, start = Kernel(), True, time.perf_counter()
    try:
        yield kernel
        failed = False
    finally:
        kernel.time_s = time.perf_counter() - start
        try:
            # A launcher reports the run even if its file cannot be written, so a second report would count twice.
            if os.environ.get(VARIABLE):
                write_result(*(() if failed else (kernel.time_s, kernel.energy_j)))
            elif app is not None and processor is not None and share is not None:
                result = RankResult(
                    rank=rank,
                    processor=processor,
                    share=share,
                    setting=setting,
                    time_s=kernel.time_s,
                    energy_j=kernel.energy_j,
                    failed=failed,
                    node=this_node() if node is None else node,
                    slot=slot,
                )
                run_id = run_id or os.urandom(16).hex()
                run = Run(app=app, run_id=run_id, ranks=(result,), rank_count=rank_count, revision=revision)
                if plan is not None:
                    run = replace(run, revision=revision or plan.revision, **promise_of(plan))
                kernel.record = _send(run, client)
                if kernel.record.advice and rank == 0 and app not in _advised:
                    _advised.add(app)
                    _log.warning("hetopt: %s", kernel.record.advice)
        except (HetoptError, OSError, TypeError, ValueError) as error:
            _log.warning("hetopt: the kernel's time was not reported: %s", error)


def _send(run: Run, client: "Client | None") -> RunRecord:
    from hetopt.rpc.client import Client

    with nullcontext(client) if client else Client(timeout_s=REPORT_TIMEOUT_S) as connection:
        return connection.report(run)
