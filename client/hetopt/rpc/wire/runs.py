"""The Runs service: reported runs, and learning from them. Its types load on first use, which a plan never makes."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hetopt.errors import BadInput
from hetopt.rpc.wire.call import Call

if TYPE_CHECKING:
    from collections.abc import Iterable

    from hetopt.runs import Learning, Run, RunRecord


def report(run: Run, *, wait: bool = False, timeout_s: float | None = None) -> Call[RunRecord]:
    """Store a run, or a part of one. With `wait`, return when plans reflect what it taught.

    If that takes half of the timeout, the record comes back as it stands: pending, or awaiting energy.
    """
    from hetopt.rpc.wire.run_records import plain, reported
    from hetopt.v1 import runs_pb2

    request = runs_pb2.ReportRunRequest(run=runs_pb2.Run(**plain(run)), wait=wait)
    return Call("/hetopt.v1.Runs/ReportRun", request, reported, timeout_s)


def launch_advice(app: str, *, timeout_s: float | None = None) -> Call[str]:
    """Return why the caller's next run is likely to teach nothing, going by its last one; "" if nothing says so."""
    from hetopt.v1.runs_pb2 import GetLearningRequest, LaunchAdvice

    def decode(data: bytes) -> str:
        return LaunchAdvice.FromString(data).advice

    return Call("/hetopt.v1.Runs/GetLaunchAdvice", GetLearningRequest(app=app), decode, timeout_s)


def runs(
    app: str, *, run_id: str | None = None, limit: int = 20, wait: bool = False, timeout_s: float | None = None
) -> Call[tuple[RunRecord, ...]]:
    """Return the newest runs, or one run with its ranks. With `wait`, return only when they have been learned from."""
    from hetopt.rpc.wire.run_records import listed
    from hetopt.v1.runs_pb2 import ListRunsRequest

    if limit < 1:
        raise BadInput(f"the limit must be 1 or more, not {limit}")
    request = ListRunsRequest(app=app, run_id=run_id or "", limit=limit, wait=wait)
    return Call("/hetopt.v1.Runs/ListRuns", request, listed, timeout_s)


def learning(app: str, *, timeout_s: float | None = None) -> Call[Learning]:
    """Return what has been learned about the application since its profiles were last uploaded."""
    from hetopt.rpc.wire.run_records import learned
    from hetopt.v1.runs_pb2 import GetLearningRequest

    return Call("/hetopt.v1.Runs/GetLearning", GetLearningRequest(app=app), learned, timeout_s)


def set_learning(
    app: str, *, frozen: bool | None = None, independent_ranks: bool | None = None, timeout_s: float | None = None
) -> Call[Learning]:
    """Freeze or resume learning, or declare that the ranks never wait for each other. None changes nothing."""
    from hetopt.rpc.wire.run_records import learned
    from hetopt.v1.runs_pb2 import SetLearningRequest

    request = SetLearningRequest(app=app, frozen=frozen, independent_ranks=independent_ranks)
    return Call("/hetopt.v1.Runs/SetLearning", request, learned, timeout_s)


def accept_moves(app: str, numbers: Iterable[int], *, timeout_s: float | None = None) -> Call[Learning]:
    """Apply those of `Learning.held_moves` that have these numbers, in one new revision."""
    return _decide("AcceptMoves", app, numbers, timeout_s)


def drop_moves(app: str, numbers: Iterable[int], *, timeout_s: float | None = None) -> Call[Learning]:
    """Forget those of `Learning.held_moves` that have these numbers. Further such runs make a new one."""
    return _decide("DropMoves", app, numbers, timeout_s)


def _decide(method: str, app: str, numbers: Iterable[int], timeout_s: float | None) -> Call[Learning]:
    from hetopt.rpc.wire.run_records import learned
    from hetopt.v1.runs_pb2 import MovesRequest

    return Call(f"/hetopt.v1.Runs/{method}", MovesRequest(app=app, numbers=numbers), learned, timeout_s)
