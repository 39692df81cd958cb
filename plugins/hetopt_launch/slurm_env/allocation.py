"""The Slurm allocation that this process is in, from its variables."""

import os
from collections.abc import Collection
from dataclasses import dataclass

from hetopt.host.hostlist import expand
from hetopt_launch.slurm_env.step import component_jobs


@dataclass(frozen=True)
class Component:
    """An ordinary allocation is one component."""

    het_group: int | None
    """Its number for `srun --het-group`; None in an ordinary allocation."""
    host_list: str
    task_count: int
    """How many tasks srun starts here unless it is given a count."""

    @property
    def nodes(self) -> list[str]:
        return list(expand(self.host_list))


def components(het_groups: Collection[int] = ()) -> list[Component]:
    """All components, or those of `het_groups`; none outside an allocation.

    In a heterogeneous job, the usual variables describe only the first component, or are missing.
    """
    groups = [group for group in range(len(component_jobs())) if group in het_groups or not het_groups]
    found = [_component(group) for group in groups] or [_component(None)]
    return [component for component in found if component.host_list]


def allocated_tasks(het_groups: Collection[int] = ()) -> int:
    """The number of tasks that the job asked for; 0 if it named none."""
    if component_jobs():
        return sum(component.task_count for component in components(het_groups))
    return int(os.environ.get("SLURM_NTASKS") or 0)


def _component(het_group: int | None) -> Component:
    suffix = "" if het_group is None else f"_HET_GROUP_{het_group}"
    host_list, tasks = (os.environ.get(f"SLURM_{name}{suffix}", "") for name in ("JOB_NODELIST", "NTASKS"))
    if tasks.isdecimal():
        return Component(het_group, host_list, int(tasks))
    return Component(het_group, host_list, len(expand(host_list)) if host_list else 0)


def allocated_nodes(het_groups: Collection[int] = ()) -> str | None:
    """The host list of the Slurm allocation that this process is in, or of some of its components."""
    return ",".join(component.host_list for component in components(het_groups)) or None
