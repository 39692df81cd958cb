"""AMD GPUs, through the Python binding of AMD SMI that comes with ROCm.

Two things make this harder than reading a counter:

- On some cards the energy counter stands still or is far off. So each window integrates the power too, and the counter,
  which is the finer of the two, counts only if they roughly agree.
- Not every GPU in the list has a sensor. An MI250 shows its two dies as two GPUs, and reports both on the first. An
  MI300 that is split shows each partition as a GPU, and its sensor sees them all.
"""

import io
import threading
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass
from typing import Any

from hetopt.errors import BadInput
from hetopt.meters.coverage import CARDS, CPUS, MEMORY, Covered
from hetopt.meters.gpu_names import GpuNames, named_gpu
from hetopt.meters.interface import Energy, Meter, MeterError, Window
from hetopt.meters.options import POLLING_KEYS, MeterOptions
from hetopt.meters.polled import Sensor
from hetopt.meters.total import Total

KEYS = ("gpus", *POLLING_KEYS)
PERIOD_S = 0.1
# The counter is believed within this factor of the integrated power. Faulty ones are off by far more.
AGREEMENT = 2.0

# PCI device ids.
_TWO_DIES = (0x7408, 0x740C)  # MI250X and MI250
_WITH_CPU = (0x74A0,)  # MI300A, whose one sensor also sees its CPU cores and the memory that they share
# A power that a card does not have is "N/A", or all ones in 16 or 32 bits, depending on the release.
_NO_POWER_W = 0xFFFF

# Windows read from threads of their own, and the library does not promise that this is safe.
_ONE_AT_A_TIME = threading.Lock()


def build(options: MeterOptions) -> Meter:
    gpus, wanted = _gpus(), options.texts("gpus")
    names = [gpu.names for gpu in gpus]
    chosen = [gpus[index] for index in dict.fromkeys(named_gpu(word, names).index for word in wanted)] or gpus
    for gpu in chosen:
        if gpu.seen_by is not None and gpu.seen_by not in chosen:
            raise BadInput(
                f"the AMD GPU {gpu.address} shares the sensor of {gpu.seen_by.address}; "
                "name that one, and keep the rest of the card idle"
            )
    return Total([_meter(gpu, options) for gpu in chosen if gpu.seen_by is None])


def offered() -> Iterator[dict[str, object]]:
    yield {"kind": "amdsmi"}
    try:
        gpus = _gpus()
    except MeterError:
        return  # opening the first description gives the same message
    for gpu in gpus:
        if gpu.seen_by is None:
            yield {"kind": "amdsmi", "gpus": [gpu.address]}


class _Library:
    """AMD SMI. It is never shut down: some releases do not count their users, and PyTorch may be one."""

    def __init__(self) -> None:
        try:
            # Without its library, the binding prints to standard output, and then fails with whatever comes first.
            with _ONE_AT_A_TIME, redirect_stdout(io.StringIO()):
                import amdsmi
        except ModuleNotFoundError:
            raise MeterError("AMD GPUs need ROCm's amdsmi; pip install a copy of /opt/rocm/share/amd_smi") from None
        except (ImportError, OSError, KeyError, AttributeError) as error:
            raise MeterError(
                f"amdsmi cannot load libamd_smi.so ({error}); set ROCM_PATH, and use the amdsmi of that release of ROCm"
            ) from None
        self._amdsmi = amdsmi
        self.call("amdsmi_init")

    def call(self, function: str, *arguments: object) -> Any:
        try:
            with _ONE_AT_A_TIME:
                return getattr(self._amdsmi, function)(*arguments)
        except (AttributeError, self._amdsmi.AmdSmiException) as error:
            raise MeterError(
                f"{function} says {' '.join(str(error).split())!r}; check that amd-smi shows power for this user"
            ) from None

    def ask(self, function: str, handle: object) -> Any:
        """None if the release or the card cannot say."""
        try:
            return self.call(function, handle)
        except MeterError:
            return None


