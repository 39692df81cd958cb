"""What the two NVML controls share: calling the library about the GPU at a PCI address."""

from collections.abc import Collection
from functools import cache
from typing import Any

from hetopt.controls.interface import ControlError, NumericControl
from hetopt.host.gpus import Gpu


def devices(gpu: Gpu, _: Collection[int]) -> list[str]:
    return [gpu.address()]


@cache
def _library() -> Any:
    """It stays open, since opening it can take a second."""
    try:
        import pynvml
    except ImportError:
        raise ControlError("NVML needs nvidia-ml-py; pip install nvidia-ml-py") from None
    try:
        pynvml.nvmlInit()
    except pynvml.NVMLError as error:
        raise ControlError(f"NVML says {str(error)!r}; check that nvidia-smi works") from None
    return pynvml


class NvmlControl(NumericControl):
    def call(self, function: str, *arguments: int) -> Any:
        nvml = _library()
        try:
            handle = nvml.nvmlDeviceGetHandleByPciBusId(self.description["device"])
            return getattr(nvml, f"nvmlDevice{function}")(handle, *arguments)
        except nvml.NVMLError as error:
            remedy = "that needs root" if error.value == nvml.NVML_ERROR_NO_PERMISSION else "try it with nvidia-smi"
            raise ControlError(f"{self.name}: NVML says {str(error)!r} to {function}; {remedy}") from None
