"""Settings that are in force for this process."""

import os
from collections.abc import Iterable
from typing import Self

from hetopt.controls.guard import Guard, log_to_syslog
from hetopt.controls.holder import Holder
from hetopt.controls.interface import Control, ControlError
from hetopt.controls.journal import Journal
from hetopt.errors import HetoptError


class Settings:
    """Whatever is applied through this is restored by `close`, or by a guard if this process ends first."""

    def __init__(self, journal: Journal | None = None) -> None:
        self._journal = journal or Journal()
        self._holder = Holder.of(os.getpid())
        self._guard: Guard | None = None
        self._in_force: dict[str, str] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def apply(self, controls: Iterable[Control], setting: str) -> None:
        """All of them or, with an error, none. An empty setting, or `default`, brings back what was found."""
        controls = list(controls)
        names = {control.name for control in controls}
        self._restore({control.name for control in controls if control.leaves_as_found(setting)})
        if not (to_set := [control for control in controls if not control.leaves_as_found(setting)]):
            return
        self._guard = self._guard or Guard(self._journal, self._holder)
        try:
            for control in to_set:
                if self._in_force.get(control.name) != setting:
                    self._in_force[control.name] = setting
                    self._journal.apply(control, setting, self._holder)
        except HetoptError:
            self._restore(names)
            raise

    def close(self) -> None:
        """Raises `ControlError` if a setting stays in force. It then stays in the journal too."""
        try:
            self._restore(set(self._in_force))
        except ControlError:
            self._dismiss_guard()
            raise
        self._dismiss_guard()  # Not in `finally`: after an interruption the guard must stay, to finish the restoring.

    def _dismiss_guard(self) -> None:
        if self._guard:
            self._guard.dismiss()
            self._guard = None

    def _restore(self, names: set[str]) -> None:
        if not (changed := names & self._in_force.keys()):
            return
        self._in_force |= dict.fromkeys(changed, "")
        try:
            self._journal.restore(lambda entry: entry.holder == self._holder and entry.control.name in changed)
        except ControlError as error:
            log_to_syslog(str(error))
            raise
        for name in changed:
            del self._in_force[name]
