"""What /proc tells about the processes that started this one. Where it tells nothing, the answers are empty."""

import os
from pathlib import Path


def starting_environment(pid: int | str) -> dict[str, str]:
    """The variables that a process was started with, whatever it has set since."""
    entries = (entry.partition("=") for entry in _read(pid, "environ").split("\0") if entry)
    return {name: value for name, _, value in entries}


def command_name(pid: int) -> str:
    """The first word of a process's command line. Unlike its executable, that tells a virtual environment's Python."""
    return _read(pid, "cmdline").partition("\0")[0]


def batch_script() -> str | None:
    """The process id of the Slurm task that this process is part of, if that task is a job's batch script.

    The variables cannot tell: a job that was submitted from a step inherits those of that step.
    """
    task = os.environ.get("SLURM_TASK_PID", "")
    if not task.isdecimal() or not (status := status_of(task)):
        return None
    title = _read(status[1], "cmdline")
    return task if title.startswith("slurmstepd: [") and ".batch" in title else None


def slurm_task_environment() -> dict[str, str]:
    """The variables of the process above this one that Slurm itself started on this node."""
    pid = str(os.getpid())
    while status := status_of(pid):
        if _read(status[1], "cmdline").startswith("slurmstepd: ["):
            return starting_environment(pid)
        pid = status[1]
    return {}


def status_of(pid: int | str) -> list[str]:
    """The fields of its `stat` after the name: its state, its parent, and so on. Empty if it is gone."""
    return _read(pid, "stat").rpartition(")")[2].split()


def _read(pid: int | str, name: str) -> str:
    try:
        return os.fsdecode(Path("/proc", str(pid), name).read_bytes())
    except OSError:
        return ""
