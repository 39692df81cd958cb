"""The Daemon service, and the health check."""

from hetopt.records import Status
from hetopt.rpc.wire.call import Call, record_of
from hetopt.v1 import daemon_pb2 as pb

HEALTH_CHECK = "/grpc.health.v1.Health/Check"
# Its reply from a daemon that can serve everything. Spelling it out saves every launch an import.
SERVING = b"\x08\x01"


def status(*, timeout_s: float | None = None) -> Call[Status]:
    """Return what the daemon holds, who it takes the caller for, and what needs an operator."""

    def decode(data: bytes) -> Status:
        return record_of(Status, pb.GetStatusResponse.FromString(data))

    return Call("/hetopt.v1.Daemon/GetStatus", None, decode, timeout_s)


def ping(*, timeout_s: float | None = None) -> Call[None]:
    """Return if the daemon answers at all. This needs no right."""
    return Call(HEALTH_CHECK, None, lambda _: None, timeout_s)


def choose_replica() -> Call[None]:
    """Before a stream, which cannot fail over: like any call that is sent only once, this finds one that serves."""
    return Call(HEALTH_CHECK, None, lambda _: None, repeatable=False)


def backup(timeout_s: float | None) -> Call[bytes]:
    """The reply is a stream; each of its messages decodes to the next piece of the file."""
    return Call("/hetopt.v1.Daemon/Backup", None, lambda data: pb.BackupResponse.FromString(data).data, timeout_s)
