"""What `hetopt run` has decided to start."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from hetopt.host import templates
from hetopt.host.name import host_names
from hetopt_launch.assignment import Assignment
from hetopt_launch.placement import known_name
from hetopt_launch.reporting import Destination
from hetopt_launch.run.rendezvous import Rendezvous

if TYPE_CHECKING:
    from hetopt_launch.node.binding import Binding
    from hetopt_launch.node.equipment import Equipment


@dataclass(frozen=True)
class PreparedLaunch:
    name: str
    """Unique to this launch."""
    assignment: Assignment
    program: Sequence[str]
    """Empty: each rank runs its processor's command from the spec."""
    nodes: Mapping[str, int]
    """If the processors are the inventory's: how many each node has, in the plan's order."""
    destination: Destination | None
    """None: the run is not reported."""
    rendezvous: Rendezvous | None = None
    """None: PyTorch's variables are not ours to set."""
    equipment: Equipment | None = None
    """None: there is nothing to bind, set or meter."""

    @property
    def changes_settings(self) -> bool:
        """If so, its ranks end when their parent is killed, since the settings are then restored under them."""
        return self.equipment is not None and self.equipment.has_controls

    def laid_out(self, layout: Mapping[str, Sequence[int]]) -> Assignment:
        """The plan in rank order, given each node's ranks."""
        if not self.nodes:
            return self.assignment
        return self.assignment.placed([rank for node in self.nodes for rank in layout[node]])

    def rank_start(
        self, assignment: Assignment, rank: int, env: Mapping[str, str], binding: Binding | None
    ) -> tuple[list[str], dict[str, str]]:
        """A rank's command and all its variables. `assignment` is in rank order, and `env` has the rank's share."""
        env = binding.environment(env) if binding else dict(env)
        processor = assignment.plan.processors[rank]
        if recipe := self.equipment and self.equipment.recipes.processors.get(processor):
            values = {name: env[name] for name in templates.VARIABLES.values()}
            env |= templates.environment(recipe.env, values)
            if not self.program:
                return templates.words(recipe.command, values), env
        return assignment.command(rank, self.program, binding.variables if binding else None), env


def node_of(launch: PreparedLaunch) -> str:
    """This host, by the name that the inventory has for it."""
    return known_name(host_names(), {*launch.nodes, *(launch.equipment.nodes if launch.equipment else ())})


def environment_without_hooks() -> dict[str, str]:
    """A launch that has its plan must not be planned again by the options of an enclosing sbatch."""
    return {
        name: value
        for name, value in os.environ.items()
        if name not in ("HETOPT_APP", "HETOPT_SETTINGS_APPLIED", "HETOPT_CPUS")
        and not ("SLURM_SPANK_" in name and "_hetopt_" in name)
    }
