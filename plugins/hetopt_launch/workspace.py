"""A launch's files on one node, in a folder that only its user can enter."""

import fcntl
import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hetopt.errors import HetoptError
from hetopt.host import proc
from hetopt_launch.assignment import Assignment
from hetopt_launch.failing import AlreadySaid

# A folder that nobody has used for this long was left by a launch that was killed.
_ABANDONED_AFTER_S = 60
_JOIN_ATTEMPTS = 10


class Workspace:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.plan_file = path / "plan.json"

    def result_file(self, rank: int) -> Path:
        return self.path / f"result-{rank}"

    def save(self, assignment: Assignment) -> None:
        self.plan_file.write_text(json.dumps(assignment.to_json()))

    def load(self) -> Assignment:
        return Assignment.from_json(json.loads(self.plan_file.read_text()))

    def variables(self, assignment: Assignment, rank: int) -> dict[str, str]:
        files = {"HETOPT_PLAN_FILE": str(self.plan_file), "HETOPT_RESULT_FILE": str(self.result_file(rank))}
        return assignment.variables(rank) | files


class SharedWorkspace(Workspace):
    """One that a node's ranks find by the launch's name. The first prepares it, and the last removes it."""

    def __init__(self, launch: str) -> None:
        import tempfile

        self._prefix = f"hetopt-{os.getuid()}-{os.uname().nodename}-"
        super().__init__(Path(tempfile.gettempdir(), self._prefix + launch))

    def join(self, pid: int, prepare: Callable[[], Assignment]) -> Assignment:
        """Return what `prepare` gave the first rank to come, or fail as it failed. `pid` is the rank's process."""
        for _ in range(_JOIN_ATTEMPTS - 1):
            # A rank that has started already may be emptying $TMPDIR.
            with suppress(FileNotFoundError):
                return self._join(pid, prepare)
        return self._join(pid, prepare)

    def _join(self, pid: int, prepare: Callable[[], Assignment]) -> Assignment:
        failure = self.path / "failure"
        with self._locked():
            (self.path / f"{_process_prefix()}{pid}").touch()
            if failure.exists():
                raise AlreadySaid(int(failure.read_text()))
            if self.plan_file.exists():
                return self.load()
            self._remove_abandoned()
            try:
                assignment = prepare()
            except HetoptError as error:
                failure.write_text(str(error.exit_status))
                raise
            self.save(assignment)
            return assignment

    def once(self, name: str, find: Callable[[], str]) -> str:
        """Return what `find` gave the node's first rank to ask for `name`."""
        with self._locked():
            if not (file := self.path / name).exists():
                file.write_text(find())
            return file.read_text()

    def other_processes(self) -> list[int | None]:
        """The ids of the other ranks that have joined. None for one in another container."""
        prefix = _process_prefix()
        marks = [mark.name for mark in self.path.glob("process-*") if mark.name != f"{prefix}{os.getpid()}"]
        return [int(mark.removeprefix(prefix)) if mark.startswith(prefix) else None for mark in marks]

    def leave(self, rank: int, local_count: int, note: Any = None, *, urgent: bool = False) -> list[Any]:
        """Leave a note. The last rank gets all notes not yet handed out, and so does the first `urgent` one."""
        if not self.path.exists():
            return [] if note is None else [note]
        with self._locked():
            (self.path / f"left-{rank}").write_text(json.dumps(note))
            notes = list(self.path.glob("left-*"))
            last = len(notes) >= local_count
            if not (last or (urgent and not (self.path / "urgent").exists())):
                return []
            (self.path / "urgent").touch()
            contents = [json.loads(path.read_text()) for path in notes]
            for path in notes:
                path.write_text("null")
            if last:
                self.remove()
            return [content for content in contents if content is not None]

    def remove(self) -> None:
        remove_folder(self.path)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        self.path.parent.mkdir(0o700, exist_ok=True)
        make_private_folder(self.path)
        with (self.path / "lock").open("a") as lock:
            fcntl.lockf(lock, fcntl.LOCK_EX)
            yield

    def _remove_abandoned(self) -> None:
        for folder in self.path.parent.iterdir():
            with suppress(OSError):
                if folder.name.startswith(self._prefix) and _is_private(folder) and _is_abandoned(folder):
                    remove_folder(folder)


def make_private_folder(path: Path) -> None:
    """Others can guess the name, so one that exists already must be this user's own."""
    with suppress(FileExistsError):
        path.mkdir(0o700)
    if not _is_private(path):
        raise HetoptError(f"{path} exists and is not this user's private folder; remove it, or launch again")


def remove_folder(path: Path) -> None:
    import shutil

    shutil.rmtree(path, ignore_errors=True)


def _is_private(path: Path) -> bool:
    return not path.is_symlink() and path.stat().st_uid == os.getuid() and not path.stat().st_mode & 0o077


def _process_prefix() -> str:
    return f"process-{proc.pid_namespace()}-"


def _is_abandoned(folder: Path) -> bool:
    prefix = _process_prefix()
    return time.time() - folder.stat().st_mtime > _ABANDONED_AFTER_S and all(
        mark.name.startswith(prefix) and not proc.exists(int(mark.name.removeprefix(prefix)))
        for mark in folder.glob("process-*")
    )
