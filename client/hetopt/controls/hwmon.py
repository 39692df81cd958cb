"""The power cap of an AMD or Intel GPU, in its hwmon folder. The files are in microwatts."""

import math
from collections.abc import Collection
from pathlib import Path

from hetopt.controls.files import read_whole, read_word, write_whole
from hetopt.controls.interface import ControlError, NumericControl, SettingRange
from hetopt.host.gpus import Gpu, pci_folder

KEYS = ()
UNIT = "W"
MAKERS = ("amd", "intel")
# AMD's, then Intel's. The xe driver has the card's limit in channel 1 and the chip's in 2, and some cards only one.
_CAPS = ("power1_cap", "power1_max", "power2_max")


def devices(gpu: Gpu, _: Collection[int]) -> list[str]:
    address = gpu.address()
    partitioning = pci_folder(address) / "current_compute_partition"
    if not pci_folder(address).exists() or (partitioning.exists() and read_word(partitioning) != "SPX"):
        raise ControlError(f"{gpu} is only a partition of its card, which has one power cap for all")
    return [address]


class HwmonControl(NumericControl):
    @property
    def _cap(self) -> Path:
        """The hwmon folder's number can change when the driver is loaded again."""
        folder = pci_folder(self.description["device"])
        if cap := next((path for name in _CAPS for path in sorted(folder.glob(f"hwmon/hwmon*/{name}"))), None):
            return cap
        raise ControlError(f"{folder} has no power cap under hwmon; its driver or firmware does not offer one")

    def range(self) -> SettingRange:
        """Zero would turn Intel's limit off, and give AMD's its default. Intel states no least value."""
        cap = self._cap
        if cap.name == "power1_cap":
            low, high = (read_whole(cap.with_name(f"power1_cap_{end}")) / 1e6 for end in ("min", "max"))
            return SettingRange(max(low, 1), high, UNIT)
        rated = cap.with_name(cap.name.replace("_max", "_rated_max"))
        return SettingRange(1, (rated.exists() and read_whole(rated) / 1e6) or math.inf, UNIT)

    def read(self) -> float:
        return read_whole(self._cap) / 1e6

    def write(self, value: float) -> None:
        write_whole(self._cap, value * 1e6)


CONTROL = HwmonControl
