"""Keeping a second daemon out of a state directory or a socket."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hetopt.errors import BadInput


@contextmanager
def exclusively(lock_file: Path, what: str, remedy: str) -> Iterator[None]:
    """The kernel drops the lock however the process ends, so there is never a stale one. The file stays."""
    descriptor = os.open(lock_file, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BadInput(f"another hetoptd is using {what}; stop it, or {remedy}") from None
        yield
    finally:
        os.close(descriptor)
