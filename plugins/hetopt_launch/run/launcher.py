"""Starting the ranks through mpirun, mpiexec, srun or torchrun. The user's flags are passed on untouched."""

import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from hetopt.errors import BadInput
from hetopt_launch.assignment import check_rank_count
from hetopt_launch.launcher_flags import LauncherFlags
from hetopt_launch.placement import check_counts, known_name
from hetopt_launch.processes import CannotStart, Children
from hetopt_launch.rank_info import INHERITED
from hetopt_launch.run.launch import PreparedLaunch, environment_without_hooks
from hetopt_launch.run.packing import PLUGIN_VARIABLE, pack
from hetopt_launch.slurm_env.allocation import Component, components
from hetopt_launch.start import python_flags
from hetopt_launch.workspace import SharedWorkspace, remove_folder

RANK_COMMAND = (sys.executable, *python_flags(), "-m", "hetopt_launch.rank")

# Stores lines for the launcher to read, and returns the file's name.
HostFile = Callable[[Iterable[str]], str]


@dataclass(frozen=True)
class Launcher:
    words: Sequence[str]
    rank_command: Sequence[str] = RANK_COMMAND

    @property
    def flags(self) -> LauncherFlags:
        return LauncherFlags(self.words)

    @property
    def is_srun(self) -> bool:
        return self.flags.is_srun

    @property
    def rank_count(self) -> int | None:
        """What the user's flags ask for, where that is plain. The ranks check it again in any case."""
        return self.flags.rank_count

    def describe(self, launch: PreparedLaunch) -> list[str]:
        """The command, with names standing in for the host file and the packed plan."""
        self._check(launch)
        pack(launch, "")
        words, variables = self._command(launch, lambda _: "HOSTFILE")
        return [
            *(["env"] if variables else []),
            *(f"{name}={value}" for name, value in variables.items()),
            *words,
            "PLAN",
        ]

    def run(self, launch: PreparedLaunch) -> int:
        self._check(launch)
        env = {name: value for name, value in environment_without_hooks().items() if name not in INHERITED}
        # Only the launcher reads host files, and it does so on this host.
        folder = Path(tempfile.mkdtemp(prefix="hetopt-hosts-"))

        def host_file(lines: Iterable[str]) -> str:
            path = folder / str(len(list(folder.iterdir())))
            path.write_text("".join(f"{line}\n" for line in lines))
            return str(path)

        try:
            words, variables = self._command(launch, host_file)
            if not self.is_srun and len(launch.nodes) > 1:
                launch, words = self._placed_by_trial(launch, words, env, host_file)
            # srun forwards SLURM_* even under --export=NONE, and Open MPI forwards OMPI_*. Hydra forwards all.
            packed, overflow = pack(launch, "SLURM_" if self.is_srun else "OMPI_")
            if self.is_srun and launch.changes_settings:
                overflow[PLUGIN_VARIABLE] = " ".join(packed)
            with Children(whole_tree=False) as children:
                children.start([*words, *packed], env | variables | overflow, ends_with_us=launch.changes_settings)
                [ending] = children.wait()
        finally:
            remove_folder(folder)
        # Ranks that were killed could not do this themselves.
        SharedWorkspace(launch.name).remove()
        return ending.status

    def _check(self, launch: PreparedLaunch) -> None:
        if cause := self.flags.other_programs:
            raise BadInput(
                f"with {cause!r} the launcher starts programs of its own, which would get no share; give one program "
                "after --, such as a script that chooses by $HETOPT_PROCESSOR"
            )
        if self.flags.is_torchrun and (self.flags.joins_other_hosts or len(launch.nodes) > 1):
            raise BadInput("torchrun starts ranks only on this host; for several, use --launcher srun or mpirun")
        if self.rank_count is not None:
            check_rank_count(self.rank_count, launch.assignment.rank_count)

    def _command(self, launch: PreparedLaunch, host_file: HostFile) -> tuple[list[str], dict[str, str]]:
        """The count and the hosts are added only where the user's flags leave them open."""
        if self.is_srun and (counts := self._counts_by_component(launch)):
            return self._heterogeneous_srun(launch, counts, host_file), {}
        added, variables = self._count_flags(launch), {}
        if self.flags.is_torchrun:
            added.append("--no-python")
        elif launch.nodes and not self.flags.places_ranks:
            if self.is_srun:
                variables["SLURM_HOSTFILE"] = host_file(_node_per_rank(launch, launch.nodes))
            else:
                added += ["-host", ",".join(_hosts_with_counts(launch))]
        return [*self.words, *added, *self.rank_command], variables

    def _count_flags(self, launch: PreparedLaunch) -> list[str]:
        if self.flags.counts or len(self.flags.het_groups) > 1:
            return []
        return ["--nproc-per-node" if self.flags.is_torchrun else "-n", str(launch.assignment.rank_count)]

    def _counts_by_component(self, launch: PreparedLaunch) -> dict[Component, int]:
        """How many ranks go to each component of a heterogeneous allocation; empty if srun needs no telling."""
        parts = components(self.flags.het_groups)
        if len(parts) < 2 or self.flags.places_ranks or (self.flags.het_groups and self.flags.counts):
            return {}
        if launch.nodes:
            counts = {part: sum(launch.nodes.get(node, 0) for node in part.nodes) for part in parts}
        else:
            counts = {part: part.task_count for part in parts}
        if sum(counts.values()) != launch.assignment.rank_count:
            return {}
        return {part: count for part, count in counts.items() if count}

    def _heterogeneous_srun(
        self, launch: PreparedLaunch, counts: dict[Component, int], host_file: HostFile
    ) -> list[str]:
        """`srun FLAGS --het-group=0 … : FLAGS --het-group=1 …`. Of a flag that is given twice, srun takes the last."""
        command, flags, wrapper = self.flags.srun_parts()
        line: list[str] = []
        for part, count in counts.items():
            line += [":", *flags, f"--het-group={part.het_group}", "-n", str(count)]
            if nodes := [node for node in part.nodes if node in launch.nodes]:
                hosts = host_file(_node_per_rank(launch, nodes))
                line += ["--distribution=arbitrary", f"--nodelist={hosts}"]
        return [*command, *line[1:], *wrapper, *self.rank_command]

    def _placed_by_trial(
        self, launch: PreparedLaunch, words: list[str], env: dict[str, str], host_file: HostFile
    ) -> tuple[PreparedLaunch, list[str]]:
        """MPI's launchers map ranks by flags, files and site defaults. A launch that only asks shows the outcome.

        Return the plan in rank order, and the command that puts the ranks there.
        """
        layout = _trial(launch, words, env)
        if layout and _counts(layout) != launch.nodes and not self.flags.places_ranks:
            # Intel MPI ignores the counts after -host. It takes them in a file whose form Open MPI refuses.
            machines = ["-machinefile", host_file(_hosts_with_counts(launch))]
            second_words = [*self.words, *self._count_flags(launch), *machines, *self.rank_command]
            second_layout = _trial(launch, second_words, env, quiet=True)
            if _counts(second_layout) == launch.nodes:
                layout, words = second_layout, second_words
        if not layout:
            raise BadInput(
                f"a trial launch did not show where {shlex.quote(words[0])} puts the ranks; "
                "check the launcher's flags, or list the processors in rank order"
            )
        check_counts(_counts(layout), launch.nodes)
        in_order = {node: sorted(ranks) for node, ranks in layout.items()}
        return replace(launch, assignment=launch.laid_out(in_order)), words


def _node_per_rank(launch: PreparedLaunch, nodes: Iterable[str]) -> list[str]:
    return [node for node in nodes for _ in range(launch.nodes[node])]


def _hosts_with_counts(launch: PreparedLaunch) -> list[str]:
    return [f"{node}:{count}" for node, count in launch.nodes.items()]


def _counts(layout: dict[str, list[int]]) -> dict[str, int]:
    return {node: len(ranks) for node, ranks in layout.items()}


def _trial(
    launch: PreparedLaunch, words: list[str], env: dict[str, str], *, quiet: bool = False
) -> dict[str, list[int]]:
    """Each node's ranks; nothing if the launcher fails."""
    try:
        trial = subprocess.run(
            [*words, "--where", launch.name],
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL if quiet else None,
            check=False,
        )
    except OSError as error:
        raise CannotStart(words[0], error) from None
    layout: dict[str, list[int]] = {}
    for rank, names in re.findall(rf"{launch.name} (\d+) ([\w. -]+)", trial.stdout.decode(errors="replace")):
        layout.setdefault(known_name(names.split(), launch.nodes), []).append(int(rank))
    return {} if trial.returncode else layout
