"""From a control's description and a device to the controls.

Each kind is a module with these names:

    KEYS     the keys of its description, beside `kind`
    UNIT     of its settings; None if the description says
    MAKERS   whose GPUs it acts on; empty if it acts on CPUs, and None if on anything
    devices  (gpu, cpus) -> the names of the devices to set
    CONTROL  its class, which is made from a description that has one of those as `device`
"""

from collections.abc import Collection, Mapping
from importlib import import_module
from types import ModuleType
from typing import Literal, get_args

from hetopt.controls.interface import Control, Description
from hetopt.errors import BadInput
from hetopt.host.gpus import Gpu

# Slurm's plugin passes a kind to root as its place in this list, so only add at the end.
ControlKind = Literal["nvml-power", "nvml-clocks", "hwmon", "rapl", "cpufreq", "command"]
KINDS: tuple[str, ...] = get_args(ControlKind)


def open_controls(description: object, *, gpu: str | None = None, cpus: Collection[int] = ()) -> list[Control]:
    """Open a kind such as `"nvml-power"` on a GPU, or `"rapl"` on each package of some CPUs, by default of all.

    Raises `BadInput` for a wrong description or device, and `ControlError` if this host has no such control.
    """
    keys = checked(description, gpu)
    module = module_of(keys["kind"])
    on_gpu = Gpu.parse(gpu) if gpu and module.MAKERS != () else None
    return [reopen({**keys, "device": device}) for device in module.devices(on_gpu, cpus)]


def reopen(description: Description) -> Control:
    """The control whose `description` this is."""
    control: Control = module_of(description["kind"]).CONTROL(description)
    return control


def checked(description: object, gpu: str | None) -> Description:
    """The description as a mapping. Nothing is opened, since the device may be on another node."""
    keys = dict(description) if isinstance(description, Mapping) else {"kind": description}
    kind = keys["kind"] = str(keys.get("kind")).lower()
    if kind not in KINDS:
        raise BadInput(f"there is no control of kind {kind!r:.60}; choose one of {', '.join(KINDS)}")
    module = module_of(kind)
    if unknown := [key for key in keys if key not in ("kind", *module.KEYS)]:
        raise BadInput(f"a {kind} control has no key {unknown[0]!r:.60}; remove it")
    if kind == "command":
        module.check(keys)
    else:
        check_device(kind, gpu)
    return keys


def check_device(kind: str, gpu: str | None) -> None:
    makers = module_of(kind).MAKERS
    if makers and not (gpu and Gpu.parse(gpu).maker in makers):
        raise BadInput(f"the control {kind} is for a GPU of {' or '.join(makers)}; name one, like gpu: {makers[0]}:0")


def module_of(kind: str) -> ModuleType:
    return import_module(f"hetopt.controls.{kind.replace('-', '_')}")
