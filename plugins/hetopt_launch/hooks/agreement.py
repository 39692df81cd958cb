"""Falling back to an even split on every node of a step, or on none.

If one node had the plan and another split evenly, shares would overlap and the job would give a wrong result in
silence. So a node that cannot reach the daemon votes in a shared folder, and goes on only when every node has voted.
A node that has the plan never votes. A folder that is not shared only makes the job fail.
"""

import os
import time
from contextlib import suppress
from pathlib import Path

from hetopt_launch.slurm_env.step import Step
from hetopt_launch.workspace import make_private_folder, remove_folder


def all_nodes_fall_back(step: Step, shared_dir: Path, timeout_s: float) -> bool:
    count = len(step.task_counts)
    folder = shared_dir / f".hetopt-{step.key}"
    vote, seen = folder / f"vote-{step.node}", folder / f"seen-{step.node}"
    deadline, pause_s = time.monotonic() + timeout_s, 0.02
    try:
        make_private_folder(folder)
        vote.touch()
        while _count(folder, "vote-*") < count:
            if time.monotonic() > deadline:
                vote.unlink()
                folder.rmdir()
                return False
            time.sleep(pause_s := min(pause_s * 1.5, 0.5))
            # A change of its own makes an NFS client drop its cached listing of the folder.
            os.utime(folder)
    except OSError:
        return False
    with suppress(OSError):
        seen.touch()
        if _count(folder, "seen-*") == count:
            remove_folder(folder)
    return True


def _count(folder: Path, pattern: str) -> int:
    return len(list(folder.glob(pattern)))
