"""Starting every rank on this host, with no launcher."""

import os
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING

from hetopt.errors import LimitExceeded
from hetopt.host.cpus import pinned
from hetopt_launch.processes import Children
from hetopt_launch.reporting import outcome_of, report
from hetopt_launch.run.launch import PreparedLaunch, environment_without_hooks, node_of
from hetopt_launch.workspace import SharedWorkspace

if TYPE_CHECKING:
    from hetopt_launch.node.session import NodeSession

MAX_LOCAL_RANKS = 4096


def run_here(launch: PreparedLaunch) -> int:
    """Return the status of the first rank to fail, or 0. Only rank 0 reads standard input."""
    assignment = launch.assignment
    if assignment.rank_count > MAX_LOCAL_RANKS:
        raise LimitExceeded(
            f"{assignment.rank_count:,} ranks are more than the limit of {MAX_LOCAL_RANKS:,} on one host; "
            "add --launcher srun or --launcher mpirun"
        )
    ranks, node = range(assignment.rank_count), node_of(launch)
    inherited = environment_without_hooks()
    workspace = SharedWorkspace(launch.name)
    workspace.join(os.getpid(), lambda: assignment)
    try:
        with Children(whole_tree=True) as children, _session_of(launch, node) as session:
            bindings = session.bindings if session else {}
            for rank in ranks:
                env = inherited | workspace.variables(assignment, rank)
                if launch.rendezvous:
                    env |= launch.rendezvous.variables_on_one_host(rank, assignment.rank_count)
                with pinned(bindings[rank].slot.cpus if rank in bindings else None):
                    words, env = launch.rank_start(assignment, rank, env, bindings.get(rank))
                    children.start(words, env, reads_input=rank == 0, ends_with_us=launch.changes_settings)
            endings = children.wait()
            metered = session.energies() if session else None
        if launch.destination:
            outcomes = [outcome_of(workspace, rank, status != 0, *times) for rank, status, *times in endings]
            report(launch.destination, assignment, node, outcomes, bindings=bindings, metered=metered)
    finally:
        workspace.remove()
    return next((ending.status for ending in endings if ending.status), session.status if session else 0)


def _session_of(launch: PreparedLaunch, node: str) -> "AbstractContextManager[NodeSession | None]":
    """Most launches have no equipment, and should not pay for importing what handles it."""
    if not launch.equipment:
        return nullcontext()
    from hetopt_launch.node.grant import Grant
    from hetopt_launch.node.session import NodeSession

    return NodeSession(launch.equipment, launch.assignment, range(launch.assignment.rank_count), Grant(node))
