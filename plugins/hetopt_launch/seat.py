"""Which rank this process is, by the variables of the launcher that started it."""

import os
from dataclasses import dataclass

from hetopt.errors import BadInput
from hetopt_launch.step import Step

# Rank, rank count and ranks on this node, for Open MPI and for MPICH's Hydra.
_MPI = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_SIZE"),
    ("PMI_RANK", "PMI_SIZE", "MPI_LOCALNRANKS"),
)
_RANK_ONLY = ("PMI_RANK", "PMIX_RANK")
# A launch inside another must not take the outer one's rank for its own.
INHERITED = frozenset({*_RANK_ONLY, *(name for names in _MPI for name in names), "SLURM_STEP_TASKS_PER_NODE"})


@dataclass(frozen=True)
class Seat:
    """None where the launcher does not say."""

    rank: int
    rank_count: int | None = None
    local_count: int | None = None
    step: Step | None = None
    """If srun started the ranks."""


def find_seat() -> Seat:
    # Under mpirun inside an allocation, Slurm's variables describe mpirun's daemons, so MPI's come first.
    for names in _MPI:
        if all(name in os.environ for name in names):
            rank, rank_count, local_count = (int(os.environ[name]) for name in names)
            return Seat(rank, rank_count, local_count)
    if step := Step.current():
        return Seat(int(os.environ["SLURM_PROCID"]), step.task_count, step.task_counts[step.node], step)
    for name in _RANK_ONLY:
        if name in os.environ:
            return Seat(int(os.environ[name]), int(os.environ.get("PMI_SIZE", 0)) or None)
    raise BadInput("the launcher did not tell this process its rank; use mpirun, mpiexec or srun")
