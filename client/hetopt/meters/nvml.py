"""NVIDIA GPUs, through NVML: an energy counter from Volta on, and power before that.

GPUs go by UUID, because NVML, CUDA and Slurm each number them in their own way.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from typing import Any

from hetopt.errors import BadInput
from hetopt.meters.interface import Meter, MeterError
from hetopt.meters.options import POLLING_KEYS, Options
from hetopt.meters.polled import Sensor
from hetopt.meters.total import Total

KEYS = ("gpus", *POLLING_KEYS)
PERIOD_S = 0.1


def build(options: Options) -> Meter:
    wanted = options.texts("gpus")
    for word in wanted:
        if word.startswith("MIG-"):
            raise BadInput(f"NVML has no energy for the MIG slice {word}; name its whole GPU, and keep the rest idle")
        if not word.startswith("GPU-"):
            raise BadInput(
                f"{word!r} is not a GPU's UUID, and NVML, CUDA and Slurm number GPUs differently; "
                "take the UUID from hetopt meters"
            )
    with closing(_Library()) as library, ExitStack() as opened:
        gpus = library.gpus()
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
            uuids = list(library.gpus())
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
            raise MeterError("NVML needs nvidia-ml-py; pip install 'hetoptd[nvml]'") from None
        self.nvml = pynvml
        self._open = False
        self.call(pynvml.nvmlInit)
        self._open = True

    def call(self, function: Callable[..., Any], *arguments: object) -> Any:
        try:
            return function(*arguments)
        except self.nvml.NVMLError as error:
            raise MeterError(f"NVML says {str(error)!r}; check that nvidia-smi works and shows power") from None

    def gpus(self) -> dict[str, object]:
        count = self.call(self.nvml.nvmlDeviceGetCount)
        if not count:
            raise MeterError("NVML sees no GPU; in a job or a container, ask for one")
        handles = [self.call(self.nvml.nvmlDeviceGetHandleByIndex, index) for index in range(count)]
        return {self.call(self.nvml.nvmlDeviceGetUUID, handle): handle for handle in handles}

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


def _meter(uuid: str, handle: object, options: Options) -> Meter:
    library = _Library()
    counter, read = True, library.nvml.nvmlDeviceGetTotalEnergyConsumption
    try:
        library.call(read, handle)
    except MeterError:
        counter, read = False, library.nvml.nvmlDeviceGetPowerUsage
    sensor = Sensor(lambda: library.call(read, handle) / 1e3)
    return options.polled(f"NVML on {uuid}", [sensor], counter=counter, period_s=PERIOD_S, release=library.close)
