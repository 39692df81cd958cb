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
from hetopt_launch.assignment import Assignment, check_rank_count
from hetopt_launch.messages import exit_status, leave_the_word_to_rank_0
from hetopt_launch.placement import check_counts, host_names
from hetopt_launch.processes import Children
from hetopt_launch.rank_info import Seat, find_seat
from hetopt_launch.reporting import Outcome, outcome_of, report
from hetopt_launch.run.launch import Launch, node_of
from hetopt_launch.run.packing import PLUGIN_VARIABLE, unpack
from hetopt_launch.run.rendezvous import LOOPBACK, Rendezvous
from hetopt_launch.start import search_python_path_last
from hetopt_launch.workspace import SharedWorkspace

if TYPE_CHECKING:
    from hetopt_launch.node.rank_group import Crew


def main() -> int:
    search_python_path_last()
    return exit_status(lambda: _run(sys.argv[1:]))


def _run(words: list[str]) -> int:
    if len(words) == 2 and words[0] == "--where":
        os.write(1, f"{words[1]} {find_seat().rank} {' '.join(host_names())}\n".encode())
        return 0
    launch, seat = unpack(words), find_seat()
    _check(launch, seat)
    # Ranks that do not know how many share their node cannot tell who is last, so each keeps to itself.
    workspace = SharedWorkspace(launch.name if seat.local_count else f"{launch.name}-{seat.rank}")
    outcome, status, metered = None, 1, None
    node = seat.step.node if seat.step else node_of(launch)
    signals_group = os.getppid() if seat.signals_group else None
    os.environ.pop(PLUGIN_VARIABLE, None)
    with Children(whole_tree=True, signals_group=signals_group) as children:
        try:
            assignment = workspace.join(os.getpid(), lambda: _placed(launch, seat))
            env = os.environ | workspace.variables(assignment, seat.rank)
            if launch.rendezvous:
                env |= _torch_variables(launch.rendezvous, seat, assignment, workspace)
            with _attending(launch, assignment, seat, node, workspace) as crew:
                bindings = crew.bindings if crew else {}
                with pinned(bindings[seat.rank].slot.cpus if seat.rank in bindings else None):
                    words, env = launch.rank_start(assignment, seat.rank, env, bindings.get(seat.rank))
                    children.start(words, env, ends_with_us=launch.changes_settings)
                [(_, status, *times)] = children.wait()
                if launch.destination:
                    outcome = outcome_of(workspace, seat.rank, status != 0, *times)
                if crew and not status:
                    metered = crew.finish()
            status = status or (crew.status if crew else 0)
        finally:
            # After a failure the launcher may kill the other ranks, so the report cannot wait for the last.
            notes = _leave(workspace, seat, outcome)
        if launch.destination:
            outcomes = [Outcome(*note) for note in notes]
            report(launch.destination, assignment, node, outcomes, seat.step, bindings=bindings, metered=metered)
    return status


def _attending(
    launch: Launch, assignment: Assignment, seat: Seat, node: str, workspace: SharedWorkspace
) -> "AbstractContextManager[Crew | None]":
    if not launch.equipment:
        return nullcontext()
    from hetopt_launch.node.rank_group import Crew

    return Crew(launch.equipment, assignment, seat, node, workspace)


def _check(launch: Launch, seat: Seat) -> None:
    planned = launch.assignment.rank_count
    try:
        if seat.step and launch.nodes:
            check_counts(seat.step.task_counts, launch.nodes)
        check_rank_count(seat.rank_count or max(planned, seat.rank + 1), planned)
    except BadInput as error:
        if seat.rank == 0 or seat.rank_count is None:
            raise
        leave_the_word_to_rank_0(error)


def _placed(launch: Launch, seat: Seat) -> Assignment:
    """Under srun, the plan is still in the order of the nodes."""
    if not (seat.step and launch.nodes):
        return launch.assignment
    layout = seat.step.layout()
    seat.step.check_own_ranks(layout[seat.step.node])
    return launch.laid_out(layout)


def _torch_variables(
    rendezvous: Rendezvous, seat: Seat, assignment: Assignment, workspace: SharedWorkspace
) -> dict[str, str]:
    if seat.local_rank is None or seat.local_count is None:
        raise BadInput(
            "--torch needs each rank's place on its node, which this launcher does not tell; use srun or mpirun"
        )
    address = rendezvous.address or os.environ.get("MASTER_ADDR") or _host_of_rank_0(seat, assignment, workspace)
    local = {"LOCAL_RANK": str(seat.local_rank), "LOCAL_WORLD_SIZE": str(seat.local_count), "MASTER_ADDR": address}
    return rendezvous.variables(seat.rank, assignment.rank_count) | local


def _host_of_rank_0(seat: Seat, assignment: Assignment, workspace: SharedWorkspace) -> str:
    if seat.local_count == assignment.rank_count:
        return LOOPBACK
    if node := assignment.node(0):
        return node
    if step := seat.step:  # This asks Slurm's controller.
        return workspace.once("rank-0", lambda: next(node for node, ranks in step.layout().items() if 0 in ranks))
    error = BadInput("--torch cannot tell on which host the launcher puts rank 0; set MASTER_ADDR to that host")
    if seat.rank:
        leave_the_word_to_rank_0(error)
    raise error


def _leave(workspace: SharedWorkspace, seat: Seat, outcome: Outcome | None) -> list[Outcome]:
    try:
        urgent = outcome is not None and outcome.failed
        return workspace.leave(seat.rank, seat.local_count or 1, outcome, urgent=urgent)
    except (OSError, ValueError, HetoptError):  # A full or emptied folder loses the report, not the job.
        return []


if __name__ == "__main__":
    sys.exit(main())
