"""What surrounds every call: the caller's right, decoding, errors, metrics and the log."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NoReturn

import grpc
from google.protobuf.descriptor import MethodDescriptor, ServiceDescriptor
from google.protobuf.descriptor_pb2 import MethodDescriptorProto
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessageClass

from hetopt.errors import BadInput, Cancelled, DeadlineExceeded, Denied, HetoptError, LimitExceeded, Unavailable
from hetopt.rpc.wire.call import MAX_MESSAGE_BYTES
from hetopt.rpc.wire.errors import TRAILER, encode_error
from hetoptd.server.access import Caller
from hetoptd.server.config.schema import Right
from hetoptd.server.logs import log
from hetoptd.server.scheduling.queues import serving_call
from hetoptd.server.scheduling.threads import end_authentication
from hetoptd.server.state.core import Core

_LONGEST_S = 1e9
_NO_REQUEST = "no request arrived; the caller left, or sent more than limits.message_mib"


class Context:
    """One call."""

    def __init__(self, caller: Caller, context: grpc.ServicerContext) -> None:
        self.caller = caller
        self._context = context

    def remaining_s(self) -> float:
        """Until the caller's deadline; very long if there is none."""
        remaining = self._context.time_remaining()
        return _LONGEST_S if remaining is None else min(remaining, _LONGEST_S)

    def cancelled(self) -> bool:
        """The caller has left, its deadline has passed, or the daemon is stopping."""
        return not self._context.is_active()

    def check(self) -> None:
        if self.cancelled():
            raise Cancelled("the caller has left")


@dataclass(frozen=True)
class Method:
    right: Right | None
    """None: any one right will do. With `own`, the handler must still see that the application is the caller's."""
    handler: Callable[[Any, Context], Any]
    """Takes the request, and returns the response or its bytes; for a stream, iterators of them."""
    is_prompt: bool = False
    """Launches wait for it, so it does not wait behind the caller's other calls."""
    takes_bytes: bool = False
    """The handler decodes the request by itself."""


class Service:
    """A service of hetopt.v1. Its handlers run on many threads, and raise the errors of `hetopt.errors`."""

    DESCRIPTOR: ClassVar[ServiceDescriptor]

    def __init__(self, core: Core) -> None:
        self.core = core

    def methods(self) -> dict[str, Method]:
        """By their names in the .proto file. The daemon does not start if one is missing."""
        raise NotImplementedError

    def start(self) -> None:
        """Called before the first call."""

    def stop(self) -> None:
        """Called after the last call, before the store closes."""


def handlers(service: Service, anonymous: Caller) -> grpc.GenericRpcHandler:
    """The service as one listener serves it. `anonymous` is who calls there without a credential."""
    methods = service.methods()
    table: dict[str, grpc.RpcMethodHandler[bytes, bytes]] = {}
    for descriptor in service.DESCRIPTOR.methods:
        endpoint = _Endpoint(service.core, descriptor, methods[descriptor.name], anonymous)
        # On the wire, one request is a stream of one. Taking it as a stream lets us refuse before reading it.
        table[descriptor.name] = (
            grpc.stream_stream_rpc_method_handler(endpoint.stream)
            if _declaration(descriptor).server_streaming
            else grpc.stream_unary_rpc_method_handler(endpoint.unary)
        )
    return grpc.method_handlers_generic_handler(service.DESCRIPTOR.full_name, table)


def _declaration(descriptor: MethodDescriptor) -> MethodDescriptorProto:
    """In protobuf 4 the descriptor itself does not tell what is a stream."""
    declaration = MethodDescriptorProto()
    descriptor.CopyToProto(declaration)
    return declaration


def identify(core: Core, context: grpc.ServicerContext, anonymous: Caller) -> Caller:
    access = core.settings.access
    metadata = context.invocation_metadata() if access.authenticates else ()
    try:
        return access.identify(
            next((str(value) for name, value in metadata if name == "authorization"), None), anonymous
        )
    finally:
        end_authentication()


def require(caller: Caller, right: Right | None) -> None:
    if right == "own" and right not in caller.rights:
        right = "administer"
    if right not in caller.rights and (right is not None or not caller.rights):
        lacks = f"lacks the right to {right}" if right else "has no rights"
        raise Denied(f"{caller.name} {lacks}; ask the daemon's operator for it, or use another credential")


