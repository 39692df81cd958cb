"""A draft of the inventory, from this host's devices or from what Slurm says of its nodes.

Each GPU gets one core to drive it, and the other CPUs together are one processor. That is a guess, to be edited until
it is how the profiles were measured.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hetopt.controls.survey import survey
from hetopt.errors import BadInput, HetoptError
from hetopt.host.cpus import cpus_text, parse_cpus, usable_cpus
from hetopt.host.gpus import VISIBLE, Gpu, addresses, pci_folder
from hetopt.host.name import this_node
from hetopt.host.sysfs import sysfs
from hetopt.meters.kinds import on_gpu
from hetopt.meters.survey import try_meter

# One entry of `inventory`, in the form that it has in a file.
Group = dict[str, Any]

_METERS = {"nvidia": "nvml", "amd": "amdsmi", "intel": "hwmon"}
_MAKERS_BY_TYPE = {"amd": r"amd|radeon|instinct|\bmi[0-9]", "intel": r"intel|pvc|max_?[0-9]{4}"}


def from_this_host() -> Group:
    """A meter that works is named with what it reads now, so the host should be at rest."""
    maker = next((maker for maker in VISIBLE if addresses(maker)), None)
    gpus = [Gpu(maker, number) for number, address in enumerate(addresses(maker)) if address] if maker else []
    controls = {found.device: found.kind for found in reversed(list(survey())) if not found.problem}
    free, slots = sorted(usable_cpus()), []
    for gpu in gpus:
        near = [cpu for cpu in _cpus_in(pci_folder(gpu.address()) / "local_cpulist") if cpu in free] or free
        core = _core_of(near[-1]) if near else []
        own, free = [cpu for cpu in free if cpu in core], [cpu for cpu in free if cpu not in core]
        slot = _slot("gpu", own, gpu) | ({"control": controls[str(gpu)]} if str(gpu) in controls else {})
        slots.append(slot | _metering(_METERS[gpu.maker], gpu))
    if free:
        slots.insert(0, _slot("cpu", free) | _metering("rapl"))
    return {"nodes": this_node(), "slots": slots}


def from_sinfo(listing: str) -> list[Group]:
    """`listing` has a line of nodes, CPUs and GRES for each kind of node, with | between them."""
    groups: dict[tuple[int, str], Group] = {}
    for line in listing.splitlines():
        if not (fields := re.fullmatch(r"(\S+)\|([0-9]+)\|(\S*)", line.strip())):
            raise BadInput(f"sinfo printed {line!r:.80}, which is not nodes, CPUs and GRES")
        nodes, count, gres = fields[1], int(fields[2]), re.sub(r"\([^)]*\)", "", fields[3])
        if known := groups.get((count, gres)):
            known["nodes"] += f",{nodes}"
            continue
        listed = re.findall(r"(?:^|,)gpu(?::([^:,]+))?:([0-9]+)(?=,|$)", gres)
        types = [kind or "gpu" for kind, copies in listed for _ in range(int(copies))]
        maker = next((maker for maker, names in _MAKERS_BY_TYPE.items() if re.search(names, gres.lower())), "nvidia")
        first = max(count - len(types), 0)
        slots = [_slot("cpu", range(first))] if first else []
        for number, name in enumerate(types):
            slots.append(_slot(name, range(first + number, count)[:1], Gpu(maker, number)))
        groups[count, gres] = {"nodes": nodes, "slots": slots}
    return list(groups.values())


def _slot(processor: str, cpus: Sequence[int], gpu: Gpu | None = None) -> dict[str, Any]:
    keys = {"processor": processor, "cpus": cpus_text(cpus), "gpu": gpu and str(gpu)}
    return {key: value for key, value in keys.items() if value}


def _core_of(cpu: int) -> list[int]:
    """The CPU and the other hardware threads of its core."""
    return [cpu, *_cpus_in(sysfs(f"devices/system/cpu/cpu{cpu}/topology/thread_siblings_list"))]


def _cpus_in(path: Path) -> list[int]:
    try:
        return parse_cpus(path.read_text())
    except (OSError, BadInput):
        return []


def _metering(kind: str, gpu: Gpu | None = None) -> dict[str, Any]:
    with suppress(HetoptError):
        if power_w := try_meter(on_gpu(kind, gpu.address) if gpu else kind).power_w:
            return {"meter": kind, "static_power_w": round(power_w, 1)}
    return {}
