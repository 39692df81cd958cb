"""The records of `hetopt.runs` <-> their messages, whose fields have the same names."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

from google.protobuf.message import Message

from hetopt.runs import (
    HeldMove,
    Learning,
    NodeResult,
    ProcessorLearning,
    RankRecord,
    RankResult,
    Run,
    RunRecord,
    check_count,
)
from hetopt.v1 import runs_pb2 as pb

T = TypeVar("T")

# The type of each field that holds other records.
_NESTED: dict[tuple[type, str], type] = {
    (Run, "ranks"): RankResult,
    (Run, "nodes"): NodeResult,
    (RunRecord, "ranks"): RankRecord,
    (Learning, "processors"): ProcessorLearning,
    (Learning, "held_moves"): HeldMove,
}
_LISTS_OF_TEXT = {(HeldMove, "processors"), (HeldMove, "reporters"), (HeldMove, "contradicted_by")}


def plain(record: object) -> dict[str, Any]:
    """The keywords that build a record's message."""
    return {name: list(map(vars, value)) if isinstance(value, tuple) else value for name, value in vars(record).items()}


def decode(kind: type[T], message: Message, pause: Callable[[], object] = bool) -> T:
    """Fill a record from the message's fields of the same names. An absent one becomes None.

    `pause` is called before each record, since a large run takes seconds.
    """
    pause()
    values: dict[str, Any] = {}
    for field in fields(kind):  # type: ignore[arg-type]
        value = getattr(message, field.name)
        if nested := _NESTED.get((kind, field.name)):
            value = tuple(decode(nested, each, pause) for each in value)
        elif (kind, field.name) in _LISTS_OF_TEXT:
            value = tuple(value)
        elif field.default is None and not message.HasField(field.name):
            value = None
        values[field.name] = value
    return kind(**values)


def run_of(message: pb.Run, pause: Callable[[], object] = bool) -> Run:
    check_count(max(len(message.ranks), len(message.nodes)))
    return decode(Run, message, pause)


def reported(data: bytes) -> RunRecord:
    return decode(RunRecord, pb.ReportRunResponse.FromString(data).record)


def listed(data: bytes) -> tuple[RunRecord, ...]:
    return tuple(decode(RunRecord, record) for record in pb.ListRunsResponse.FromString(data).records)


def learned(data: bytes) -> Learning:
    return decode(Learning, pb.Learning.FromString(data))