def abort(context: grpc.ServicerContext, error: HetoptError) -> NoReturn:
    code, message = encode_error(error)
    context.set_trailing_metadata(((TRAILER, message.SerializeToString()),))
    context.abort(code, message.message)


class _Endpoint:
    def __init__(self, core: Core, descriptor: MethodDescriptor, method: Method, anonymous: Caller) -> None:
        self._core = core
        self._name = descriptor.name
        self._method = method
        self._anonymous = anonymous
        self._request_type = GetMessageClass(descriptor.input_type)
        self._takes_stream = _declaration(descriptor).client_streaming
        self._served = core.metrics.requests.labels(self._name, "OK")
        self._seconds = core.metrics.request_seconds.labels(self._name)
        # An alert on `increase` needs the series to exist before its first event.
        core.metrics.requests.labels(self._name, "INTERNAL")

    def unary(self, requests: Iterator[bytes], context: grpc.ServicerContext) -> bytes:
        started, caller = time.perf_counter(), None
        try:
            caller = identify(self._core, context, self._anonymous)
            require(caller, self._method.right)
            call, admission = Context(caller, context), self._core.admission
            with (
                serving_call(context.add_callback),
                admission.admit(caller.name),
                admission.permit(caller.name, call.check, is_prompt=self._method.is_prompt),
            ):
                response = _serialized(self._handle(requests, call))
        except Exception as error:
            self._fail(context, error, caller, started)
        self._succeed(caller, started)
        return response

    def stream(self, requests: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[bytes]:
        started, caller = time.perf_counter(), None
        try:
            caller = identify(self._core, context, self._anonymous)
            require(caller, self._method.right)
            with self._core.admission.admit(caller.name):
                yield from map(_serialized, self._handle(requests, Context(caller, context)))
        except Exception as error:
            self._fail(context, error, caller, started)
        self._succeed(caller, started)

    def _handle(self, requests: Iterator[bytes], call: Context) -> Any:
        decoded = self._decoded(requests)
        try:
            if (request := decoded if self._takes_stream else next(decoded, None)) is None:
                raise Cancelled(_NO_REQUEST)
            return self._method.handler(request, call)
        except DecodeError:
            raise BadInput(f"the request is no {self._request_type.__name__}; generate the client anew") from None

    def _decoded(self, requests: Iterator[bytes]) -> Iterator[Message | bytes]:
        try:
            yield from requests if self._method.takes_bytes else map(self._request_type.FromString, requests)
        except grpc.RpcError:
            raise Cancelled(_NO_REQUEST) from None

    def _succeed(self, caller: Caller, started: float) -> None:
        seconds = time.perf_counter() - started
        self._served.inc()
        self._seconds.observe(seconds)
        log("debug", "call", method=self._name, code="OK", caller=caller.name, seconds=seconds)

    def _fail(self, context: grpc.ServicerContext, cause: Exception, caller: Caller | None, started: float) -> NoReturn:
        error = _explained(cause, context)
        code, message = encode_error(error)
        seconds = time.perf_counter() - started
        self._core.metrics.requests.labels(self._name, code.name).inc()
        self._seconds.observe(seconds)
        fault = code is grpc.StatusCode.INTERNAL
        log(
            "error" if fault else "warning" if isinstance(error, Denied | Unavailable) else "info",
            "call",
            traceback=fault,
            method=self._name,
            code=code.name,
            caller=caller and caller.name,
            peer=context.peer(),
            seconds=seconds,
            error=message.message,
        )
        abort(context, error)


def _explained(error: Exception, context: grpc.ServicerContext) -> HetoptError:
    if isinstance(error, Cancelled) and context.time_remaining() == 0:
        return DeadlineExceeded("the call's deadline passed; allow a longer timeout")
    if isinstance(error, HetoptError):
        return error
    if isinstance(error, MemoryError):
        return LimitExceeded("the daemon ran out of memory; ask for less")
    return HetoptError(f"the daemon failed with {type(error).__name__}, which is a bug; its log has the details")


def _serialized(response: Message | bytes) -> bytes:
    data = response if isinstance(response, bytes) else response.SerializeToString()
    if len(data) > MAX_MESSAGE_BYTES:
        raise LimitExceeded(f"the answer is over the limit of {MAX_MESSAGE_BYTES >> 20} MiB; ask for less")
    return data
