"""The one table of errors and status codes."""

from typing import Final

import grpc

from hetopt import errors
from hetopt.errors import HetoptError, Infeasible
from hetopt.rpc.credentials import Unauthenticated
from hetopt.v1.errors_pb2 import Error

TRAILER = "hetopt-error-bin"

# Clients refuse more than 8 KiB of trailers, and a message is in them twice, once percent-encoded.
_MAX_MESSAGE_BYTES = 1200
_BEST: Final = ("best_time_s", "best_energy_j", "best_chance")

_TABLE: dict[type[HetoptError], tuple[Error.Kind.ValueType, grpc.StatusCode]] = {
    HetoptError: (Error.KIND_UNSPECIFIED, grpc.StatusCode.INTERNAL),
    errors.BadInput: (Error.BAD_INPUT, grpc.StatusCode.INVALID_ARGUMENT),
    errors.NotFound: (Error.NOT_FOUND, grpc.StatusCode.NOT_FOUND),
    errors.LimitExceeded: (Error.LIMIT_EXCEEDED, grpc.StatusCode.RESOURCE_EXHAUSTED),
    Infeasible: (Error.INFEASIBLE, grpc.StatusCode.FAILED_PRECONDITION),
    errors.Unavailable: (Error.UNAVAILABLE, grpc.StatusCode.UNAVAILABLE),
    errors.DeadlineExceeded: (Error.DEADLINE_EXCEEDED, grpc.StatusCode.DEADLINE_EXCEEDED),
    errors.Denied: (Error.DENIED, grpc.StatusCode.PERMISSION_DENIED),
    Unauthenticated: (Error.UNAUTHENTICATED, grpc.StatusCode.UNAUTHENTICATED),
    errors.Cancelled: (Error.CANCELLED, grpc.StatusCode.CANCELLED),
}
_TYPES = {kind: error_type for error_type, (kind, _) in _TABLE.items()}


def encode_error(error: HetoptError) -> tuple[grpc.StatusCode, Error]:
    kind, code = next(_TABLE[base] for base in type(error).__mro__ if base in _TABLE)
    text = str(error).encode(errors="backslashreplace")
    if len(text) > _MAX_MESSAGE_BYTES:
        text = text[: _MAX_MESSAGE_BYTES // 2] + b"..." + text[-_MAX_MESSAGE_BYTES // 2 :]
    message = Error(kind=kind, message=text.decode(errors="ignore"))
    if isinstance(error, Infeasible):
        message.MergeFrom(Error(**{name: getattr(error, name) for name in (*_BEST, "nearest_sizes")}))
    return code, message


def decode_error(data: bytes) -> HetoptError:
    message = Error.FromString(data)
    if message.kind != Error.INFEASIBLE:
        return _TYPES.get(message.kind, HetoptError)(message.message)
    best = {name: getattr(message, name) for name in _BEST if message.HasField(name)}
    return Infeasible(message.message, nearest_sizes=message.nearest_sizes, **best)
