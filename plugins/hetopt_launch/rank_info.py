"""Which rank this process is, by the variables of the launcher that started it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass

from hetopt.errors import BadInput
from hetopt_launch.slurm_env.step import Step


@dataclass(frozen=True)
class RankInfo:
    """None where the launcher does not say."""

    rank: int
    rank_count: int | None = None
    local_count: int | None = None
    step: Step | None = None
    """If srun started the ranks."""
    signals_group: bool = False
    """The launcher is known to signal a rank's whole process group, and not only the process that it started."""
    local_rank: int | None = None


@dataclass(frozen=True)
class RankVariables:
    """The variables in which a launcher gives a rank its number, the number of ranks, and how many are on its node."""

    rank: str
    rank_count: str = ""
    local_count: str = ""
    mark: str = ""
    """A variable that must be set as well, because the name of the rank's does not tell the launcher."""
    signals_group: bool = False
    local_rank: str = ""

    def read(self, env: Mapping[str, str]) -> RankInfo | None:
        names = (self.rank, self.rank_count, self.local_count, self.local_rank)
        rank, rank_count, local_count, local_rank = (_number(env, name) for name in names)
        if rank is None or (self.mark and self.mark not in env):
            return None
        return RankInfo(rank, rank_count, local_count, signals_group=self.signals_group, local_rank=local_rank)


def _number(env: Mapping[str, str], name: str) -> int | None:
    return int(env[name]) if env.get(name, "").isdecimal() else None


# Under mpirun inside an allocation, Slurm's variables describe mpirun's daemons, so these count before Slurm's.
MPI = (
    RankVariables(
        "OMPI_COMM_WORLD_RANK",
        "OMPI_COMM_WORLD_SIZE",
        "OMPI_COMM_WORLD_LOCAL_SIZE",
        signals_group=True,
        local_rank="OMPI_COMM_WORLD_LOCAL_RANK",
    ),
    # Hydra, the launcher of MPICH and Intel MPI, and then Hydra with -pmi-port.
    RankVariables(
        "PMI_RANK",
        "PMI_SIZE",
        "MPI_LOCALNRANKS",
        mark="MPI_LOCALNRANKS",
        signals_group=True,
        local_rank="MPI_LOCALRANKID",
    ),
    RankVariables(
        "PMI_ID",
        local_count="MPI_LOCALNRANKS",
        mark="MPI_LOCALNRANKS",
        signals_group=True,
        local_rank="MPI_LOCALRANKID",
    ),
)
TORCHRUN = RankVariables("RANK", "WORLD_SIZE", "LOCAL_WORLD_SIZE", mark="TORCHELASTIC_RUN_ID", signals_group=True)
# srun imitates some of these for an MPI library's sake, so they count after Slurm's.
OTHERS = (
    TORCHRUN,
    RankVariables("FLUX_TASK_RANK", "FLUX_JOB_SIZE"),
    RankVariables("PALS_RANKID", "PMI_SIZE", "PALS_LOCAL_SIZE", local_rank="PALS_LOCAL_RANKID"),
    RankVariables("PMI_RANK", "PMI_SIZE"),
    RankVariables("PMIX_RANK", "PMI_SIZE"),
)
# A launch inside another must not take the outer one's rank for its own. RANK and WORLD_SIZE may be the user's own.
INHERITED = frozenset(
    {name for each in (*MPI, *OTHERS) for name in (each.rank, each.rank_count, each.local_count, each.mark)}
    | {"SLURM_STEP_TASKS_PER_NODE"}
) - {"", "RANK", "WORLD_SIZE", "LOCAL_WORLD_SIZE"}


def find_rank() -> RankInfo:
    for variables in MPI:
        if info := variables.read(os.environ):
            return info
    if step := Step.current():
        rank, local_rank = int(os.environ["SLURM_PROCID"]), _number(os.environ, "SLURM_LOCALID")
        return RankInfo(
            rank, step.task_count, step.task_counts[step.node], step, signals_group=True, local_rank=local_rank
        )
    for variables in OTHERS:
        if info := variables.read(os.environ):
            return info
    raise BadInput("the launcher did not tell this process its rank; use mpirun, mpiexec, srun, flux run or torchrun")
