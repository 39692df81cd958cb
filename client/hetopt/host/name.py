"""What this host is called."""

import os


def this_node() -> str:
    """Slurm's name for the node inside a job, and otherwise the short host name."""
    return os.environ.get("SLURMD_NODENAME") or host_names()[0]


def host_names() -> list[str]:
    """What this host may be called: its short name, its full name, and Slurm's name for it."""
    full = os.uname().nodename
    return [full.partition(".")[0], full, *os.environ.get("SLURMD_NODENAME", "").split()]
