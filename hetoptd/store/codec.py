"""The solver's profiles <-> their message, which is also their form on disk."""

from collections.abc import Sequence
from typing import cast

from google.protobuf.message import DecodeError

from hetopt.rpc.wire.profiles import by_processor
from hetopt.v1 import profiles_pb2 as pb
from hetoptd.profiles import Profile, Profiles
from hetoptd.profiles.columns import checked, to_columns

# About what Python needs for a profile's objects, and for a string or a small tuple.
_PROFILE_BYTES, _OBJECT_BYTES = 1024, 64
_MOST_FIELDS = 50_000
_VALUES_AT_ONCE = 10_000


def to_message(profiles: Profiles) -> pb.ProfileSet:
    """It is filled a little at a time, since all other threads wait during each step."""
    message = pb.ProfileSet()
    for name, profile in profiles.items():
        filled = message.profiles.add(processor=name, modelled=profile.modelled)
        for field, column in vars(to_columns({name: profile})[name]).items():
            for start in () if field == "modelled" else range(0, len(column), _VALUES_AT_ONCE):
                getattr(filled, field).extend(column[start : start + _VALUES_AT_ONCE])
    return message


def to_bytes(profiles: Profiles) -> bytes:
    return to_message(profiles).SerializeToString()


def from_bytes(data: bytes | memoryview) -> dict[str, Profile]:
    return from_message(messages_in(data))


def messages_in(data: bytes | memoryview) -> list[pb.Profile]:
    """The profiles of a ProfileSet. They are decoded one by one, since all other threads wait during each."""
    pieces, rest = split_off(data, pb.ProfileSet.PROFILES_FIELD_NUMBER)
    return [*(pb.Profile.FromString(cast(bytes, piece)) for piece in pieces), *pb.ProfileSet.FromString(rest).profiles]


def from_message(message: pb.ProfileSet | Sequence[pb.Profile]) -> dict[str, Profile]:
    """numpy copies a repeated field in one step, so this does not go by way of the columns."""
    return {name: checked(name, profile) for name, profile in by_processor(message).items()}


def split_off(message: bytes | memoryview, number: int) -> tuple[list[memoryview], bytes]:
    """The values of a message's field that holds messages, without copying them; and the message's other fields.

    On the wire a field is a varint, 8 × its number + its type, and then its value. A text or a message has type 2, and
    is a varint length and so many bytes. At a field of another type, or after very many, all that is left counts as
    the others.
    """
    view, at = memoryview(message), 0
    values: list[memoryview] = []
    others: list[memoryview] = []
    while at < len(view) and len(values) + len(others) < _MOST_FIELDS:
        tag, length_at = _varint(view, at)
        if tag % 8 != 2:
            break
        length, start = _varint(view, length_at)
        if (end := start + length) > len(view):
            raise DecodeError("a field is cut short")
        if tag // 8 == number:
            values.append(view[start:end])
        else:
            others.append(view[at:end])
        at = end
    return values, b"".join([*others, view[at:]])


def _varint(view: memoryview, at: int) -> tuple[int, int]:
    """The value, and where it ends. Each byte holds seven bits, lowest first, and its eighth says that more follow."""
    value = 0
    for count, byte in enumerate(view[at : at + 10]):
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return value, at + count + 1
    raise DecodeError("a number is cut short")


def memory_bytes(profiles: Profiles) -> int:
    """About what they take in memory, once they have been read from their message."""
    total = 0
    for profile in profiles.values():
        # Sizes, times, energies, repetitions and a reference to the setting, of 8 bytes each.
        total += _PROFILE_BYTES + 8 * len(profile) * (5 + len(profile.spreads()))
        named = len(profile) - profile.settings.count("")
        if named:
            total += named * _OBJECT_BYTES + sum(map(len, profile.settings))
        total += 3 * _OBJECT_BYTES * (len(profile.holes) + len(profile.bends))
    return total
