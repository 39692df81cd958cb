"""Starting the ranks through mpirun, mpiexec or srun. The user's flags are read, but passed on untouched."""

import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from hetopt.errors import BadInput
from hetopt_launch.assignment import check_rank_count
from hetopt_launch.launch import Launch, environment_without_hooks
from hetopt_launch.parcel import pack
from hetopt_launch.placement import check_counts, known_name
from hetopt_launch.processes import CannotStart, Children
from hetopt_launch.seat import INHERITED
from hetopt_launch.workspace import SharedWorkspace

# -P keeps a file in the working folder from being imported in place of a module.
RANK_COMMAND = (sys.executable, "-P", "-m", "hetopt_launch.rank")

_SRUN_COUNT = re.compile(r"(?<!\S)(?:-n ?|--ntasks[ =])(\d+)(?!\S)")
_MPI_COUNT = re.compile(r"(?<!\S)--?(?:n|np|c)[ =](\d+)(?!\S)")
_SRUN_PLACEMENT = re.compile(r"-[mwNFrx].*|--(distribution|node(list|file|s)|ntasks-per-\w+|relative|exclude)(=.*)?|:")
_MPI_PLACEMENT = re.compile(r"--?(H|hosts?|hostlist|f|hostfile|machinefile|default-hostfile|rf|rankfile)(=.*)?")


@dataclass(frozen=True)
class Launcher:
    words: Sequence[str]
    rank_command: Sequence[str] = RANK_COMMAND

    @property
    def is_srun(self) -> bool:
        return any(Path(word).name == "srun" for word in self.words)

    @property
    def _counts(self) -> list[int]:
        pattern = _SRUN_COUNT if self.is_srun else _MPI_COUNT
        return [int(count) for count in pattern.findall(" ".join(word.replace(" ", "_") for word in self.words))]

    @property
    def rank_count(self) -> int | None:
        """What the user's flags ask for, where that is plain. The ranks check it again in any case."""
        return self._counts[0] if len(self._counts) == 1 and ":" not in self.words else None

    def describe(self, launch: Launch) -> list[str]:
        """The command, with names standing in for the host file and the packed plan."""
        self._check(launch)
        pack(launch, "")
        words, variables = self._command(launch, "HOSTFILE")
        return [
            *(["env"] if variables else []),
            *(f"{name}={value}" for name, value in variables.items()),
            *words,
            "PLAN",
        ]

    def run(self, launch: Launch) -> int:
        self._check(launch)
        env = {name: value for name, value in environment_without_hooks().items() if name not in INHERITED}
        # Only srun reads the host file, and it does so on this host.
        with tempfile.NamedTemporaryFile("w", prefix="hetopt-hosts-") as hosts:
            hosts.writelines(f"{node}\n" * count for node, count in launch.nodes.items())
            hosts.flush()
            words, variables = self._command(launch, hosts.name)
            if not self.is_srun and len(launch.nodes) > 1:
                launch = _placed_by_trial(launch, words, env)
            # srun forwards SLURM_* even under --export=NONE, and Open MPI forwards OMPI_*. Hydra forwards all.
            parcel, overflow = pack(launch, "SLURM_" if self.is_srun else "OMPI_")
            with Children(whole_tree=False) as children:
                children.start([*words, *parcel], env | variables | overflow)
                [ending] = children.wait()
        # Ranks that were killed could not do this themselves.
        SharedWorkspace(launch.name).remove()
        return ending.status

    def _check(self, launch: Launch) -> None:
        if self.rank_count is not None:
            check_rank_count(self.rank_count, launch.assignment.rank_count)

    def _command(self, launch: Launch, host_file: str) -> tuple[list[str], dict[str, str]]:
        """The count and the hosts are added only where the user's flags leave them open."""
        added = [] if self._counts else ["-n", str(launch.assignment.rank_count)]
        variables = {}
        placement = _SRUN_PLACEMENT if self.is_srun else _MPI_PLACEMENT
        if launch.nodes and not any(map(placement.fullmatch, self.words)):
            if self.is_srun:
                variables["SLURM_HOSTFILE"] = host_file
            else:
                added += ["-host", ",".join(f"{node}:{count}" for node, count in launch.nodes.items())]
        return [*self.words, *added, *self.rank_command], variables


def _placed_by_trial(launch: Launch, words: list[str], env: dict[str, str]) -> Launch:
    """MPI's launchers map ranks by flags, files and site defaults. A launch that only asks shows the outcome."""
    try:
        trial = subprocess.run(
            [*words, "--where", launch.name], env=env, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, check=False
        )
    except OSError as error:
        raise CannotStart(words[0], error) from None
    answers = re.findall(rf"{launch.name} (\d+) ([\w. -]+)", trial.stdout.decode(errors="replace"))
    if trial.returncode or not answers:
        raise BadInput(
            f"a trial launch did not show where {shlex.quote(words[0])} puts the ranks; "
            "check the launcher's flags, or list the processors in rank order"
        )
    layout: dict[str, list[int]] = {}
    for rank, names in answers:
        layout.setdefault(known_name(names.split(), launch.nodes), []).append(int(rank))
    check_counts({node: len(ranks) for node, ranks in layout.items()}, launch.nodes)
    ranks = [rank for node in launch.nodes for rank in sorted(layout[node])]
    return replace(launch, assignment=launch.assignment.placed(ranks))
