"""An NVIDIA GPU's graphics clock, locked to one frequency.

NVML cannot tell whether clocks are locked. So restoring unlocks them, even if the site had locked them itself.
"""

from typing import Any

from hetopt.controls.interface import SettingRange
from hetopt.controls.nvml import NvmlControl
from hetopt.controls.nvml import devices as devices

KEYS = ()
UNIT = "MHz"
MAKERS = ("nvidia",)
_GRAPHICS = 0


class NvmlClocksControl(NvmlControl):
    tolerance = 15.0

    def range(self) -> SettingRange:
        clocks = self.call("GetSupportedGraphicsClocks", max(self.call("GetSupportedMemoryClocks"), default=0))
        return SettingRange(min(clocks, default=0), max(clocks, default=0), UNIT)

    def read(self) -> float:
        return float(self.call("GetClockInfo", _GRAPHICS))

    def write(self, value: float) -> None:
        self.call("SetGpuLockedClocks", round(value), round(value))

    def agrees(self, wanted: float, found: float) -> bool:
        """Only the present clock can be read, and a GPU that is idle or hot may run below its lock."""
        return found <= wanted + self.tolerance

    def save(self) -> None:
        return None

    def restore(self, saved: Any) -> None:
        self.call("ResetGpuLockedClocks")


CONTROL = NvmlClocksControl
