"""The daemon's status, and backups."""

import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from hetopt.errors import Unavailable
from hetopt.v1 import daemon_pb2 as pb
from hetoptd.server.logs import log
from hetoptd.server.rpc.calls import Context, Method, Service
from hetoptd.server.state.core import Core

_PIECE_BYTES = 1 << 20


class DaemonService(Service):
    DESCRIPTOR = pb.DESCRIPTOR.services_by_name["Daemon"]

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._copying = threading.Lock()

    def methods(self) -> dict[str, Method]:
        return {"GetStatus": Method(None, self.status, is_prompt=True), "Backup": Method("administer", self.backup)}

    def status(self, _: pb.GetStatusRequest, context: Context) -> pb.GetStatusResponse:
        core = self.core
        with suppress(Unavailable):  # which is then among the problems
            core.catalog.refresh_all()
        pending_builds = core.tables.pending  # first, so that none pending means that the counts below are final
        return pb.GetStatusResponse(
            version=core.version,
            uptime_s=time.monotonic() - core.started,
            caller=context.caller.name,
            rights=sorted(context.caller.rights),
            listeners=core.listeners,
            metrics=core.metrics_address,
            applications=len(core.catalog.snapshots),
            nodes=len(core.settings.inventory),
            tables=len(core.tables.cache),
            cache_bytes=core.tables.cache.bytes,
            cache_limit_bytes=core.tables.cache.limit_bytes,
            pending_builds=pending_builds,
            problems=core.problems(),
        )

    def backup(self, _: pb.BackupRequest, context: Context) -> Iterator[pb.BackupResponse]:
        with self._copy(context) as copy:
            while piece := copy.read(_PIECE_BYTES):
                yield pb.BackupResponse(data=piece)
        log("info", "backed_up", caller=context.caller.name)

    def _copy(self, context: Context) -> BinaryIO:
        """An open file that has no name any more. It is not in the state directory, which may be the full disk."""
        try:
            with self._copying, tempfile.TemporaryDirectory(prefix="hetoptd-backup-") as folder:
                path = Path(folder, "copy.db")
                self.core.pins.try_to_save()
                self.core.store.database.backup(path, context.check)
                return path.open("rb")
        except OSError as error:
            raise Unavailable(f"the daemon cannot copy its database ({error}); make room in its TMPDIR") from error
