"""What the blocking and the asyncio client share: addresses, credentials, time limits and failures."""

import inspect
import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import grpc

from hetopt.errors import BadInput, Cancelled, DeadlineExceeded, Denied, HetoptError, LimitExceeded, Unavailable
from hetopt.rpc.address import Address, TcpAddress, UnixAddress, default_server, parse_addresses
from hetopt.rpc.credentials import read_token
from hetopt.rpc.failover import Attempt, Failover, any_of
from hetopt.rpc.wire.call import MAX_MESSAGE_BYTES, Call
from hetopt.rpc.wire.daemon import HEALTH_CHECK, SERVING
from hetopt.rpc.wire.errors import TRAILER, decode_error

P = ParamSpec("P")
T = TypeVar("T")

DEFAULT_TIMEOUT_S = 30.0
# gRPC takes a deadline that overflows its clock for one that has passed.
_LONGEST_TIMEOUT_S = 365 * 86400.0

_OPTIONS = (
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    # Or else http_proxy captures calls to the cluster's own hosts, and even to localhost.
    ("grpc.enable_http_proxy", 0),
    # By default channels share connections, so a new client would inherit an old one's wait before reconnecting.
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 500),
    ("grpc.service_config_disable_resolution", 1),
)


def prepare(build: Callable[P, Call[T]], *args: P.args, **kwargs: P.kwargs) -> Call[T]:
    """Build a call. A value that its message cannot hold, such as a fractional size, is `BadInput`."""
    try:
        return build(*args, **kwargs)
    except HetoptError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise BadInput(f"{build.__name__} cannot send these arguments: {error}") from error


def describe(method: Any, build: Callable[..., Call[Any]]) -> None:
    """Give a client's method the name, docstring and arguments of the function that builds its call."""
    parameters = inspect.signature(build).parameters.values()
    this = inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY)
    method.__name__, method.__qualname__, method.__doc__ = build.__name__, build.__name__, build.__doc__
    method.__signature__ = inspect.Signature([this, *parameters])


class Unimplemented(Unavailable):
    """What answers at the address does not know this call. It may be a daemon of an earlier release."""


class Transport:
    """Nothing connects until the first call.

    `server` is `unix:PATH` or `HOST:PORT`, or several replicas with commas between them, of which any one answers. It
    and the credentials default to the variables `HETOPT_SERVER`, `HETOPT_TOKEN_FILE`, `HETOPT_MUNGE` (1 or 0),
    `HETOPT_MUNGE_SOCKET` and `HETOPT_CA_FILE`. A MUNGE socket implies MUNGE. TCP uses TLS unless the host is loopback
    and there is no `ca_file`. `timeout_s` bounds each call. With `retry`, a daemon that is down, restarting or busy is
    tried until then; without, each address is tried once.
    """

    def __init__(
        self,
        server: str | None = None,
        *,
        timeout_s: float | None = None,
        retry: bool = False,
        token_file: str | os.PathLike[str] | None = None,
        munge: bool | None = None,
        munge_socket: str | os.PathLike[str] | None = None,
        ca_file: str | os.PathLike[str] | None = None,
    ) -> None:
        self._addresses = parse_addresses(server or default_server())
        self._preferred = any_of(len(self._addresses))
        """The replica that answered last."""
        self._timeout_s = DEFAULT_TIMEOUT_S if timeout_s is None else timeout_s
        self._retry = retry
        self._munge_socket = os.fspath(munge_socket or os.environ.get("HETOPT_MUNGE_SOCKET", "")) or None
        if token_file and (munge or munge_socket):
            raise BadInput("both a token file and MUNGE are given; choose one")
        if not (token_file or munge or munge_socket):
            token_file = os.environ.get("HETOPT_TOKEN_FILE")
        if munge is None:
            munge = bool(munge_socket) or _munge_by_default()
        self._munge = munge and not token_file
        self._token = (("authorization", f"Bearer {read_token(token_file)}"),) if token_file else None
        ca_file = ca_file or os.environ.get("HETOPT_CA_FILE")
        self._tls = [self._tls_credentials(address, ca_file) for address in self._addresses]
        self._pid = os.getpid()
        self._channels: dict[int, Any] = {}
        self._closed = False

    @property
    def server(self) -> str:
        return ",".join(map(str, self._addresses))

    @staticmethod
    def _tls_credentials(address: Address, ca_file: str | os.PathLike[str] | None) -> grpc.ChannelCredentials | None:
        if not isinstance(address, TcpAddress) or (address.loopback and not ca_file):
            return None
        try:
            roots = Path(ca_file).read_bytes() if ca_file else None
        except OSError as error:
            raise BadInput(f"cannot read the CA file {ca_file}: {error.strerror}") from None
        if roots is not None and b"-----BEGIN CERTIFICATE-----" not in roots:
            raise BadInput(f"{ca_file} holds no certificate; give the daemon's CA in PEM form")
        return grpc.ssl_channel_credentials(roots)

    def _open(self, api: Any, replica: int) -> Any:
        """The channel, from `grpc` or `grpc.aio`."""
        if self._closed:
            raise BadInput("this client is closed; make a new one")
        if not self._channels:
            self._pid = os.getpid()
        if self._pid != os.getpid():
            raise BadInput("this client's connection was opened before a fork; make a new client in each process")
        if replica not in self._channels:
            target, tls = self._addresses[replica].target, self._tls[replica]
            with _quietly():
                if tls is None:
                    self._channels[replica] = api.insecure_channel(target, _OPTIONS)
                else:
                    self._channels[replica] = api.secure_channel(target, tls, _OPTIONS)
        return self._channels[replica]

    def _metadata(self) -> tuple[tuple[str, str], ...] | None:
        if not self._munge:
            return self._token
        from hetopt.rpc import munge

        return (("authorization", f"Munge {munge.encode(self._munge_socket)}"),)

    def _time_limit(self, call: Call[Any]) -> float:
        timeout_s = self._timeout_s if call.timeout_s is None else call.timeout_s
        if math.isnan(timeout_s) or timeout_s < 0:
            raise BadInput(f"the timeout must be zero or more seconds, not {timeout_s!r}")
        return min(timeout_s, _LONGEST_TIMEOUT_S)

    def _is_passing(self, error: Any) -> bool:
        """Whether a later try, or another replica, might do better."""
        code = error.code()
        if code is grpc.StatusCode.RESOURCE_EXHAUSTED:
            return "Concurrent RPC limit" in (error.details() or "")
        return code in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED) and not self._closed

    def _failure(self, call: Call[Any], error: Any, replica: int) -> HetoptError:
        """Translate gRPC's error. The daemon's own come in a trailer; the rest are the transport's."""
        for name, value in error.trailing_metadata() or ():
            if name == TRAILER:
                return decode_error(value)
        code, details, daemon = error.code(), error.details() or "", f"the daemon at {self._addresses[replica]}"
        if self._closed:
            return Cancelled("the client was closed during the call")
        if code is grpc.StatusCode.DEADLINE_EXCEEDED:
            waited = f"{daemon} did not answer within {self._time_limit(call):g} s"
            return DeadlineExceeded(f"{waited}; check that it runs, or allow a longer timeout")
        if code is grpc.StatusCode.RESOURCE_EXHAUSTED and "larger than max" in details:
            return LimitExceeded(f"the request is too large for {daemon} ({details}); raise limits.message_mib")
        if code is grpc.StatusCode.RESOURCE_EXHAUSTED:
            return Unavailable(f"{daemon} is overloaded ({details}); try again shortly")
        if code is grpc.StatusCode.UNIMPLEMENTED:
            return Unimplemented(f"{daemon} does not serve {call.method}; check the address, or upgrade the daemon")
        return self._unreachable(self._addresses[replica], details)

    @staticmethod
    def _unreachable(address: Address, details: str) -> HetoptError:
        daemon = f"the daemon at {address}"
        cause = details.rpartition("error: ")[2].rpartition(f"{address.target}: ")[2][-200:]
        if "Permission denied" in cause:
            return Denied(f"{daemon} is not open to this user; ask its operator for a shared socket or TCP listener")
        if isinstance(address, UnixAddress) or "Connection refused" in cause:
            return Unavailable(f"cannot reach {daemon} ({cause}); start hetoptd, or set --server or HETOPT_SERVER")
        return Unavailable(f"cannot reach {daemon} ({cause}); check the address, and --ca-file if it uses TLS")


