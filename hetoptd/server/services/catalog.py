"""Uploading, reading and rolling back profiles."""

from collections.abc import Sequence
from contextlib import suppress

from google.protobuf.unknown_fields import UnknownFieldSet

from hetopt.errors import BadInput, LimitExceeded, NotFound
from hetopt.rpc.wire.profiles import encode_revision
from hetopt.v1 import profiles_pb2 as pb
from hetoptd.server.config.schema import LimitsConfig
from hetoptd.server.rpc.calls import Context, Method, Service
from hetoptd.server.state.catalog import check_app
from hetoptd.server.state.owners import may_use
from hetoptd.store.codec import from_message, messages_in, split_off, to_message
from hetoptd.store.profiles import ROLLBACK, UPLOAD

MAX_NOTE_LENGTH = 1000


class CatalogService(Service):
    DESCRIPTOR = pb.DESCRIPTOR.services_by_name["Catalog"]

    def methods(self) -> dict[str, Method]:
        return {
            "PutProfiles": Method("own", self.put, takes_bytes=True),
            "GetProfiles": Method("plan", self.get),
            "ListProfiles": Method("plan", self.list),
            "GetHistory": Method("plan", self.history),
            "Rollback": Method("own", self.rollback),
            "Remove": Method("own", self.remove),
        }

    def put(self, data: bytes, context: Context) -> pb.PutProfilesResponse:
        request, messages, blob = _taken_apart(data)
        check_app(request.app)
        if len(request.note) > MAX_NOTE_LENGTH:
            raise LimitExceeded(f"the note is over the limit of {MAX_NOTE_LENGTH:,} characters; shorten it")
        self.core.catalog.find(request.app, context.caller, None)
        _check_amounts(messages, self.core.config.limits)
        profiles, caller = from_message(messages), context.caller
        context.check()
        revision = self.core.catalog.publish(
            request.app, profiles, source=UPLOAD, author=caller.name, note=request.note, by=caller, blob=blob
        )
        return pb.PutProfilesResponse(revision=encode_revision(revision))

    def get(self, request: pb.GetProfilesRequest, context: Context) -> pb.GetProfilesResponse:
        self.core.catalog.open(request.app, context.caller, "plan")
        snapshot = self.core.catalog.at(request.app, request.revision if request.HasField("revision") else None)
        return pb.GetProfilesResponse(
            revision=encode_revision(snapshot.revision), profiles=to_message(snapshot.profiles)
        )

    def list(self, _: pb.ListProfilesRequest, context: Context) -> pb.ListProfilesResponse:
        catalog = self.core.catalog
        catalog.refresh_all()
        response = pb.ListProfilesResponse()
        for app, snapshot in sorted(catalog.snapshots.items()):
            with suppress(NotFound):  # it has just been removed
                if may_use(context.caller, catalog.app_config(app).sharing, "plan"):
                    response.revisions.append(encode_revision(snapshot.revision))
        return response

    def history(self, request: pb.GetHistoryRequest, context: Context) -> pb.GetHistoryResponse:
        self.core.catalog.open(request.app, context.caller, "plan")
        return pb.GetHistoryResponse(revisions=map(encode_revision, self.core.store.profiles.history(request.app)))

    def rollback(self, request: pb.RollbackRequest, context: Context) -> pb.RollbackResponse:
        app, caller, note = request.app, context.caller, f"to revision {request.revision}"
        self.core.catalog.open(app, caller, None)
        profiles = self.core.catalog.at(app, request.revision).profiles
        revision = self.core.catalog.publish(app, profiles, source=ROLLBACK, author=caller.name, note=note, by=caller)
        return pb.RollbackResponse(revision=encode_revision(revision))

    def remove(self, request: pb.RemoveRequest, context: Context) -> pb.RemoveResponse:
        self.core.catalog.open(request.app, context.caller, None)
        self.core.catalog.remove(request.app, context.caller.name, context.caller)
        return pb.RemoveResponse()


def _taken_apart(data: bytes) -> tuple[pb.PutProfilesRequest, list[pb.Profile], memoryview | None]:
    """An upload without its profiles; those; and their bytes, if these can be stored as they came.

    Decoding a large upload in one piece, or encoding it anew, would keep the interpreter from launches for long.
    """
    sets, rest = split_off(data, pb.PutProfilesRequest.PROFILES_FIELD_NUMBER)
    request = pb.PutProfilesRequest.FromString(rest)
    messages = [*(message for each in sets for message in messages_in(each)), *request.profiles.profiles]
    is_plain = len(sets) == 1 and not request.HasField("profiles") and not any(map(len, map(UnknownFieldSet, messages)))
    return request, messages, sets[0] if is_plain else None


def _check_amounts(profiles: Sequence[pb.Profile], limits: LimitsConfig) -> None:
    """Before anything is converted, so that the refusal is quick."""

    def check(what: str, amount: int, key: str) -> None:
        if amount > (limit := getattr(limits, key)):
            raise LimitExceeded(
                f"{what.format(amount)}, over the limit of {limit:,}; send fewer, or raise limits.{key}"
            )

    if not profiles:
        raise BadInput("the upload holds no profile; send at least one, or remove the application")
    check("the upload has {:,} profiles", len(profiles), "profiles_per_application")
    lengths = [len(profile.sizes) for profile in profiles]
    check("a profile has {:,} points", max(lengths), "points_per_profile")
    check("the upload has {:,} points", sum(lengths), "points_per_application")
