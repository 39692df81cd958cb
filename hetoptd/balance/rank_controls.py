"""Putting a Balancer's settings into force on this host."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from hetopt.controls import Control, Settings
from hetopt.errors import BadInput

ControlsLike: TypeAlias = Mapping[str, Iterable[Control]] | Mapping[int, Iterable[Control]]


class RankControls:
    """`controls` go by a rank's number or, where only one rank has it, by its processor's name."""

    def __init__(self, controls: ControlsLike, processors: Sequence[str]) -> None:
        self._controls: dict[int, list[Control]] = {}
        for key, given in controls.items():
            ranks = [rank for rank, name in enumerate(processors) if key in (rank, name)]
            if len(ranks) != 1:
                raise BadInput(f"controls names {key!r:.60}, which is {len(ranks)} of the ranks; give a rank's number")
            self._controls[ranks[0]] = list(given) if isinstance(given, Iterable) else [given]
            if not all(isinstance(control, Control) for control in self._controls[ranks[0]]):
                raise BadInput(f"the controls of {key!r:.60} are not what hetopt.controls.open_controls returns")
        self._settings = Settings()
        self.in_force: Sequence[str] | None = None
        """None before the first, and after an error or `close`."""

    def apply(self, settings: Sequence[str]) -> None:
        if settings != self.in_force:
            self.in_force = None
            for rank, controls in self._controls.items():
                self._settings.apply(controls, settings[rank])
            self.in_force = settings

    def close(self) -> None:
        self.in_force = None
        self._settings.close()
