"""Which node this is."""

import os
import socket


def this_node() -> str:
    """Slurm's name for the node inside a job, and otherwise the short host name."""
    return os.environ.get("SLURMD_NODENAME") or socket.gethostname().partition(".")[0]
