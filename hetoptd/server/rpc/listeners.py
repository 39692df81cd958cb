"""Claiming an address, and the gRPC server on it. Each listener has its own, since each has its own rights."""

import errno
import os
import socket
import stat
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path

import grpc

from hetopt.errors import BadInput
from hetopt.rpc.address import TcpAddress, UnixAddress, parse_address
from hetoptd.files.locks import exclusively
from hetoptd.server.access import group_id
from hetoptd.server.config.schema import MIB, Listener
from hetoptd.server.settings import DaemonSettings

# Every node of a large job asks at the same moment. Calls past this many are refused at once.
MAX_CALLS = 20_000

_MODES = {"owner": 0o600, "group": 0o660, "everyone": 0o666}
_REMEDY = "choose another address with --listen"


@contextmanager
def claim(listener: Listener) -> Iterator[None]:
    """Refuse an address that is in use, and leave whoever uses it unharmed."""
    address = parse_address(listener.address)
    if isinstance(address, TcpAddress):
        _check_port(address)
        yield
        return
    with _umask(0o022):  # the socket's own mode says who may call
        address.path.parent.mkdir(parents=True, exist_ok=True)
    _check_socket(address.path)
    with exclusively(Path(f"{address.path}.lock"), str(address), _REMEDY):
        yield


@contextmanager
def _umask(mask: int) -> Iterator[None]:
    before = os.umask(mask)
    try:
        yield
    finally:
        os.umask(before)


def _check_socket(path: Path) -> None:
    """gRPC removes whatever socket is at the path, even one that is being served."""
    try:
        mode = path.lstat().st_mode
    except FileNotFoundError:
        return
    if not stat.S_ISSOCK(mode):
        raise BadInput(f"{path} exists and is not a socket; remove it, or {_REMEDY}")
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        if probe.connect_ex(str(path)) not in (errno.ECONNREFUSED, errno.ENOENT):
            raise BadInput(f"unix:{path} is in use, perhaps by another hetoptd; stop that, or {_REMEDY}")


def _check_port(address: TcpAddress) -> None:
    """gRPC is content with any one of a name's addresses, and does not say why it could have none."""
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
        for family, kind, _, _, endpoint in found:
            try:
                with socket.socket(family, kind) as probe:
                    probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                    probe.bind(endpoint)
            except OSError as error:
                if len(found) == 1 or error.errno not in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT):
                    raise
    except OSError as error:
        raise BadInput(f"cannot listen on {address}: {error.strerror}; {_REMEDY}") from None


def bind(listener: Listener, workers: Executor, settings: Callable[[], DaemonSettings]) -> tuple[grpc.Server, str]:
    """Return a server that is not yet started, and its address with the real port."""
    options = [
        # By default two servers share a port silently, and each gets half of the calls.
        ("grpc.so_reuseport", 0),
        ("grpc.max_receive_message_length", settings().config.limits.message_mib * MIB),
        # By default gRPC starts to cancel calls once a thousand wait to be picked up.
        ("grpc.server.max_pending_requests", MAX_CALLS),
        ("grpc.server.max_pending_requests_hard_limit", MAX_CALLS),
    ]
    server = grpc.server(workers, options=options, maximum_concurrent_rpcs=MAX_CALLS)  # type: ignore[arg-type]  # any will do
    address = parse_address(listener.address)
    try:
        if isinstance(address, UnixAddress):
            _bind_socket(server, address, listener)
            return server, str(address)
        if listener.tls:
            port = server.add_secure_port(address.target, _certificates(settings))
        else:
            port = server.add_insecure_port(address.target)
    except RuntimeError:
        raise BadInput(f"cannot listen on {address}; check that it is free and allowed, or {_REMEDY}") from None
    return server, str(TcpAddress(address.host, port))


def _bind_socket(server: grpc.Server, address: UnixAddress, listener: Listener) -> None:
    # The socket takes connections from the moment that it exists, so it must be born private.
    with _umask(0o177):
        server.add_insecure_port(address.target)
    if listener.group is not None:
        os.chown(address.path, -1, group_id(listener.group, "listeners"))
    address.path.chmod(_MODES[listener.open_to])


def _certificates(settings: Callable[[], DaemonSettings]) -> grpc.ServerCredentials:
    """New connections get the certificate of the latest reload."""
    served = settings().key_pair
    assert served is not None

    def renewed() -> grpc.ServerCertificateConfiguration | None:
        nonlocal served
        latest = settings().key_pair
        if latest is None or latest == served:
            return None
        served = latest
        return grpc.ssl_server_certificate_configuration([latest])

    initial = grpc.ssl_server_certificate_configuration([served])
    return grpc.dynamic_ssl_server_credentials(initial, renewed)  # type: ignore[arg-type]  # None keeps it
