"""The Daemon service, and the health check."""

from hetopt.records import Status
from hetopt.v1 import daemon_pb2 as pb
from hetopt.wire.call import Call, record_of


def status(*, timeout_s: float | None = None) -> Call[Status]:
    """Return what the daemon holds, who it takes the caller for, and what needs an operator."""

    def decode(data: bytes) -> Status:
        return record_of(Status, pb.GetStatusResponse.FromString(data))

    return Call("/hetopt.v1.Daemon/GetStatus", None, decode, timeout_s)


def ping(*, timeout_s: float | None = None) -> Call[None]:
    """Return if the daemon answers at all. This needs no right."""
    return Call("/grpc.health.v1.Health/Check", None, lambda _: None, timeout_s)


def backup(timeout_s: float | None) -> Call[bytes]:
    """The reply is a stream; each of its messages decodes to the next piece of the file."""
    return Call("/hetopt.v1.Daemon/Backup", None, lambda data: pb.BackupResponse.FromString(data).data, timeout_s)
