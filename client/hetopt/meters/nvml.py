"""NVIDIA GPUs, through NVML: an energy counter from Volta on, and power before that.

GPUs go by UUID or PCI address, because NVML, CUDA and Slurm each number them in their own way.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from typing import Any

from hetopt.errors import BadInput
from hetopt.meters.coverage import NVIDIA_GPUS, Covered
from hetopt.meters.gpu_names import as_sysfs_writes
from hetopt.meters.interface import Meter, MeterError
from hetopt.meters.options import POLLING_KEYS, MeterOptions
from hetopt.meters.polled import Sensor
from hetopt.meters.total import Total

KEYS = ("gpus", *POLLING_KEYS)
PERIOD_S = 0.1
# From Ampere on, the power that NVML gives is the average over a second.
AVERAGE_PERIOD_S = 1.0


def build(options: MeterOptions) -> Meter:
    wanted = options.texts("gpus")
    for word in wanted:
        if word.startswith("MIG-"):
            raise BadInput(f"NVML has no energy for the MIG slice {word}; name its whole GPU, and keep the rest idle")
        if not (word.startswith("GPU-") or as_sysfs_writes(word)):
            raise BadInput(
                f"{word!r} is not a GPU's UUID, and NVML, CUDA and Slurm number GPUs differently; "
                "take the UUID from hetopt meters"
            )
    with closing(_Library()) as library, ExitStack() as opened:
        gpus = library.gpus(skip_broken=bool(wanted))
        wanted = [word if word.startswith("GPU-") else library.uuid_at(word) for word in wanted]
        parts = []
        for uuid in _chosen(list(gpus), wanted):
            parts.append(_meter(uuid, gpus[uuid], options))
            opened.callback(parts[-1].close)
        opened.pop_all()
    return Total(parts)


def offered() -> Iterator[dict[str, object]]:
    yield {"kind": "nvml"}
    try:
        with closing(_Library()) as library:
            uuids = list(library.gpus(skip_broken=True))
    except MeterError:
        return  # opening the first description gives the same message
    for uuid in uuids:
        yield {"kind": "nvml", "gpus": [uuid]}


class _Library:
    """One reference to NVML, which counts them."""

    def __init__(self) -> None:
        try:
            import pynvml
        except ImportError:
            raise MeterError("NVML needs nvidia-ml-py; pip install nvidia-ml-py") from None
        self.nvml = pynvml
        self._open = False
        self.call(pynvml.nvmlInit)
        self._open = True

    def call(self, function: Callable[..., Any], *arguments: object) -> Any:
        try:
            return function(*arguments)
        except self.nvml.NVMLError as error:
            raise MeterError(f"NVML says {str(error)!r}; check that nvidia-smi works and shows power") from None

    def ask(self, function: str, handle: object) -> Any:
        """None if the binding, the driver or the card is too old to say."""
        try:
            return getattr(self.nvml, function)(handle)
        except (AttributeError, self.nvml.NVMLError):
            return None

    def uuid_at(self, address: str) -> str:
        handle = self.call(self.nvml.nvmlDeviceGetHandleByPciBusId, as_sysfs_writes(address))
        return str(self.call(self.nvml.nvmlDeviceGetUUID, handle))

    def gpus(self, *, skip_broken: bool) -> dict[str, object]:
        """Handles by UUID. A GPU that this process has no permission for is another job's, and always left out."""
        gpus, cause = {}, ""
        for index in range(self.call(self.nvml.nvmlDeviceGetCount)):
            try:
                handle = self.nvml.nvmlDeviceGetHandleByIndex(index)
                gpus[self.nvml.nvmlDeviceGetUUID(handle)] = handle
            except self.nvml.NVMLError as error:
                cause = f" (it says {str(error)!r} of GPU {index})"
                if error.value != self.nvml.NVML_ERROR_NO_PERMISSION and not skip_broken:
                    raise MeterError(
                        f"NVML cannot read all GPUs{cause}; list the others under gpus, as hetopt meters shows them"
                    ) from None
        if not gpus:
            raise MeterError(f"NVML sees no GPU{cause}; in a job or a container, ask for one")
        return gpus

    def close(self) -> None:
        if self._open:
            self._open = False
            self.call(self.nvml.nvmlShutdown)


def _chosen(uuids: Sequence[str], wanted: Sequence[str]) -> Sequence[str]:
    """As in CUDA_VISIBLE_DEVICES, the start of a UUID will do."""
    for word in wanted:
        if (count := sum(uuid.startswith(word) for uuid in uuids)) != 1:
            raise BadInput(f"{word!r} matches {count} GPUs; this host has {', '.join(uuids)}")
    return [uuid for uuid in uuids if not wanted or uuid.startswith(tuple(wanted))]


def _meter(uuid: str, handle: object, options: MeterOptions) -> Meter:
    library = _Library()
    counted = library.ask("nvmlDeviceGetTotalEnergyConsumption", handle) is not None
    counter = counted and not _shares_module_with_cpu(library, handle)
    read = library.nvml.nvmlDeviceGetTotalEnergyConsumption if counter else library.nvml.nvmlDeviceGetPowerUsage
    architecture = library.ask("nvmlDeviceGetArchitecture", handle)
    before_ampere = architecture is not None and architecture < library.nvml.NVML_DEVICE_ARCH_AMPERE
    name = f"NVML on {uuid}"
    return options.polled(
        name,
        [Sensor(lambda: library.call(read, handle) / 1e3)],
        counter=counter,
        period_s=PERIOD_S if counter or before_ampere else AVERAGE_PERIOD_S,
        release=library.close,
        covers=[Covered(name, "nvml", (uuid,), NVIDIA_GPUS)],
    )


def _shares_module_with_cpu(library: _Library, handle: object) -> bool:
    """On Grace Hopper and its successors the energy counter is the whole module's, and only power is the GPU's own."""
    link = library.ask("nvmlDeviceGetC2cModeInfoV", handle)
    model = library.ask("nvmlDeviceGetName", handle) or ""
    return bool(link and link.isC2cEnabled) or re.search(r"\bG[HB][23]00\b", model) is not None
