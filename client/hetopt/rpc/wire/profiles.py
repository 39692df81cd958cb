"""The Catalog service: profiles and their revisions."""

from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import Any

from hetopt.errors import BadInput
from hetopt.records import Profile, Revision, StoredProfiles
from hetopt.rpc.wire.call import Call, record_of
from hetopt.v1 import profiles_pb2 as pb


def put_profiles(
    app: str, profiles: Any, *, note: str = "", timeout_s: float | None = None, **reading: Any
) -> Call[Revision]:
    """Replace all of the application's profiles. Once this returns, they are on disk and plans use them.

    `profiles` is whatever `hetoptd.plan` takes: a mapping of `Profile`, what `get_profiles` returns, a path, an open
    file or a pandas DataFrame. `columns`, `where`, `encoding` and `decimal` say how to read the last three.
    """
    if isinstance(profiles, StoredProfiles):
        profiles = profiles.profiles
    if reading or not (isinstance(profiles, Mapping) and all(map(_is_plain, profiles.values()))):
        # The one place where the client needs numpy and the reader, which come with it but are slow to load.
        profiles = import_module("hetoptd.planning.sources").columns_from(profiles, stacklevel=4, **reading)

    def decode(data: bytes) -> Revision:
        return record_of(Revision, pb.PutProfilesResponse.FromString(data).revision)

    request = pb.PutProfilesRequest(app=app, profiles=encode_profiles(profiles), note=note)
    return Call("/hetopt.v1.Catalog/PutProfiles", request, decode, timeout_s, repeatable=False)


def _is_plain(profile: object) -> bool:
    """Whether its message can be filled from it as it is."""
    kinds = (list, tuple, range, bool)
    return isinstance(profile, Profile) and all(isinstance(column, kinds) for column in vars(profile).values())


def get_profiles(app: str, revision: int | None = None, *, timeout_s: float | None = None) -> Call[StoredProfiles]:
    """Return the profiles of a revision; by default, of the current one."""

    def decode(data: bytes) -> StoredProfiles:
        response = pb.GetProfilesResponse.FromString(data)
        return StoredProfiles(record_of(Revision, response.revision), decode_profiles(response.profiles))

    return Call("/hetopt.v1.Catalog/GetProfiles", pb.GetProfilesRequest(app=app, revision=revision), decode, timeout_s)


def list_profiles(*, timeout_s: float | None = None) -> Call[tuple[Revision, ...]]:
    """Return the current revision of every application, by name."""

    def decode(data: bytes) -> tuple[Revision, ...]:
        return _revisions(pb.ListProfilesResponse.FromString(data).revisions)

    return Call("/hetopt.v1.Catalog/ListProfiles", None, decode, timeout_s)


def history(app: str, *, timeout_s: float | None = None) -> Call[tuple[Revision, ...]]:
    """Return the revisions that are kept of the application, newest first."""

    def decode(data: bytes) -> tuple[Revision, ...]:
        return _revisions(pb.GetHistoryResponse.FromString(data).revisions)

    return Call("/hetopt.v1.Catalog/GetHistory", pb.GetHistoryRequest(app=app), decode, timeout_s)


def rollback(app: str, revision: int, *, timeout_s: float | None = None) -> Call[Revision]:
    """Publish an earlier revision's profiles again, and return the new revision."""

    def decode(data: bytes) -> Revision:
        return record_of(Revision, pb.RollbackResponse.FromString(data).revision)

    request = pb.RollbackRequest(app=app, revision=revision)
    return Call("/hetopt.v1.Catalog/Rollback", request, decode, timeout_s, repeatable=False)


def remove(app: str, *, timeout_s: float | None = None) -> Call[None]:
    """Delete the application with its history."""
    return Call("/hetopt.v1.Catalog/Remove", pb.RemoveRequest(app=app), lambda _: None, timeout_s, repeatable=False)


def _revisions(messages: Iterable[pb.Revision]) -> tuple[Revision, ...]:
    return tuple(record_of(Revision, message) for message in messages)


def encode_revision(revision: Revision) -> pb.Revision:
    return pb.Revision(**vars(revision))


def encode_profiles(profiles: Mapping[str, Profile]) -> pb.ProfileSet:
    return pb.ProfileSet(profiles=[pb.Profile(processor=name, **vars(profile)) for name, profile in profiles.items()])


def decode_profiles(message: pb.ProfileSet) -> dict[str, Profile]:
    return {name: record_of(Profile, profile) for name, profile in by_processor(message).items()}


def by_processor(message: pb.ProfileSet | Iterable[pb.Profile]) -> dict[str, pb.Profile]:
    profiles: dict[str, pb.Profile] = {}
    for profile in message.profiles if isinstance(message, pb.ProfileSet) else message:
        if profile.processor in profiles:
            raise BadInput(f"the processor {profile.processor[:80]!r} has two profiles; merge them")
        profiles[profile.processor] = profile
    return profiles
