"""A file of profiles that runs keep up.

The file itself is an ordinary one, which every command reads. Beside it, NAME.learning holds the sketchbook and a
digest of the file as last written here. If the file has changed since, or is gone, then somebody has replaced it, and
learning starts again from what it holds. A file that was not written here is copied to NAME.before-learning first.

Changes take turns under a lock on NAME.learning, and each starts from what the last one left, so none is lost. A change
is first appended there as a line that goes with both the old and the new file, so a crash loses nothing either.
"""

import fcntl
import hashlib
import itertools
import json
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from hetopt.errors import BadInput
from hetoptd.files.locks import read_locked
from hetoptd.files.saving import save_whole
from hetoptd.prediction.drawing import to_keep
from hetoptd.prediction.keeping import dump_book, load_book
from hetoptd.prediction.sketchbook import Sketchbook
from hetoptd.profiles import format_csv, read_in_full, to_document

_NO_FILE = ""


class LearningFile:
    """`warn` gets whatever may have been misread in a file of the user's."""

    def __init__(self, path: str | os.PathLike[str], warn: Callable[[str], None] = warnings.warn) -> None:
        self.path = Path(path).resolve()
        self._state = self.path.with_name(f"{self.path.name}.learning")
        self._warn = warn

    def check_writable(self) -> None:
        """So that a run is not started only to be lost."""
        folder = self.path.parent
        if self.path.exists() and not self.path.is_file():
            raise BadInput(f"{self.path} is not a regular file; name one file for the learned profiles")
        if not folder.is_dir():
            raise BadInput(f"there is no folder {folder}; make it, or name another file")
        for path in (folder, self.path, self._state):
            if path.exists() and not os.access(path, os.W_OK):
                raise BadInput(f"cannot write to {path}; copy the profiles to a folder of your own")

    def read(self) -> Sketchbook:
        with self._named_errors():
            if not self._state.exists():
                return self._load(b"")[0]
            with read_locked(self._state, os.O_RDONLY, fcntl.LOCK_SH) as state:
                return self._load(state)[0]

    @contextmanager
    def changing(self) -> Iterator[Sketchbook]:
        """Yield the sketchbook as it is now, and store it unless the block raises."""
        self.check_writable()
        with self._named_errors(), read_locked(self._state, os.O_RDWR | os.O_CREAT, fcntl.LOCK_EX) as state:
            book, before, is_ours = self._load(state)
            yield book
            text = self._text_of(book)
            if not is_ours and before != _NO_FILE:
                self._keep_original()
            after = before if text is None else _digest(text)
            document = {"digests": [after], "book": dump_book(book)}
            # Replacing the state's file gives up its lock, so the last write must be the one that does.
            self._append(document | {"digests": [after, before]})
            if text is not None:
                save_whole(self.path, [text])
            save_whole(self._state, [json.dumps(document).encode() + b"\n"])

    def _append(self, document: dict[str, object]) -> None:
        with self._state.open("ab") as file:
            file.write(b"\n" + json.dumps(document).encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())

    def _load(self, state: bytes) -> tuple[Sketchbook, str, bool]:
        """The sketchbook, the file's digest, and whether the file was written here."""
        is_empty = not self.path.exists() or (self.path.is_file() and not self.path.stat().st_size)
        digest = _NO_FILE if is_empty else _digest(self.path.read_bytes() if self.path.is_file() else b"")
        try:
            # A last line without its end is a write that was cut short.
            lines = [line for line in state.split(b"\n")[:-1] if line.strip()]
            document = json.loads(lines[-1]) if lines else {"digests": []}
            if digest in document["digests"]:
                return load_book(document["book"]), digest, True
        except (LookupError, RecursionError, TypeError, ValueError) as error:
            cause = error if isinstance(error, BadInput) else "what was learned is damaged"
            raise BadInput(f"{self._state}: {cause}; remove it to go on from {self.path.name} alone") from None
        book = Sketchbook()
        if not is_empty:
            reading = read_in_full(self.path)
            for warning in reading.remarks.warnings:
                self._warn(warning)
            book.build_on(reading.profiles)
        return book, digest, False

    def _text_of(self, book: Sketchbook) -> bytes | None:
        if not (profiles := to_keep(book)):
            return None
        is_document = self.path.suffix.lower() in (".json", ".yaml", ".yml")
        return (json.dumps(to_document(profiles), indent=1) + "\n" if is_document else format_csv(profiles)).encode()

    def _keep_original(self) -> None:
        names = (f"{self.path.name}.before-learning{f'-{count}' * (count > 1)}" for count in itertools.count(1))
        copy = next(path for path in map(self.path.with_name, names) if not path.exists())
        save_whole(copy, [self.path.read_bytes()])
        copy.chmod(self.path.stat().st_mode)

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise BadInput(f"cannot use {error.filename or self._state}: {error.strerror}") from None


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
