"""The Site service: sharing applications, and restoring a backup."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from hetopt.rpc.wire.call import Call

if TYPE_CHECKING:
    from hetopt.sharing import Sharing


def sharing(app: str, *, timeout_s: float | None = None) -> Call[Sharing]:
    """Return the application's owner, and who may plan with it, report to it and read its runs."""
    from hetopt.v1.site_pb2 import GetSharingRequest

    return Call("/hetopt.v1.Site/GetSharing", GetSharingRequest(app=app), _decode_sharing, timeout_s)


def set_sharing(
    app: str,
    *,
    plan: str | Iterable[str] | None = None,
    report: str | Iterable[str] | None = None,
    runs: str | Iterable[str] | None = None,
    owner: str | None = None,
    timeout_s: float | None = None,
) -> Call[Sharing]:
    """Replace the lists that are given, and return all as it now stands.

    A list's entries are `*`, `user:NAME`, `group:NAME`, `uid:N`, `gid:N` or `token:NAME`; text has commas between
    them. Only an administrator can set the `owner`, and "" gives the application to the site.
    """
    from hetopt.v1 import site_pb2 as pb

    def callers(given: str | Iterable[str] | None) -> pb.Callers | None:
        entries = filter(str.strip, given.split(",")) if isinstance(given, str) else given
        return None if entries is None else pb.Callers(callers=entries)

    request = pb.SetSharingRequest(app=app, owner=owner, plan=callers(plan), report=callers(report), runs=callers(runs))
    return Call("/hetopt.v1.Site/SetSharing", request, _decode_sharing, timeout_s)


def _decode_sharing(data: bytes) -> Sharing:
    from hetopt.sharing import USES, Sharing
    from hetopt.v1 import site_pb2 as pb

    message = pb.Sharing.FromString(data)
    return Sharing(owner=message.owner, **{use: tuple(getattr(message, use).callers) for use in USES})


class Restore:
    """The messages of one restore. gRPC would hide an error in reading the pieces, so it is kept for `check`."""

    _PIECE_BYTES = 1 << 19  # under the smallest limits.message_mib

    def __init__(self, pieces: Iterable[bytes], replace: bool, timeout_s: float) -> None:
        from hetopt.v1.site_pb2 import RestoreResponse

        self.call = Call(
            "/hetopt.v1.Site/Restore", None, lambda data: RestoreResponse.FromString(data).applications, timeout_s
        )
        self._pieces = [pieces] if isinstance(pieces, bytes) else pieces
        self._replace = replace
        self._error: Exception | None = None

    def messages(self) -> Iterator[bytes]:
        from hetopt.v1.site_pb2 import RestoreRequest

        try:
            for piece in self._pieces:
                for start in range(0, len(piece), self._PIECE_BYTES):
                    yield RestoreRequest(data=piece[start : start + self._PIECE_BYTES]).SerializeToString()
        except Exception as error:
            self._error = error
        else:
            yield RestoreRequest(last=True, replace=self._replace).SerializeToString()

    def check(self) -> None:
        if self._error is not None:
            raise self._error from None
