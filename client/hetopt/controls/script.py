"""A spec's `apply_setting` and `restore` as a control. They take any text, so nothing is checked or read back."""

from pathlib import Path
from typing import Any

from hetopt.controls import interface
from hetopt.controls.interface import ControlError
from hetopt.meters import MeterError
from hetopt.meters.command import output_of

TIMEOUT_S = 60.0


def script_control(device: str, apply: list[str], restore: list[str] | None, env: dict[str, str]) -> "ScriptControl":
    """The words are ready to run. They run in the present folder, also when another process restores."""
    commands = {"apply_setting": apply, "restore": restore}
    return ScriptControl({"kind": "script", "device": device, "env": env, "folder": str(Path.cwd()), **commands})


class ScriptControl(interface.Control):
    def leaves_as_found(self, setting: str) -> bool:
        """Even `default` is for the script to interpret."""
        return not setting

    def save(self) -> None:
        return None

    def apply(self, setting: str) -> None:
        self._run("apply_setting")

    def restore(self, saved: Any) -> None:
        self._run("restore")

    def _run(self, key: str) -> None:
        if words := self.description[key]:
            in_folder = ["/bin/sh", "-c", 'cd -- "$0"; exec "$@"', self.description["folder"], *words]
            try:
                output_of(f"{key} of {self.description['device']}", in_folder, TIMEOUT_S, self.description["env"])
            except MeterError as error:
                raise ControlError(str(error)) from None


CONTROL = ScriptControl
