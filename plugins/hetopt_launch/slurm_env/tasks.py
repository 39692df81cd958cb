"""The Slurm task that this process is part of: the process above it that slurmstepd started."""

import os

from hetopt.host import proc


def batch_script() -> int | None:
    """The task's process id, if the task is a job's batch script.

    The variables cannot tell: a job that was submitted from a step inherits those of that step.
    """
    task = os.environ.get("SLURM_TASK_PID", "")
    if not task.isdecimal() or not (status := proc.status_of(int(task))):
        return None
    return int(task) if ".batch" in _slurmstepd_title(status.parent) else None


def slurm_task_environment() -> dict[str, str]:
    """The variables that Slurm gave the task on this node. Empty outside a task."""
    pid = os.getpid()
    while status := proc.status_of(pid):
        if _slurmstepd_title(status.parent):
            return proc.starting_environment(pid)
        pid = status.parent
    return {}


def _slurmstepd_title(pid: int) -> str:
    """Such as `slurmstepd: [12.batch]`; empty for any other process."""
    title = " ".join(proc.command_line(pid))
    return title if title.startswith("slurmstepd: [") else ""
