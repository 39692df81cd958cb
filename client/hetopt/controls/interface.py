"""What every control does: `saved = control.save()`, `control.apply("150W")`, the work, `control.restore(saved)`."""

import re
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

from hetopt.errors import BadInput, HetoptError
from hetopt.units import WATTS, unit_factor

# A kind, its keys, and once it is opened, the one device that it acts on. It is plain JSON.
Description: TypeAlias = Mapping[str, Any]

# These settings leave the device as it is found, unless a control says otherwise.
AS_FOUND = ("", "default")
UNITS: Mapping[str, Mapping[str, str]] = {"W": WATTS, "MHz": {"kHz": "1e-3", "MHz": "1", "GHz": "1e3"}}
# Some drivers take a write as a request, and carry it out a moment later.
_READ_BACK_PAUSES_S = (0.0, 0.005, 0.02, 0.1, 0.3)


class ControlError(HetoptError):
    """A setting was not applied, or not restored."""

    exit_status = 2


def value_of(setting: str, unit: str) -> float:
    """The number that a setting such as `150W`, `1.4 GHz` or `150` stands for, in `unit`."""
    match = re.fullmatch(r"\s*([0-9]{1,9}(?:\.[0-9]{1,9})?)\s*(\S{0,3})\s*", setting)
    factor = match and (unit_factor(match[2], UNITS[unit]) if match[2] else 1)
    if not match or factor is None:
        raise BadInput(f"the setting {setting!r:.60} is not a number of {unit}; write it like 150{unit}, or default")
    return float(match[1]) * float(factor)


@dataclass(frozen=True)
class SettingRange:
    low: float
    high: float
    unit: str

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    def __str__(self) -> str:
        return f"{self.low:g} to {self.high:g} {self.unit}"


class Control(ABC):
    """One kind of setting on one device. Its methods raise `ControlError`."""

    def __init__(self, description: Description) -> None:
        self.description = description

    @property
    def name(self) -> str:
        """The same in every process that opens this control."""
        return f"{self.description['kind']} of {self.description['device']}"

    def leaves_as_found(self, setting: str) -> bool:
        """Whether the setting stands for the state that the device was found in, and so is never applied."""
        return setting.lower() in AS_FOUND

    @abstractmethod
    def save(self) -> Any:
        """What `restore` needs to bring back the present state, as plain JSON."""

    @abstractmethod
    def apply(self, setting: str) -> None: ...

    @abstractmethod
    def restore(self, saved: Any) -> None: ...


class NumericControl(Control):
    """A control whose setting is a number. A kind gives the range, and how to read and write."""

    tolerance: ClassVar[float] = 1.0
    """Devices round what they are given."""

    @abstractmethod
    def range(self) -> SettingRange: ...

    @abstractmethod
    def read(self) -> float: ...

    @abstractmethod
    def write(self, value: float) -> None: ...

    def agrees(self, wanted: float, found: float) -> bool:
        return abs(found - wanted) <= self.tolerance

    def save(self) -> Any:
        return self.read()

    def apply(self, setting: str) -> None:
        allowed = self.range()
        value = value_of(setting, allowed.unit)
        if value not in allowed:
            raise ControlError(f"{self.name} takes {allowed}, not {value:g}; use a setting in that range")
        self._write_and_check(value)

    def restore(self, saved: Any) -> None:
        """What was found may lie outside the stated range. If nothing has changed, nothing is written."""
        if self.read() != saved:
            self._write_and_check(saved)

    def _write_and_check(self, value: float) -> None:
        self.write(value)
        for pause_s in _READ_BACK_PAUSES_S:
            time.sleep(pause_s)
            if self.agrees(value, found := self.read()):
                return
        raise ControlError(
            f"{self.name} was set to {value:g} but reads {found:g}; something else governs it, or it has no such step"
        )
