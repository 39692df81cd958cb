"""`hetopt-worker`, which torchrun starts in place of Python under the SPANK plugin. It is not meant to be run by hand.

It sets one worker's variables, and then becomes the Python that torchrun would have started. torchrun.py has the rest.
"""

import os
import sys
from pathlib import Path

from hetopt.errors import BadInput
from hetopt.host import proc
from hetopt_launch.failing import exit_status
from hetopt_launch.hooks.torchrun import PYTHON_VARIABLE, WORKERS_VARIABLE
from hetopt_launch.node.bindings_file import load_bindings
from hetopt_launch.processes import CannotStart
from hetopt_launch.rank_info import TORCHRUN
from hetopt_launch.workspace import Workspace


def main() -> int:
    return exit_status(lambda: _run(sys.argv[1:]))


def _run(arguments: list[str]) -> int:
    env = dict(os.environ)
    info = TORCHRUN.read(env)
    if info is None or WORKERS_VARIABLE not in env:
        raise BadInput("hetopt-worker is run by torchrun; use srun --hetopt-app=NAME --hetopt-size=N torchrun ...")
    workers = int(env.pop(WORKERS_VARIABLE))
    workspace = Workspace(Path(env["HETOPT_PLAN_FILE"]).parent)
    assignment = workspace.load()
    if (info.rank_count, info.local_count) != (assignment.rank_count, workers):
        raise BadInput(
            f"torchrun started {info.rank_count} worker(s), {info.local_count} of them in this task, but the plan has "
            f"{assignment.rank_count} and {workers}; give it --nnodes {assignment.rank_count // workers} "
            f"--nproc-per-node {workers}"
        )
    # Not RANK itself: torchrun may number the nodes in another order than Slurm, and a share belongs to its node.
    # Nor LOCAL_RANK, which is always 0 under --virtual-local-rank.
    rank = int(env["HETOPT_RANK"]) * workers + info.rank % workers
    workspace.result_file(rank).unlink(missing_ok=True)  # From before torchrun restarted its workers.

    del env["PYTHON_EXEC"]
    if chosen := env.pop(PYTHON_VARIABLE, ""):
        env["PYTHON_EXEC"] = chosen
    # Unlike its executable, the first word of torchrun's command line tells a virtual environment's Python.
    if not (python := chosen or next(iter(proc.command_line(os.getppid())), "")):
        raise BadInput("/proc does not tell which Python runs torchrun; export PYTHON_EXEC before srun")
    env |= workspace.variables(assignment, rank)
    if binding := load_bindings(workspace).get(rank):
        env = binding.environment(env)
        binding.move(os.getpid())
    try:
        os.execvpe(python, [python, *arguments], env)
    except OSError as error:
        raise CannotStart(python, error) from None
