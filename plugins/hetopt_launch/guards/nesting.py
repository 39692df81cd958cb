"""Refusing `hetopt run` inside another launch.

Under `srun -n2 hetopt run …` each of the two tasks would hand out the whole workload, and the job would end with
status 0 and a wrong result. A launcher that starts a single rank is harmless.
"""

import os
from collections.abc import Iterator

from hetopt.errors import BadInput
from hetopt.host.proc import starting_environment
from hetopt_launch.failing import fail_silently
from hetopt_launch.rank_info import MPI, OTHERS, TORCHRUN, RankInfo, RankVariables
from hetopt_launch.slurm_env.step import is_ordinary_step
from hetopt_launch.slurm_env.tasks import batch_script

_SLURM = RankVariables("SLURM_PROCID", "SLURM_STEP_NUM_TASKS", mark="SLURM_STEP_NUM_TASKS")


def check_not_one_of_several(size: int) -> None:
    """Refuse if another launcher has started this process as one of several ranks."""
    env = _own_environment()
    if env.get("HETOPT_SHARE") == str(size):
        return  # A rank that divides its own share further.
    if "HETOPT_SHARE" in env and env.get("HETOPT_SIZE") == str(size):
        raise BadInput(
            "hetopt run was started by a rank that has a share already, and would hand out the whole workload again; "
            'give it --size "$HETOPT_SHARE", or add --allow-nesting'
        )
    for variables, info in _ranks_under_launchers(env):
        if info.rank == 0 and max(info.rank_count or 1, info.local_count or 1) == 1:
            continue
        error = BadInput(
            "a launcher has started hetopt run as one of several ranks, and each would do all the work; start it once "
            "and name the launcher with --launcher, or add --allow-nesting if each has work of its own"
        )
        # Below a script, this rank may be the only one that runs the command, and so must speak for itself.
        if info.rank and info.rank_count and _started_by_launcher(variables):
            fail_silently(error)
        raise error


def _own_environment() -> dict[str, str]:
    """What a batch script was started with describes the rank that submitted it, if any, and not this job."""
    inherited = starting_environment(script) if (script := batch_script()) else {}
    return {name: value for name, value in os.environ.items() if inherited.get(name) != value}


def _ranks_under_launchers(env: dict[str, str]) -> Iterator[tuple[RankVariables, RankInfo]]:
    """This process's rank under each launcher that encloses it."""
    # mpirun's own daemons are the tasks of a step.
    under_mpirun = any(variables.read(env) for variables in MPI)
    in_step = is_ordinary_step(env.get("SLURM_STEP_ID", "")) and not under_mpirun
    # `srun -n4 --pty bash` has one shell that reads the terminal, and three that end at once.
    at_terminal = "SLURM_PTY_PORT" in env and env.get("SLURM_PROCID") == "0" and not _started_by_launcher(_SLURM)
    launchers = [*MPI, TORCHRUN] if at_terminal else [*MPI, *([_SLURM] if in_step else []), *OTHERS]
    for variables in launchers:
        if info := variables.read(env):
            yield variables, info


def _started_by_launcher(variables: RankVariables) -> bool:
    """The parent process has no such rank, so it is the launcher, and every rank runs this same command."""
    return starting_environment(os.getppid()).get(variables.rank) != os.environ[variables.rank]
