"""The long-term power limit of a CPU package, through RAPL's powercap folders. The files are in microwatts."""

import math
from collections.abc import Collection
from pathlib import Path

from hetopt.controls.files import read_whole, read_word, write_whole
from hetopt.controls.interface import ControlError, NumericControl, SettingRange
from hetopt.host.sysfs import sysfs

KEYS = ()
UNIT = "W"
MAKERS = ()


def devices(_: None, cpus: Collection[int]) -> list[str]:
    """The packages that these CPUs are in; with no CPUs, all."""
    zones = sorted(_zones())
    if not zones:
        raise ControlError(f"{sysfs('class/powercap')} has no package; on Intel, try modprobe intel_rapl_msr")
    packages = {read_word(sysfs(f"devices/system/cpu/cpu{cpu}/topology/physical_package_id")) for cpu in cpus}
    # A package of several dies has zones such as package-0-die-1.
    return [zone for zone in zones if not cpus or zone.split("-")[1] in packages]


def _zones() -> dict[str, Path]:
    """intel-rapl-mmio repeats the same packages."""
    named = {read_word(zone / "name"): zone for zone in sysfs("class/powercap").glob("intel-rapl:*")}
    return {name: zone for name, zone in named.items() if name.startswith("package-")}


class RaplControl(NumericControl):
    def _file(self, ending: str) -> Path:
        zone = _zones().get(self.description["device"])
        for name in sorted(zone.glob("constraint_*_name")) if zone else ():
            if read_word(name) == "long_term":
                return name.with_name(name.name.removesuffix("name") + ending)
        raise ControlError(f"{self.name} has no long-term limit; AMD's processors have none, so use cpufreq there")

    def range(self) -> SettingRange:
        most = self._file("max_power_uw")
        if read_word(most.with_name("enabled")) == "0":
            raise ControlError(f"{self.name} is turned off, so a limit would do nothing; turn it on in the firmware")
        return SettingRange(1, (most.exists() and read_whole(most) / 1e6) or math.inf, UNIT)

    def read(self) -> float:
        return read_whole(self._file("power_limit_uw")) / 1e6

    def write(self, value: float) -> None:
        write_whole(self._file("power_limit_uw"), value * 1e6)


CONTROL = RaplControl
