"""Answers kept under a caller's key."""

import time
import zlib
from dataclasses import dataclass

from hetoptd.store.database import Database


@dataclass(frozen=True)
class Pin:
    caller: str
    answer: bytes
    refused: bool
    """The answer is an error."""


class PinStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def get(self, pin_id: bytes, max_age_s: float) -> Pin | None:
        with self._database.reading() as sql:
            query = "SELECT caller, answer, refused FROM pins WHERE id = ? AND created_at >= ?"
            row = sql.execute(query, (pin_id, time.time() - max_age_s)).fetchone()
        return None if row is None else Pin(row[0], zlib.decompress(row[1]), bool(row[2]))

    def add(self, pin_id: bytes, pin: Pin, *, max_age_s: float, max_count: int, max_bytes: int) -> None:
        """The count and the bytes are bounded per caller, so that nobody can push out another's pins."""
        answer, now = zlib.compress(pin.answer, 1), time.time()
        with self._database.transaction() as sql:
            sql.execute("DELETE FROM pins WHERE created_at < ? OR id = ?", (now - max_age_s, pin_id))
            totals = "SELECT count(*), total(bytes) FROM pins WHERE caller = ?"
            count, size = sql.execute(totals, (pin.caller,)).fetchone()
            while count and (count >= max_count or size + len(answer) > max_bytes):
                oldest = "SELECT rowid, bytes FROM pins WHERE caller = ? ORDER BY created_at LIMIT 1"
                row, freed = sql.execute(oldest, (pin.caller,)).fetchone()
                sql.execute("DELETE FROM pins WHERE rowid = ?", (row,))
                count, size = count - 1, size - freed
            sql.execute(
                "INSERT INTO pins VALUES (?, ?, ?, ?, ?, ?)",
                (pin_id, pin.caller, now, len(answer), pin.refused, answer),
            )
