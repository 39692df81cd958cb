"""What /proc tells about this host's processes. Of one that is gone or hidden, the answers are empty."""

import os
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

_ROOT = Path("/proc")


class ProcessStatus(NamedTuple):
    has_ended: bool
    """It only waits for its parent to collect it."""
    parent: int
    foreground_group: int
    """The process group that its terminal's keys signal; -1 if it has no terminal."""
    started: str
    """In clock ticks since the boot."""


def status_of(pid: int) -> ProcessStatus | None:
    # The fields are those of proc_pid_stat(5). They follow the name, which may hold spaces and brackets.
    if not (fields := _read(pid, "stat").rpartition(")")[2].split()):
        return None
    return ProcessStatus(fields[0] in ("Z", "X"), int(fields[1]), int(fields[5]), fields[19])


def exists(pid: int) -> bool:
    return (_ROOT / str(pid)).exists()


def command_line(pid: int) -> list[str]:
    """A daemon such as slurmstepd writes its title here instead."""
    text = _read(pid, "cmdline")
    return text.removesuffix("\0").split("\0") if text else []


def starting_environment(pid: int) -> dict[str, str]:
    """The variables that a process was started with, whatever it has set since."""
    entries = (entry.partition("=") for entry in _read(pid, "environ").split("\0"))
    return {name: value for name, equals, value in entries if equals}


def descendants(pids: Iterable[int]) -> list[int]:
    """The children of these processes, their children, and so on. A parent comes before its children."""
    children = defaultdict(list)
    for folder in _ROOT.iterdir():
        if folder.name.isdecimal() and (status := status_of(int(folder.name))):
            children[status.parent].append(int(folder.name))
    found = [child for pid in pids for child in children.pop(pid, ())]
    for pid in found:
        found += children.pop(pid, ())
    return found


def pid_namespace() -> int:
    """This process's. A process id means something only in its own namespace."""
    return (_ROOT / "self/ns/pid").stat().st_ino


def boot_id() -> str:
    return (_ROOT / "sys/kernel/random/boot_id").read_text().strip()


def _read(pid: int, name: str) -> str:
    try:
        return os.fsdecode((_ROOT / str(pid) / name).read_bytes())
    except OSError:
        return ""
