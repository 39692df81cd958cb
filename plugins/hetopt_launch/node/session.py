"""Looking after one node during `hetopt run`: binding its ranks, applying and restoring settings, and metering."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Self

from hetopt.controls import ControlError, Settings
from hetopt.errors import BadInput
from hetopt_launch.assignment import Assignment
from hetopt_launch.messages import say, warn
from hetopt_launch.node.binding import Binding, bind
from hetopt_launch.node.equipment import Equipment
from hetopt_launch.node.grant import Grant
from hetopt_launch.node.metering import Metered, NodeMeters
from hetopt_launch.node.root_requests import APPLIED_VARIABLE, is_for_root
from hetopt_launch.node.settings import (
    apply_controls,
    apply_scripts,
    not_applied,
    settings_for_controls,
    without_settings,
)


class Attendant:
    """Enter it before the node's first rank starts, and leave it after the last has ended."""

    def __init__(self, equipment: Equipment, assignment: Assignment, ranks: Sequence[int], grant: Grant) -> None:
        self._equipment, self._assignment, self._grant = equipment, assignment, grant
        self._busy = [rank for rank in ranks if assignment.document["shares"][rank]]
        self.bindings: dict[int, Binding] = bind(equipment, assignment, ranks, grant, warn)
        self.status = 0
        """What a launch whose ranks all succeeded exits with: not 0 if a setting stays in force."""
        self._settings = Settings()
        self._meters: NodeMeters | None = None

    def __enter__(self) -> Self:
        with ExitStack() as undoing:
            undoing.push(self)
            self._apply_settings()
            if self._equipment.has_meters:
                self._meters = NodeMeters(self._equipment, self.bindings, self._busy, self._grant, warn)
                self._meters.start()
            undoing.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        if self._meters:
            self._meters.close()
        self._restore()

    def metered(self) -> Metered | None:
        return self._meters.finish() if self._meters else None

    def _restore(self) -> None:
        try:
            self._settings.close()
        except ControlError as error:
            if not self.status:
                say(f"{self._grant.node}: {error}")
            self.status = error.exit_status

    def _apply_settings(self) -> None:
        wanted = settings_for_controls(self.bindings, self._assignment)
        by_plugin = os.environ.get(APPLIED_VARIABLE)
        if by_plugin == "no":  # It has said why, and the site lets such jobs run.
            self.bindings = without_settings(self.bindings)
            return
        if by_plugin == "yes":
            wanted = {rank: setting for rank, setting in wanted.items() if not is_for_root(self.bindings[rank])}
        try:
            apply_controls(self._settings, self.bindings, wanted, self._grant)
            apply_scripts(self._settings, self._equipment, self.bindings, self._assignment)
        except (ControlError, BadInput) as error:
            runs_on = self._equipment.runs_without_settings or not self._equipment.binds
            message = not_applied(self._grant.node, error, runs_on=runs_on)
            if not runs_on:
                through_slurm = "under Slurm use --launcher srun, or " if "SLURM_JOB_ID" in os.environ else ""
                raise ControlError(f"{message}; {through_slurm}to run without: --on-setting-error warn") from None
            warn(message)
            self._restore()
            self.bindings = without_settings(self.bindings)
