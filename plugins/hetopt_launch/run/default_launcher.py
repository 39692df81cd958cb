"""Whether `hetopt run` starts its ranks on this host or on an allocation's nodes. Unused nodes get a warning."""

from collections.abc import Sequence

from hetopt.errors import BadInput
from hetopt.host.name import host_names
from hetopt.messages import warn
from hetopt_launch.run.launch import PreparedLaunch
from hetopt_launch.run.launcher import Launcher
from hetopt_launch.slurm_env.allocation import allocated_nodes, components
from hetopt_launch.slurm_env.step import Step
from hetopt_launch.slurm_env.tasks import batch_script


def default_launcher(
    launch: PreparedLaunch, rank_command: Sequence[str], *, processors_listed: bool
) -> Launcher | None:
    """srun, or None for this host. The processors of other nodes cannot be started here."""
    allocated = {node for component in components() for node in component.nodes}
    if launch.nodes:
        if allocated and set(launch.nodes).difference(host_names()):
            return Launcher(["srun"], rank_command)
        if len(launch.nodes) > 1:
            raise BadInput(
                f"the plan is for {len(launch.nodes)} nodes; add --launcher mpirun or --launcher srun to reach them"
            )
        return None

    if allocated.issubset(host_names()):
        return None
    if not (launch.assignment.planned or processors_listed):  # An even split over the allocation's tasks.
        return Launcher(["srun"], rank_command)
    if Step.current() and not batch_script():  # A step was put on this node on purpose.
        return None
    if len(allocated) > 1 and _has_a_rank_per_task(launch):
        return Launcher(["srun"], rank_command)
    warn(
        f"all {launch.assignment.rank_count} rank(s) start on this host, {host_names()[0]}, though the allocation is "
        f"{allocated_nodes()}; add --launcher srun to start them there"
    )
    return None


def warn_of_unused_components(launcher: Launcher, launch: PreparedLaunch) -> None:
    """With no inventory, only a heterogeneous allocation's own task counts can tell how to spread the ranks."""
    count, flags = len(components()), launcher.flags
    if count < 2 or launch.nodes or flags.het_groups or flags.places_ranks:
        return
    if not (flags.is_srun and _has_a_rank_per_task(launch)):
        warn(
            f"the launcher may use only the first of the allocation's {count} components; use srun, with one "
            "processor for each of the allocation's tasks"
        )


def _has_a_rank_per_task(launch: PreparedLaunch) -> bool:
    return launch.assignment.rank_count == sum(component.task_count for component in components())
