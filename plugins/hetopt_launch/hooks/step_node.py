"""A Slurm hook's part in binding, setting and metering a node. All of it runs as the job's user."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING

from hetopt.errors import BadInput, HetoptError
from hetopt_launch.assignment import Assignment
from hetopt_launch.hooks.options import HookOptions
from hetopt_launch.hooks.step_plan import StepPlan
from hetopt_launch.messages import NodeFault, warn
from hetopt_launch.node.binding import Binding, bind
from hetopt_launch.node.equipment import Equipment, described
from hetopt_launch.node.grant import Grant
from hetopt_launch.slurm_env.step import Step
from hetopt_launch.workspace import Workspace

if TYPE_CHECKING:
    from hetopt_launch.node.metering import NodeMeters


class EquippedStep:
    """It binds the node's ranks at once, and leaves the bindings in the workspace."""

    def __init__(self, step: Step, options: HookOptions, plan: StepPlan, workspace: Workspace, grant: Grant) -> None:
        self._options, self._assignment, self._workspace = options, plan.assignment, workspace
        self._equipment = Equipment(described(filter(None, [plan.node])), binds=options.binds, meters=options.meters)
        self._grant = grant
        self._ranks = [rank for task in plan.own_tasks or () for rank in step.ranks_of(task)]
        try:
            self.bindings = bind(self._equipment, self._assignment, self._ranks, self._grant, warn)
        except BadInput as error:  # The hooks take that for a refusal which all nodes share.
            raise NodeFault(f"{step.node}: {error}") from None
        workspace.save_bindings(self.bindings)

    def request_settings(self) -> None:
        settings = self._assignment.document["settings"]
        if not any(settings[rank] and binding.slot.control for rank, binding in self.bindings.items()):
            return
        from hetopt_launch.node.settings import not_applied, without_settings

        try:
            _write_requests(self.bindings, self._assignment, self._options, self._workspace)
        except HetoptError as error:
            runs_on = self._options.runs_without_settings or not self._options.binds
            if not runs_on:
                raise NodeFault(not_applied(self._grant.node, error, runs_on=False)) from None
            warn(not_applied(self._grant.node, error, runs_on=True))
            self.bindings = without_settings(self.bindings)
            self._workspace.save_bindings(self.bindings)

    def start_meters(self) -> NodeMeters | None:
        """The figures go to the daemon, so a step that is not reported is not metered."""
        if not (self._equipment.has_meters and self._options.reports):
            return None
        from hetopt_launch.node.metering import NodeMeters

        busy = [rank for rank in self._ranks if self._assignment.document["shares"][rank]]
        meters = NodeMeters(self._equipment, self.bindings, busy, self._grant, warn)
        meters.start()
        return meters


def settle_parcel(step: Step, options: HookOptions, workspace: Workspace, grant: Grant) -> None:
    """Bind as the node's ranks will, to know their settings. If that fails, they fail likewise, and say why."""
    from hetopt_launch.run.packing import PLUGIN_VARIABLE, unpack

    try:
        launch, layout = unpack(os.environ[PLUGIN_VARIABLE].split()), step.layout()
        assignment = launch.laid_out(layout)
        bindings = bind(launch.equipment or Equipment(), assignment, layout[step.node], grant, lambda _: None)
        _write_requests(bindings, assignment, options, workspace)
    except (HetoptError, KeyError):
        return


def _write_requests(
    bindings: Mapping[int, Binding], assignment: Assignment, options: HookOptions, workspace: Workspace
) -> None:
    from hetopt.controls import ControlError
    from hetopt_launch.node.root_requests import requests_of
    from hetopt_launch.node.settings import settings_for_controls

    if not (requests := requests_of(bindings, settings_for_controls(bindings, assignment))):
        return
    if not options.has_controls:
        raise ControlError("that takes the SPANK plugin, with controls= in plugstack.conf")
    (workspace.path / "settings").write_text("".join(f"{request}\n" for request in requests))
