"""Answers kept under a caller's key."""

import time
import zlib
from dataclasses import dataclass, field

from hetoptd.store.database import Database, Sql

_COLUMNS = "caller, answer, refused, created_at, made_for"


@dataclass(frozen=True)
class Pin:
    caller: str
    packed: bytes
    """The answer, compressed with zlib."""
    refused: bool
    """The answer is an error."""
    created_at: float = field(default_factory=time.time)
    made_for: bytes | None = None
    """The id of a step's pin, if this one only repeats its plan for hooks of the first release."""

    @property
    def answer(self) -> bytes:
        return zlib.decompress(self.packed)


@dataclass(frozen=True)
class PinLimits:
    """The count and the bytes are per caller, so that nobody can push out another's pins."""

    max_age_s: float
    max_count: int
    max_bytes: int


class PinStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def get(self, pin_id: bytes, max_age_s: float) -> Pin | None:
        with self._database.reading() as sql:
            return _select(sql, pin_id, time.time() - max_age_s)

    def add(self, pin_id: bytes, pin: Pin, limits: PinLimits, *, patient: bool = True) -> tuple[Pin, list[bytes]]:
        """Store the pin unless another got there first. Return the one that holds, and the ids that were pushed out.

        One statement decides who is first. So no lock is held, and a daemon that dies here holds up no other.
        """
        oldest = time.time() - limits.max_age_s
        with self._database.writing(patient=patient) as sql:
            sql.execute("DELETE FROM pins WHERE id = ? AND created_at < ?", (pin_id, oldest))
            sql.execute(
                f"INSERT INTO pins (id, bytes, {_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING",
                (pin_id, len(pin.packed), pin.caller, pin.packed, pin.refused, pin.created_at, pin.made_for),
            )
            holding = _select(sql, pin_id, oldest) or pin
            return holding, _make_room(sql, pin.caller, pin_id, limits)

    def expire(self, max_age_s: float) -> None:
        with self._database.writing() as sql:
            sql.execute("DELETE FROM pins WHERE created_at < ?", (time.time() - max_age_s,))


def _select(sql: Sql, pin_id: bytes, oldest: float) -> Pin | None:
    row = sql.execute(f"SELECT {_COLUMNS} FROM pins WHERE id = ? AND created_at >= ?", (pin_id, oldest)).fetchone()
    return None if row is None else Pin(row[0], row[1], bool(row[2]), row[3], row[4])


def _make_room(sql: Sql, caller: str, newest: bytes, limits: PinLimits) -> list[bytes]:
    totals = "SELECT count(*), coalesce(sum(bytes), 0) FROM pins WHERE caller = ?"
    count, size = sql.execute(totals, (caller,)).fetchone()
    dropped = []
    while count > limits.max_count or size > limits.max_bytes:
        query = "SELECT id, bytes FROM pins WHERE caller = ? AND id != ? ORDER BY created_at LIMIT 1"
        if (row := sql.execute(query, (caller, newest)).fetchone()) is None:
            break
        sql.execute("DELETE FROM pins WHERE id = ?", row[:1])
        dropped.append(row[0])
        count, size = count - 1, size - row[1]
    return dropped
