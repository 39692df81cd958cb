"""Locks on files, which keep a second daemon, campaign or launch out. The kernel drops one however its process ends."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from hetopt.errors import BadInput


@contextmanager
def exclusively(lock_file: Path, what: str, remedy: str) -> Iterator[None]:
    """Hold a lock file for the daemon, or raise `BadInput` at once if another has it. The file stays afterwards."""
    descriptor = os.open(lock_file, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BadInput(f"another hetoptd is using {what}; stop it, or {remedy}") from None
        yield
    finally:
        os.close(descriptor)


def lock_within(file: IO[bytes], wait_s: float) -> bool:
    """Lock an open file until it is closed. False if another process still holds it after `wait_s`."""
    deadline = time.monotonic() + wait_s
    while True:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        except BlockingIOError:
            if time.monotonic() >= deadline:
                return False
        except OSError:
            return True  # some cluster file systems are mounted without locks
        time.sleep(0.05)


@contextmanager
def read_locked(path: Path, flags: int, lock: int) -> Iterator[bytes]:
    """Wait for a lock on the file itself, and yield its bytes. If the last holder has replaced it, lock the new one."""
    while True:
        with os.fdopen(os.open(path, flags, 0o666), "rb") as file:
            fcntl.flock(file, lock)
            if path.exists() and os.path.samestat(os.fstat(file.fileno()), path.stat()):
                yield file.read()
                return
