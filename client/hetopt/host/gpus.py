"""Naming a node's GPUs, finding them, and showing a process only one of them.

A GPU is written `nvidia:0`, `amd:3` or `intel:1`. The number is the one that Slurm and the maker's own variable use
on a node whose GPUs are all visible. Meters and controls go by the PCI address instead, which they get from sysfs,
because a job's cgroup renumbers the GPUs that libraries see, but hides nothing there.
"""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from hetopt.errors import BadInput
from hetopt.host.sysfs import sysfs

# The variable that lists each maker's visible GPUs.
VISIBLE = {"nvidia": "CUDA_VISIBLE_DEVICES", "amd": "ROCR_VISIBLE_DEVICES", "intel": "ZE_AFFINITY_MASK"}
# Level Zero takes an empty mask for all GPUs, and skips a number that no GPU has.
NO_GPU = {"CUDA_VISIBLE_DEVICES": "", "ROCR_VISIBLE_DEVICES": "", "ZE_AFFINITY_MASK": "9999"}

_ALSO = {
    # By default CUDA puts the fastest GPU first.
    "nvidia": {"CUDA_DEVICE_ORDER": "PCI_BUS_ID"},
    # These choose among the GPUs that ROCR_VISIBLE_DEVICES leaves, and Slurm may have set them all.
    "amd": {"HIP_VISIBLE_DEVICES": "0", "CUDA_VISIBLE_DEVICES": "0", "GPU_DEVICE_ORDINAL": "0"},
    # Otherwise the mask counts tiles and not cards.
    "intel": {"ZE_ENABLE_PCI_ID_DEVICE_ORDER": "1", "ZE_FLAT_DEVICE_HIERARCHY": "COMPOSITE"},
}
_DRIVERS = {"nvidia": ("nvidia",), "intel": ("i915", "xe")}


class Gpu(NamedTuple):
    maker: str
    number: int

    @classmethod
    def parse(cls, text: str) -> "Gpu":
        if not (match := re.fullmatch(rf"\s*({'|'.join(VISIBLE)}) ?: ?([0-9]{{1,3}})\s*", text.lower())):
            raise BadInput(f"{text!r:.60} is not a GPU; write its maker and number, like nvidia:0, amd:3 or intel:1")
        return cls(match[1], int(match[2]))

    def __str__(self) -> str:
        return f"{self.maker}:{self.number}"

    def address(self) -> str:
        """Its PCI address, such as 0000:3b:00.0."""
        found = addresses(self.maker)
        if self.number >= len(found) or not found[self.number]:
            raise BadInput(
                f"this node has no GPU {self} that this process may use (its driver lists {len(found)}); "
                "see hetopt inventory detect"
            )
        return found[self.number]


def only_gpu(maker: str, name: str) -> dict[str, str]:
    """The variables that leave a process the one GPU that the maker's variable calls `name` here."""
    return NO_GPU | {VISIBLE[maker]: name} | _ALSO[maker]


def gpus_from_slurm(env: Mapping[str, str]) -> str:
    """Their numbers, or nothing. A step inherits its batch script's list, which is about another node."""
    in_step = 0 < len(env.get("SLURM_STEP_ID", "")) < 10  # salloc's shell has an id of ten digits
    return env.get("SLURM_STEP_GPUS", "" if in_step else env.get("SLURM_JOB_GPUS", ""))


def granted_gpus(maker: str, env: Mapping[str, str]) -> dict[int, str] | None:
    """The GPUs that a process with these variables may use, each with what the maker's variable calls it there.

    None if nothing limits them. Under a cgroup, Slurm's GPUs 2 and 3 are called 0 and 1.
    """
    listed = env.get(VISIBLE[maker])
    names = [name.strip() for name in (listed or "").split(",") if name.strip()]
    slurms = gpus_from_slurm(env)
    if not slurms and listed is None:
        return None
    numbers = slurms.split(",") if slurms else names
    if not all(number.isdecimal() and len(number) < 6 for number in numbers):
        raise BadInput(f"{VISIBLE[maker]} or Slurm names GPUs other than by number ({','.join(numbers):.60}); unset it")
    if listed is not None and len(names) != len(numbers):
        raise BadInput(
            f"{VISIBLE[maker]} is {listed!r:.60}, but Slurm gave the GPUs {slurms:.60}; leave it as Slurm set it"
        )
    return dict(zip(map(int, numbers), names or numbers, strict=True))


def free_gpu(wanted: Gpu, granted: Collection[int] | None, taken: Collection[Gpu] = ()) -> Gpu | None:
    """That GPU, or else the next one of its maker that is granted and not taken."""
    numbers = range(max(len(addresses(wanted.maker)), wanted.number + 1)) if granted is None else granted
    in_turn = (Gpu(wanted.maker, number) for number in sorted(numbers, key=lambda n: (n < wanted.number, n)))
    return next((gpu for gpu in in_turn if gpu not in taken), None)


def addresses(maker: str) -> list[str]:
    """The PCI addresses of a maker's GPUs, by their numbers. One that a cgroup hides is empty."""
    if maker == "amd":
        nodes = sorted(sysfs("class/kfd/kfd/topology/nodes").glob("[0-9]*"), key=lambda node: int(node.name))
        return [address for node in nodes if (address := _kfd_address(node)) is not None]
    drivers = (sysfs("bus/pci/drivers") / driver for driver in _DRIVERS[maker])
    return sorted(device.name for driver in drivers for device in driver.glob("*:*:*.*"))


def pci_folder(address: str) -> Path:
    return sysfs("bus/pci/devices") / address


def _kfd_address(node: Path) -> str | None:
    """ROCm numbers GPUs in the order of its driver's nodes, which is not that of PCI. None for a CPU's node."""
    try:
        properties = dict(re.findall(r"(\w+) ([0-9]+)", (node / "properties").read_text()))
    except PermissionError:
        return ""
    if not int(properties.get("simd_count", 0)):
        return None
    location = int(properties["location_id"])
    return f"{int(properties.get('domain', 0)):04x}:{location >> 8:02x}:{location >> 3 & 31:02x}.{location & 7}"


def count_of_gpus(gres: str) -> int:
    """In Slurm's list of generic resources, such as `gpu:a100:4(S:0-1),shard:8`."""
    entries = (entry.split(":") for entry in re.sub(r"\([^)]*\)", "", gres).split(","))
    return sum(int(entry[-1]) if entry[-1].isdecimal() else 1 for entry in entries if entry[0] == "gpu")
