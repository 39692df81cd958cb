"""One node's part in a launch: binding its ranks, putting their settings into force, and metering them.

Most launches need only some of that, and every launch pays for its imports, so each part is imported when it is used.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Self

from hetopt.errors import BadInput, HetoptError
from hetopt.messages import say, warn
from hetopt_launch.assignment import Assignment
from hetopt_launch.failing import NodeFault
from hetopt_launch.node.binding import bind, without_settings
from hetopt_launch.node.equipment import Equipment
from hetopt_launch.node.grant import Grant
from hetopt_launch.workspace import Workspace

if TYPE_CHECKING:
    from hetopt.controls import Settings
    from hetopt_launch.node.metering import NodeEnergies, NodeMeters


class NodeSession:
    """It binds the ranks at once. The settings then come in one of two ways.

    `hetopt run` enters the session before the node's first rank starts, and leaves it after the last has ended. That
    applies the settings with the user's own rights, meters, and restores. A Slurm hook calls `request_settings`, after
    which root applies and restores them, and then `start_meters`.
    """

    def __init__(self, equipment: Equipment, assignment: Assignment, ranks: Sequence[int], grant: Grant) -> None:
        self._equipment, self._assignment, self._grant = equipment, assignment, grant
        self._busy = [rank for rank in ranks if assignment.plan.shares[rank]]
        self.bindings = bind(equipment, assignment, ranks, grant, warn)
        self.status = 0
        """What a launch whose ranks all succeeded exits with: not 0 if a setting stays in force."""
        self.meters: NodeMeters | None = None
        self._settings: Settings | None = None

    def __enter__(self) -> Self:
        with ExitStack() as undoing:
            undoing.push(self)
            self._apply_settings()
            self.start_meters()
            undoing.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        if self.meters:
            self.meters.close()
        self._restore()

    def request_settings(self, workspace: Workspace, *, site_has_controls: bool) -> None:
        settings = self._assignment.plan.settings
        if not any(settings[rank] and binding.slot.control for rank, binding in self.bindings.items()):
            return
        from hetopt_launch.node.root_requests import write_requests

        try:
            write_requests(self.bindings, self._assignment, workspace, site_has_controls=site_has_controls)
        except HetoptError as error:
            if refusal := self._run_without_settings(error):
                raise NodeFault(refusal) from None

    def start_meters(self) -> None:
        if self._equipment.has_meters:
            from hetopt_launch.node.metering import NodeMeters

            self.meters = NodeMeters(self._equipment, self.bindings, self._busy, self._grant, warn)
            self.meters.start()

    def energies(self) -> NodeEnergies | None:
        """Stop the meters, if there are any, and tell what they saw."""
        return self.meters.finish() if self.meters else None

    def _apply_settings(self) -> None:
        from hetopt.controls import ControlError, Settings
        from hetopt_launch.node.root_requests import APPLIED_VARIABLE, is_for_root
        from hetopt_launch.node.settings import apply_controls, apply_scripts, settings_for_controls

        wanted = settings_for_controls(self.bindings, self._assignment)
        by_plugin = os.environ.get(APPLIED_VARIABLE)
        if by_plugin == "no":  # It has said why, and the site lets such jobs run.
            self.bindings = without_settings(self.bindings)
            return
        if by_plugin == "yes":
            wanted = {rank: setting for rank, setting in wanted.items() if not is_for_root(self.bindings[rank])}
        self._settings = Settings()
        try:
            apply_controls(self._settings, self.bindings, wanted, self._grant)
            apply_scripts(self._settings, self._equipment, self.bindings, self._assignment)
        except (ControlError, BadInput) as error:
            if refusal := self._run_without_settings(error):
                through_slurm = "under Slurm use --launcher srun, or " if "SLURM_JOB_ID" in os.environ else ""
                raise ControlError(f"{refusal}; {through_slurm}to run without: --on-setting-error warn") from None

    def _run_without_settings(self, error: HetoptError) -> str | None:
        """Go on without any, if the launch may. Otherwise return why it has to end."""
        problem = f"{self._grant.node}: the plan's settings cannot be applied: {error}"
        if self._equipment.binds and not self._equipment.runs_without_settings:
            return problem
        warn(f"{problem}; running without, so this node's results teach nothing")
        self._restore()
        self.bindings = without_settings(self.bindings)
        return None

    def _restore(self) -> None:
        if self._settings is None:
            return
        from hetopt.controls import ControlError

        try:
            self._settings.close()
        except ControlError as error:
            if not self.status:
                say(f"{self._grant.node}: {error}")
            self.status = error.exit_status
