"""Pins that are on disk but not yet in SQLite, because it was writing something else.

SQLite writes one change at a time, and a large upload or report takes it seconds. A launch should not wait for that,
but its pin must survive a crash. So the pin goes to the end of this file, as a line of JSON. The file exists only until
its pins have been moved to the database.
"""

import json
import os
from base64 import b64decode, b64encode
from contextlib import suppress
from pathlib import Path

from hetoptd.store.pins import Pin


class PinJournal:
    """For one thread at a time."""

    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / "pins.journal"

    def append(self, pin_id: bytes, pin: Pin) -> None:
        """Return once it is on disk, or raise `OSError`."""
        made_for = pin.made_for and pin.made_for.hex()
        entry = [pin_id.hex(), pin.caller, b64encode(pin.packed).decode(), pin.refused, pin.created_at, made_for]
        with open(self._path, "ab", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
            is_new = file.tell() == 0
            # The line break comes first, since the last line may have been cut short.
            file.write(b"\n" + json.dumps(entry).encode())
            file.flush()
            os.fdatasync(file)
        if is_new:
            folder = os.open(self._path.parent, os.O_RDONLY | os.O_DIRECTORY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def read(self) -> dict[bytes, Pin]:
        """A line that a crash cut short is left out. Its answer was never sent."""
        pins = {}
        for line in self._path.read_bytes().splitlines() if self._path.exists() else ():
            with suppress(ValueError, TypeError):
                pin_id, caller, packed, refused, created_at, made_for = json.loads(line)
                step_id = bytes.fromhex(made_for) if made_for else None
                pins[bytes.fromhex(pin_id)] = Pin(caller, b64decode(packed), refused, created_at, step_id)
        return pins

    def clear(self) -> None:
        with suppress(OSError):  # Reading it again does no harm.
            self._path.unlink()