@dataclass(eq=False)
class _Gpu:
    library: _Library
    handle: object
    names: GpuNames
    device_id: int | None
    seen_by: "_Gpu | None" = None
    """The GPU whose sensor includes this one, if it has none of its own."""

    @property
    def address(self) -> str:
        return self.names.pci_address

    def watts(self) -> float:
        """The MI300 and later give the present power, and earlier cards an average."""
        powers = self.library.call("amdsmi_get_power_info", self.handle)
        for key in ("current_socket_power", "average_socket_power"):
            if isinstance(power_w := powers.get(key), int | float) and 0 < power_w < _NO_POWER_W:
                return float(power_w)
        raise MeterError(
            f"the AMD GPU {self.address} shows no power; a partition or an MI250's second die has no sensor, so ask "
            "for the whole card, or list the other GPUs under gpus"
        )

    def joules(self) -> float:
        count = self.library.call("amdsmi_get_energy_count", self.handle)
        # Early releases of ROCm 6 call the count "power". The resolution is in microjoules.
        ticks = count["energy_accumulator"] if "energy_accumulator" in count else count["power"]
        return float(ticks * count["counter_resolution"] / 1e6)

    def shows_power(self) -> bool:
        try:
            self.watts()
        except MeterError:
            return False
        return True


def _gpus() -> list[_Gpu]:
    """In the order of `amd-smi list`, which is not HIP's."""
    library, gpus = _Library(), list[_Gpu]()
    for index, handle in enumerate(library.call("amdsmi_get_processor_handles")):
        # amd-smi and ROCR_VISIBLE_DEVICES have different UUIDs for one GPU.
        for_hip = library.ask("amdsmi_get_gpu_enumeration_info", handle) or {}
        uuids = (library.ask("amdsmi_get_gpu_device_uuid", handle), for_hip.get("hip_uuid"))
        names = GpuNames(index, library.call("amdsmi_get_gpu_device_bdf", handle), tuple(filter(None, uuids)))
        gpu = _Gpu(library, handle, names, _device_id(library.ask("amdsmi_get_gpu_asic_info", handle) or {}))
        gpu.seen_by = _sensor_shared_by(gpu, gpus)
        gpus.append(gpu)
    if not gpus:
        raise MeterError("AMD SMI sees no GPU; in a job or a container, ask for one")
    return gpus


def _device_id(asic: dict[str, object]) -> int | None:
    """A number, its text in hexadecimal, or "N/A"."""
    try:
        return int(str(asic.get("device_id")), 0)
    except ValueError:
        return None


def _sensor_shared_by(gpu: _Gpu, earlier: Sequence[_Gpu]) -> _Gpu | None:
    for other in earlier:
        # The partitions of a card differ at most in the function, the last digit of the address.
        if other.address.rpartition(".")[0] == gpu.address.rpartition(".")[0]:
            return other
    # An MI250's second die follows its first, and shows 0 W.
    follows_its_like = gpu.device_id in _TWO_DIES and earlier and earlier[-1].device_id == gpu.device_id
    return earlier[-1] if follows_its_like and earlier[-1].shows_power() and not gpu.shows_power() else None


def _meter(gpu: _Gpu, options: MeterOptions) -> Meter:
    name = f"AMD SMI on {gpu.address}"
    sorts = (CARDS, CPUS, MEMORY) if gpu.device_id in _WITH_CPU else (CARDS,)
    card = f"{gpu.address.rpartition('.')[0]}.0"
    covers = [Covered(name, "card", (card,), hardware) for hardware in sorts]
    power = options.polled(name, [Sensor(gpu.watts)], counter=False, period_s=PERIOD_S, covers=covers)
    try:
        return _CheckedCounter(options.polled(name, [Sensor(gpu.joules)], counter=True, period_s=PERIOD_S), power)
    except MeterError:
        return power  # the card has no counter


@dataclass(frozen=True)
class _CheckedCounter:
    counter: Meter
    power: Meter

    @property
    def period_s(self) -> float:
        return self.power.period_s

    @property
    def covers(self) -> Sequence[Covered]:
        return self.power.covers

    def start(self) -> Window:
        return _CheckedWindow(self.counter.start(), self.power.start())

    def close(self) -> None:
        self.counter.close()
        self.power.close()


@dataclass(frozen=True)
class _CheckedWindow:
    counter: Window
    power: Window

    def stop(self) -> None:
        self.power.stop()
        self.counter.stop()

    def energy(self) -> Energy:
        self.stop()
        integrated = self.power.energy()
        try:
            counted = self.counter.energy()
        except MeterError:
            return integrated  # the counter stood still, or fell
        return counted if 1 / AGREEMENT <= counted.power_w / integrated.power_w <= AGREEMENT else integrated
