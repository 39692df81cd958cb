"""The solver's profiles <-> the client's columns <-> their message, which is also their form on disk."""

from collections.abc import Mapping

from hetopt import records
from hetopt.errors import BadInput
from hetopt.v1 import profiles_pb2 as pb
from hetopt.wire.profiles import by_processor, encode_profiles
from hetoptd.profiles import Profile, Profiles, check_name


def to_columns(profiles: Profiles) -> dict[str, records.Profile]:
    return {
        name: records.Profile(
            profile.sizes.tolist(),
            profile.times_s.tolist(),
            profile.energies_j.tolist(),
            profile.settings if any(profile.settings) else (),
            profile.repetitions.tolist() if (profile.repetitions != 1).any() else (),
            () if profile.time_ci_s is None else profile.time_ci_s.tolist(),
            () if profile.energy_ci_j is None else profile.energy_ci_j.tolist(),
            profile.modelled,
        )
        for name, profile in profiles.items()
    }


def from_columns(profiles: Mapping[str, records.Profile]) -> dict[str, Profile]:
    """Check everything, as for a file. Raises `BadInput`."""
    return {name: _checked(name, columns) for name, columns in profiles.items()}


def _checked(name: str, columns: records.Profile | pb.Profile) -> Profile:
    check_name(name)
    try:
        return Profile.of(
            columns.sizes,
            columns.times_s,
            columns.energies_j,
            columns.settings or None,
            columns.repetitions or None,
            modelled=columns.modelled,
            time_ci_s=columns.time_ci_s or None,
            energy_ci_j=columns.energy_ci_j or None,
        )
    except BadInput as error:
        raise type(error)(f"the profile of {name!r}: {error}") from None


def to_message(profiles: Profiles) -> pb.ProfileSet:
    return encode_profiles(to_columns(profiles))


def from_message(message: pb.ProfileSet) -> dict[str, Profile]:
    """numpy copies a repeated field in one step, so this does not go by way of the columns."""
    return {name: _checked(name, profile) for name, profile in by_processor(message).items()}


def to_bytes(profiles: Profiles) -> bytes:
    return to_message(profiles).SerializeToString()


def from_bytes(data: bytes) -> dict[str, Profile]:
    return from_message(pb.ProfileSet.FromString(data))