class AmongReplicas:
    """One call to a client's several replicas: what each attempt sends, and what its end means."""

    def __init__(self, transport: Transport, call: Call[Any], request: bytes) -> None:
        self._transport, self._call, self._request = transport, call, request
        self._failures: dict[int, HetoptError] = {}
        count, first, timeout_s = len(transport._addresses), transport._preferred, transport._time_limit(call)
        self.course = Failover(count, first, timeout_s, repeatable=call.repeatable, retry=transport._retry)

    def content(self, attempt: Attempt) -> tuple[str, bytes]:
        return (HEALTH_CHECK, b"") if attempt.is_check else (self._call.method, self._request)

    def ended(self, attempt: Attempt, outcome: bytes | Exception) -> bytes | None:
        """Return the reply if this was it, or None if the call goes on. Raise if it has failed for good."""
        transport, replica = self._transport, attempt.replica
        if isinstance(outcome, bytes) and not attempt.is_check:
            transport._preferred = replica
            return outcome
        if isinstance(outcome, bytes):
            address = transport._addresses[replica]
            failure: HetoptError = Unavailable(f"the daemon at {address} is stopping, or cannot reach its database")
        else:
            failure = transport._failure(self._call, outcome, replica)
        if attempt.is_check:
            self.course.checked(attempt, is_serving=outcome == SERVING)
        elif self._call.repeatable and transport._is_passing(outcome):
            self.course.lost(attempt)
        else:
            raise failure
        if outcome != SERVING:
            self._failures[replica] = failure
        if self.course.is_over:
            raise self._all_failed()
        return None

    def _all_failed(self) -> HetoptError:
        failures = [self._failures[replica] for replica in sorted(self._failures)]
        if len({str(failure) for failure in failures}) == 1 or not isinstance(failures[-1], Unavailable):
            return failures[-1]
        causes = "; ".join(str(failure).rpartition("; ")[0] or str(failure) for failure in failures)
        return Unavailable(f"no replica could answer: {causes}; check them, or set --server or HETOPT_SERVER")


@contextmanager
def _quietly() -> Iterator[None]:
    """gRPC reads this at its first channel, and without it prints each failure. Child processes must not inherit it."""
    if "GRPC_VERBOSITY" in os.environ:
        yield
        return
    os.environ["GRPC_VERBOSITY"] = "NONE"
    try:
        yield
    finally:
        os.environ.pop("GRPC_VERBOSITY", None)


def _munge_by_default() -> bool:
    choice = os.environ.get("HETOPT_MUNGE", "").lower()
    if choice not in ("", "0", "1", "no", "yes", "false", "true"):
        raise BadInput(f"HETOPT_MUNGE is {choice[:40]!r}; set it to 1 or 0")
    return choice in ("1", "yes", "true") if choice else bool(os.environ.get("HETOPT_MUNGE_SOCKET"))
