"""The highest frequency of a group of CPUs that cpufreq governs together, a policy. The files are in kHz."""

from collections.abc import Collection
from pathlib import Path

from hetopt.controls.files import read_whole, read_word, write_whole
from hetopt.controls.interface import ControlError, NumericControl, SettingRange
from hetopt.host.sysfs import sysfs

KEYS = ()
UNIT = "MHz"
MAKERS = ()
_FOLDER = "devices/system/cpu/cpufreq"


def devices(_: None, cpus: Collection[int]) -> list[str]:
    """The policies of these CPUs; with no CPUs, all that have a CPU online."""
    policies = {
        policy.name: set(map(int, online.split()))
        for policy in sysfs(_FOLDER).glob("policy*")
        if (online := _online(policy))
    }
    if not policies or set(cpus).difference(*policies.values()):
        raise ControlError(f"{sysfs(_FOLDER)} does not govern these CPUs; a virtual machine seldom has cpufreq")
    chosen = [name for name, own in policies.items() if not cpus or own.intersection(cpus)]
    return sorted(chosen, key=lambda name: min(policies[name]))


def _online(policy: Path) -> str:
    try:
        return read_word(policy / "affected_cpus")
    except ControlError:  # A policy whose CPUs are all offline answers "busy".
        return ""


class CpufreqControl(NumericControl):
    tolerance = 50.0

    def _file(self, name: str) -> Path:
        return sysfs(f"{_FOLDER}/{self.description['device']}/{name}")

    def range(self) -> SettingRange:
        low, high = (read_whole(self._file(f"cpuinfo_{end}_freq")) / 1e3 for end in ("min", "max"))
        return SettingRange(low, high, UNIT)

    def read(self) -> float:
        return read_whole(self._file("scaling_max_freq")) / 1e3

    def write(self, value: float) -> None:
        write_whole(self._file("scaling_max_freq"), value * 1e3)


CONTROL = CpufreqControl
