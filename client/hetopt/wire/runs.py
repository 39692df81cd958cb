"""The Runs service: reported runs, and learning from them."""

from dataclasses import fields
from typing import Any, TypeVar

from google.protobuf.message import Message

from hetopt.errors import BadInput
from hetopt.runs import Learning, NodeResult, ProcessorLearning, RankRecord, RankResult, Run, RunRecord
from hetopt.v1 import runs_pb2 as pb
from hetopt.wire.call import Call

T = TypeVar("T")

# The type of each field that holds other records.
_NESTED: dict[tuple[type, str], type] = {
    (Run, "ranks"): RankResult,
    (Run, "nodes"): NodeResult,
    (RunRecord, "ranks"): RankRecord,
    (Learning, "processors"): ProcessorLearning,
}


def report(run: Run, *, wait: bool = False, timeout_s: float | None = None) -> Call[RunRecord]:
    """Store a run, or a part of one. With `wait`, return only when plans reflect what it taught."""

    def decode_reply(data: bytes) -> RunRecord:
        return decode(RunRecord, pb.ReportRunResponse.FromString(data).record)

    request = pb.ReportRunRequest(run=pb.Run(**plain(run)), wait=wait)
    return Call("/hetopt.v1.Runs/ReportRun", request, decode_reply, timeout_s)


def runs(
    app: str, *, run_id: str | None = None, limit: int = 20, wait: bool = False, timeout_s: float | None = None
) -> Call[tuple[RunRecord, ...]]:
    """Return the newest runs, or one run with its ranks. With `wait`, return only when they have been learned from."""

    def decode_reply(data: bytes) -> tuple[RunRecord, ...]:
        return tuple(decode(RunRecord, record) for record in pb.ListRunsResponse.FromString(data).records)

    if limit < 1:
        raise BadInput(f"the limit must be 1 or more, not {limit}")
    request = pb.ListRunsRequest(app=app, run_id=run_id, limit=limit, wait=wait)
    return Call("/hetopt.v1.Runs/ListRuns", request, decode_reply, timeout_s)


def learning(app: str, *, timeout_s: float | None = None) -> Call[Learning]:
    """Return what has been learned about the application since its profiles were last uploaded."""
    return Call("/hetopt.v1.Runs/GetLearning", pb.GetLearningRequest(app=app), _decode_learning, timeout_s)


def set_learning(
    app: str, *, frozen: bool | None = None, independent_ranks: bool | None = None, timeout_s: float | None = None
) -> Call[Learning]:
    """Freeze or resume learning, or declare that the ranks never wait for each other. None changes nothing."""
    request = pb.SetLearningRequest(app=app, frozen=frozen, independent_ranks=independent_ranks)
    return Call("/hetopt.v1.Runs/SetLearning", request, _decode_learning, timeout_s)


def _decode_learning(data: bytes) -> Learning:
    return decode(Learning, pb.Learning.FromString(data))


def plain(record: object) -> dict[str, Any]:
    """The keywords that build a record's message."""
    return {name: list(map(vars, value)) if isinstance(value, tuple) else value for name, value in vars(record).items()}


def decode(kind: type[T], message: Message) -> T:
    """Fill a record from the message's fields of the same names. An absent one becomes None."""
    values: dict[str, Any] = {}
    for field in fields(kind):  # type: ignore[arg-type]
        value = getattr(message, field.name)
        if nested := _NESTED.get((kind, field.name)):
            value = tuple(decode(nested, each) for each in value)
        elif field.default is None and not message.HasField(field.name):
            value = None
        values[field.name] = value
    return kind(**values)
