"""Writing a file so that a failure never leaves half of one."""

import os
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path


def save_whole(path: Path, pieces: Iterable[bytes], *, private: bool = False) -> int:
    """Return the bytes written. The file gets its name only once it is whole and on disk.

    A `private` one is for its owner alone; any other keeps the permissions of the file that it replaces.
    """
    draft = path.with_name(f".hetopt-{secrets.token_hex(8)}")
    descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600 if private else 0o666)
    try:
        with os.fdopen(descriptor, "wb") as file:
            size = sum(map(file.write, pieces))
            file.flush()
            os.fsync(descriptor)
        if not private and path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return size
