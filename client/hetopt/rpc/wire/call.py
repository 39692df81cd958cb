"""One call, described apart from how it is sent, so that the blocking and the asyncio client share it."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Generic, TypeVar

from google.protobuf.message import Message

T = TypeVar("T")

MAX_MESSAGE_BYTES = 1 << 30


@dataclass(slots=True)
class Call(Generic[T]):
    method: str
    """Such as `/hetopt.v1.Planner/Plan`."""
    request: Message | None
    """None is an empty message."""
    decode: Callable[[bytes], T]
    timeout_s: float | None = None
    """None is the client's."""
    repeatable: bool = True
    """Sending it twice does no harm."""


def record_of(kind: type[T], message: Message) -> T:
    """Fill a dataclass from the message's fields of the same names. Repeated fields become tuples."""
    values = {field.name: getattr(message, field.name) for field in fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: _frozen(value) for name, value in values.items()})


def _frozen(value: Any) -> Any:
    return value if isinstance(value, str | int | float) else tuple(value[:])
