"""`hetopt-rank`, which `hetopt run --launcher` starts once per rank. It is not meant to be run by hand.

It gives the program its share, and waits for it in order to report the run and remove its files.
With `--where NAME`, it only prints its rank and the names of its host.
"""

import os
import sys
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING

from hetopt.errors import BadInput, HetoptError
from hetopt.host.cpus import pinned
from hetopt.host.name import host_names
from hetopt_launch.assignment import Assignment, check_rank_count
from hetopt_launch.failing import exit_status, fail_silently
from hetopt_launch.placement import check_counts
from hetopt_launch.processes import Children
from hetopt_launch.rank_info import RankInfo, find_rank
from hetopt_launch.reporting import Outcome, outcome_of, report
from hetopt_launch.run.launch import PreparedLaunch, node_of
from hetopt_launch.run.packing import PLUGIN_VARIABLE, unpack
from hetopt_launch.run.rendezvous import LOOPBACK, Rendezvous
from hetopt_launch.start import search_python_path_last
from hetopt_launch.workspace import SharedWorkspace

if TYPE_CHECKING:
    from hetopt_launch.node.rank_group import RankGroup


def main() -> int:
    search_python_path_last()
    return exit_status(lambda: _run(sys.argv[1:]))


def _run(words: list[str]) -> int:
    if len(words) == 2 and words[0] == "--where":
        os.write(1, f"{words[1]} {find_rank().rank} {' '.join(host_names())}\n".encode())
        return 0
    launch, info = unpack(words), find_rank()
    _check(launch, info)
    # Ranks that do not know how many share their node cannot tell who is last, so each keeps to itself.
    workspace = SharedWorkspace(launch.name if info.local_count else f"{launch.name}-{info.rank}")
    outcome, status, metered = None, 1, None
    node = info.step.node if info.step else node_of(launch)
    signals_group = os.getppid() if info.signals_group else None
    os.environ.pop(PLUGIN_VARIABLE, None)
    with Children(whole_tree=True, signals_group=signals_group) as children:
        try:
            assignment = workspace.join(os.getpid(), lambda: _placed(launch, info))
            env = os.environ | workspace.variables(assignment, info.rank)
            if launch.rendezvous:
                env |= _torch_variables(launch.rendezvous, info, assignment, workspace)
            with _group_of(launch, assignment, info, node, workspace) as group:
                bindings = group.bindings if group else {}
                with pinned(bindings[info.rank].slot.cpus if info.rank in bindings else None):
                    words, env = launch.rank_start(assignment, info.rank, env, bindings.get(info.rank))
                    children.start(words, env, ends_with_us=launch.changes_settings)
                [(_, status, *times)] = children.wait()
                if launch.destination:
                    outcome = outcome_of(workspace, info.rank, status != 0, *times)
                if group and not status:
                    metered = group.finish()
            status = status or (group.status if group else 0)
        finally:
            # After a failure the launcher may kill the other ranks, so the report cannot wait for the last.
            notes = _leave(workspace, info, outcome)
        if launch.destination:
            outcomes = [Outcome(*note) for note in notes]
            report(launch.destination, assignment, node, outcomes, info.step, bindings=bindings, metered=metered)
    return status


def _group_of(
    launch: PreparedLaunch, assignment: Assignment, info: RankInfo, node: str, workspace: SharedWorkspace
) -> "AbstractContextManager[RankGroup | None]":
    if not launch.equipment:
        return nullcontext()
    from hetopt_launch.node.rank_group import RankGroup

    return RankGroup(launch.equipment, assignment, info, node, workspace)


def _check(launch: PreparedLaunch, info: RankInfo) -> None:
    planned = launch.assignment.rank_count
    try:
        if info.step and launch.nodes:
            check_counts(info.step.task_counts, launch.nodes)
        check_rank_count(info.rank_count or max(planned, info.rank + 1), planned)
    except BadInput as error:
        if info.rank == 0 or info.rank_count is None:
            raise
        fail_silently(error)


def _placed(launch: PreparedLaunch, info: RankInfo) -> Assignment:
    """Under srun, the plan is still in the order of the nodes."""
    if not (info.step and launch.nodes):
        return launch.assignment
    layout = info.step.layout()
    info.step.check_own_ranks(layout[info.step.node])
    return launch.laid_out(layout)


def _torch_variables(
    rendezvous: Rendezvous, info: RankInfo, assignment: Assignment, workspace: SharedWorkspace
) -> dict[str, str]:
    if info.local_rank is None or info.local_count is None:
        raise BadInput(
            "--torch needs each rank's place on its node, which this launcher does not tell; use srun or mpirun"
        )
    address = rendezvous.address or os.environ.get("MASTER_ADDR") or _host_of_rank_0(info, assignment, workspace)
    local = {"LOCAL_RANK": str(info.local_rank), "LOCAL_WORLD_SIZE": str(info.local_count), "MASTER_ADDR": address}
    return rendezvous.variables(info.rank, assignment.rank_count) | local


def _host_of_rank_0(info: RankInfo, assignment: Assignment, workspace: SharedWorkspace) -> str:
    if info.local_count == assignment.rank_count:
        return LOOPBACK
    if node := assignment.node(0):
        return node
    if step := info.step:  # This asks Slurm's controller.
        return workspace.once("rank-0", lambda: next(node for node, ranks in step.layout().items() if 0 in ranks))
    error = BadInput("--torch cannot tell on which host the launcher puts rank 0; set MASTER_ADDR to that host")
    if info.rank:
        fail_silently(error)
    raise error


def _leave(workspace: SharedWorkspace, info: RankInfo, outcome: Outcome | None) -> list[Outcome]:
    try:
        urgent = outcome is not None and outcome.failed
        return workspace.leave(info.rank, info.local_count or 1, outcome, urgent=urgent)
    except (OSError, ValueError, HetoptError):  # A full or emptied folder loses the report, not the job.
        return []


if __name__ == "__main__":
    sys.exit(main())
