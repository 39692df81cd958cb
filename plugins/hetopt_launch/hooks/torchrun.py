"""torchrun as the task of a planned Slurm step: each of its workers is a rank, and the task itself has no share.

With n workers to a task, task t's workers are ranks t × n to t × n + n − 1. torchrun starts them with the interpreter
that PYTHON_EXEC names, so that is where `hetopt-worker` steps in to give each its share.
"""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

from hetopt.errors import BadInput
from hetopt_launch.workspace import Workspace

WORKERS_VARIABLE = "HETOPT_WORKERS"
# The job's own PYTHON_EXEC, or empty.
PYTHON_VARIABLE = "HETOPT_WORKER_PYTHON"

# The flags that take no value.
_SWITCHES = ("standalone", "module", "no-python", "run-path", "virtual-local-rank", "use-env")
_CONTAINERS = ("apptainer", "singularity", "shifter")


def workers_per_task(line: Sequence[str], program: Sequence[str], task_count: int) -> int:
    """Read torchrun's `line`, found among the words of `program`. Refuse it if its workers cannot each get a share."""
    options = _options(line)
    nodes, workers = options.get("nnodes", "1"), options.get("nproc-per-node", "1")
    for flag in ("no-python", "run-path"):
        if options.get(flag, "0") != "0":
            raise BadInput(f"with --{flag}, torchrun's workers cannot be given their shares; leave it out")
    if any("PYTHON_EXEC=" in word for word in program):
        raise BadInput("the command sets PYTHON_EXEC, by which workers get their shares; export it before srun instead")
    if container := next((word for word in program if Path(word).name in _CONTAINERS), None):
        raise BadInput(f"torchrun's workers cannot be given their shares inside {container}; let srun start each one")
    if not (workers.isdecimal() and len(workers) < 7 and int(workers)):
        raise BadInput(
            f"torchrun's --nproc-per-node {workers[:64]} does not tell how many ranks to plan; give a number"
        )
    # What a shell has yet to replace is left to the workers, who check the size of their world.
    if "$" not in nodes and set(nodes.split(":")) != {str(task_count)}:
        raise BadInput(
            f"srun starts torchrun {task_count} time(s), but its --nnodes is {nodes[:64]}; "
            f"give it --nnodes {task_count}"
        )
    return int(workers)


def task_variables(workspace: Workspace, task: int, workers: int) -> dict[str, str]:
    """`HETOPT_RANK` comes first: the SPANK plugin finds a task's variables by it."""
    return {
        "HETOPT_RANK": str(task),
        "HETOPT_PLAN_FILE": str(workspace.plan_file),
        WORKERS_VARIABLE: str(workers),
        PYTHON_VARIABLE: os.environ.get("PYTHON_EXEC", ""),
        "PYTHON_EXEC": str(Path(sys.argv[0]).resolve().with_name("hetopt-worker")),
    }


def _options(line: Sequence[str]) -> dict[str, str]:
    """The flags before the script's name, over the defaults that torchrun takes from PET_* variables."""
    known = ("nnodes", "nproc-per-node", *_SWITCHES)
    defaults = {name: os.environ.get(f"PET_{name.upper().replace('-', '_')}") for name in known}
    options = {name: value for name, value in defaults.items() if value}
    words = iter(line[1:])
    for word in words:
        if word == "--" or not word.startswith("-"):
            break
        if not word.startswith("--"):
            if word in ("-r", "-t"):
                next(words, "")
            continue
        given, equals, value = word[2:].partition("=")
        # torchrun takes any prefix of a flag that is unique.
        name = next((name for name in known if name.startswith(given.replace("_", "-"))), given)
        options[name] = "1" if name in _SWITCHES else value if equals else next(words, "")
    return options
