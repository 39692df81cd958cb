"""What a job's user asks of root through the SPANK plugin. A request is four numbers, and never any text.

The plugin reads the numbers from the workspace, as the user, and writes them anew as root's arguments.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from hetopt.controls.interface import UNITS, ControlError, value_of
from hetopt.controls.kinds import KINDS, module_of
from hetopt.errors import BadInput
from hetopt.host.gpus import Gpu

if TYPE_CHECKING:
    from hetopt_launch.assignment import Assignment
    from hetopt_launch.node.binding import Binding
    from hetopt_launch.workspace import Workspace

# The plugin sets it in the tasks, to yes or no, if it was asked for settings.
APPLIED_VARIABLE = "HETOPT_SETTINGS_APPLIED"
ALL_CPUS = -1
ANY_UNIT = -1


class SettingRequest(NamedTuple):
    kind: int
    """Its place in `KINDS`."""
    device: int
    """A GPU's number, or a CPU's, or `ALL_CPUS`."""
    unit: int
    """Its place in `UNITS`, or `ANY_UNIT` if the setting was a bare number."""
    thousandths: int

    @classmethod
    def parse(cls, word: str) -> SettingRequest:
        return cls(*map(int, word.split(",")))

    def __str__(self) -> str:
        return ",".join(map(str, self))


def is_for_root(binding: Binding) -> bool:
    """A command in a spec is the user's own, and runs as the user."""
    control = binding.slot.control
    return not (isinstance(control, Mapping) and _kind_of(control) == "command")


def write_requests(
    bindings: Mapping[int, Binding], assignment: Assignment, workspace: Workspace, *, site_has_controls: bool
) -> None:
    from hetopt_launch.node.settings import settings_for_controls  # Root imports this module, and needs none of that.

    if not (requests := _requests_of(bindings, settings_for_controls(bindings, assignment))):
        return
    if not site_has_controls:
        raise ControlError("that takes the SPANK plugin, with controls= in plugstack.conf")
    (workspace.path / "settings").write_text("".join(f"{request}\n" for request in requests))


def _requests_of(bindings: Mapping[int, Binding], wanted: Mapping[int, str]) -> list[SettingRequest]:
    requests = []
    for rank, setting in wanted.items():
        if not is_for_root(bindings[rank]):
            continue
        bindings[rank].check_held(rank)
        slot = bindings[rank].slot
        if (kind := _kind_of(slot.control)) not in KINDS:
            raise ControlError(f"this release has no control {kind!r:.40}")
        if module_of(kind).MAKERS == ():
            devices = list(slot.cpus) or [ALL_CPUS]
        else:
            devices = [Gpu.parse(slot.gpu).number if slot.gpu else ALL_CPUS]
        requests += [SettingRequest(KINDS.index(kind), device, *_quantity(setting)) for device in devices]
    return requests


def _kind_of(control: object) -> str:
    return str(control.get("kind") if isinstance(control, Mapping) else control).lower()


def _quantity(setting: str) -> tuple[int, int]:
    readings = []
    for number, unit in enumerate(UNITS):
        with suppress(BadInput):
            readings.append((number, round(value_of(setting, unit) * 1000)))
    if not readings:
        raise ControlError(f"the setting {setting!r:.60} is no power or frequency, like 150W or 1400MHz")
    return readings[0] if len(readings) == 1 else (ANY_UNIT, readings[0][1])
