"""Sharing applications, and restoring a backup."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from hetopt.errors import BadInput, Denied, Unavailable
from hetopt.sharing import USES, Sharing
from hetopt.v1 import site_pb2 as pb
from hetoptd.server.logs import log
from hetoptd.server.rpc.calls import Context, Method, Service
from hetoptd.server.state.owners import callers_named, owner_named
from hetoptd.store.moving import restore


class SiteService(Service):
    DESCRIPTOR = pb.DESCRIPTOR.services_by_name["Site"]

    def methods(self) -> dict[str, Method]:
        return {
            "GetSharing": Method("plan", self._get_sharing),
            "SetSharing": Method("own", self._set_sharing),
            "Restore": Method("administer", self._restore),
        }

    def _get_sharing(self, request: pb.GetSharingRequest, context: Context) -> pb.Sharing:
        self.core.catalog.open(request.app, context.caller, "plan")
        return _encoded(self.core.catalog.app_config(request.app).sharing)

    def _set_sharing(self, request: pb.SetSharingRequest, context: Context) -> pb.Sharing:
        app, caller, catalog = request.app, context.caller, self.core.catalog
        catalog.open(app, caller, None)
        given: dict[str, Any] = {
            use: callers_named(getattr(request, use).callers) for use in USES if request.HasField(use)
        }
        if request.HasField("owner"):
            if "administer" not in caller.rights:
                raise Denied(f"{caller.name} lacks the right to administer; ask the operator to change the owner")
            given["owner"] = owner_named(request.owner)
        with catalog.changing(app, caller):
            sharing = replace(catalog.app_config(app).sharing, **given)
            self.core.store.applications.share(app, sharing)
        log("info", "sharing_set", traceback=False, app=app, author=caller.name, **vars(sharing))
        return _encoded(sharing)

    def _restore(self, pieces: Iterator[pb.RestoreRequest], context: Context) -> pb.RestoreResponse:
        core = self.core
        try:
            with tempfile.TemporaryDirectory(prefix="hetoptd-restore-") as folder:
                copy = Path(folder, "copy.db")
                last = _receive(pieces, copy)
                count = restore(copy, core.store.database, replace=last.replace, check=context.check)
        except OSError as error:
            raise Unavailable(f"the daemon cannot take in the backup ({error}); make room in its TMPDIR") from error
        core.catalog.read_all()
        for wake in core.on_new_runs:
            wake()
        log("info", "restored", author=context.caller.name, applications=count)
        return pb.RestoreResponse(applications=count)


def _receive(pieces: Iterator[pb.RestoreRequest], path: Path) -> pb.RestoreRequest:
    """Return the last piece."""
    with path.open("wb") as file:
        for piece in pieces:
            file.write(piece.data)
            if piece.last:
                return piece
    raise BadInput("the backup ended before its last piece, so nothing was restored; send it again")


def _encoded(sharing: Sharing) -> pb.Sharing:
    return pb.Sharing(owner=sharing.owner, **{use: pb.Callers(callers=getattr(sharing, use)) for use in USES})
