"""An NVIDIA GPU's power limit. NVML counts in milliwatts."""

from hetopt.controls.interface import ControlError, SettingRange
from hetopt.controls.nvml import NvmlControl
from hetopt.controls.nvml import devices as devices

KEYS = ()
UNIT = "W"
MAKERS = ("nvidia",)


class NvmlPowerControl(NvmlControl):
    def range(self) -> SettingRange:
        low, high = self.call("GetPowerManagementLimitConstraints")
        return SettingRange(low / 1e3, high / 1e3, UNIT)

    def read(self) -> float:
        return float(self.call("GetPowerManagementLimit")) / 1e3

    def write(self, value: float) -> None:
        self.call("SetPowerManagementLimit", round(value * 1e3))

    def apply(self, setting: str) -> None:
        """The lowest of all limits is enforced, such as one from the management controller."""
        super().apply(setting)
        if (enforced_w := self.call("GetEnforcedPowerLimit") / 1e3) < self.read() - self.tolerance:
            raise ControlError(f"{self.name} is held to {enforced_w:g} W from elsewhere; use no higher setting")


CONTROL = NvmlPowerControl
