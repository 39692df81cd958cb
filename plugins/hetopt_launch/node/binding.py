"""Giving each of a node's ranks its CPUs and its GPU, within what the launch was granted.

The inventory's slots are fixed places. A rank takes the one that it was planned for or, if the job has only part of
the node, another of its kind whose GPU the job has. A spec knows one place for each kind, where it was measured, so
further copies take the next free GPU and as many of the free CPUs.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from hetopt.errors import BadInput
from hetopt.host.cpus import cpus_text
from hetopt.host.gpus import NO_GPU, VISIBLE, Gpu, free_gpu, only_gpu
from hetopt.records import Slot
from hetopt_launch.assignment import Assignment
from hetopt_launch.failing import NodeFault
from hetopt_launch.node.equipment import Equipment, slot_from_json
from hetopt_launch.node.grant import Grant


@dataclass(frozen=True)
class Binding:
    slot: Slot
    """With the CPUs and the GPU that the rank really gets."""
    number: int | None = None
    """The slot's place in the inventory."""
    variables: Mapping[str, str] = field(default_factory=dict)
    unbound_because: str = ""
    """Why the rank is not held to its device, if it is not. Its control and its meter then say nothing about it."""
    has_setting: bool = True
    """False once its setting could not be applied."""

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> "Binding":
        return cls(**{**document, "slot": slot_from_json(document["slot"])})

    def check_held(self, rank: int) -> None:
        if self.unbound_because:
            raise BadInput(f"rank {rank} is not held to a device, since {self.unbound_because}")

    def move(self, pid: int) -> None:
        """Put a process that has yet to start its program on the CPUs, unless its cgroup forbids them."""
        if self.slot.cpus:
            with suppress(OSError):
                os.sched_setaffinity(pid, self.slot.cpus)

    def environment(self, env: Mapping[str, str]) -> dict[str, str]:
        """PyTorch's programs take LOCAL_RANK for their GPU's number, and the one GPU that a rank sees is 0."""
        return {**env, **self.variables, **({"LOCAL_RANK": "0"} if self.slot.gpu and "LOCAL_RANK" in env else {})}


def without_settings(bindings: Mapping[int, Binding]) -> dict[int, Binding]:
    """A node's settings are applied all together or not at all, and one rank's speed bears on the others'."""
    return {rank: replace(binding, has_setting=False) for rank, binding in bindings.items()}


def bind(
    equipment: Equipment, assignment: Assignment, ranks: Sequence[int], grant: Grant, warn: Callable[[str], None]
) -> dict[int, Binding]:
    """`ranks` are all those on the grant's node. One that neither the inventory nor the spec knows gets no binding."""
    if elsewhere := {assignment.node(rank) for rank in ranks} & (equipment.nodes.keys() - {grant.node}):
        raise NodeFault(
            f"the plan is for the slots of {min(filter(None, elsewhere))}, but this host is {grant.node}; "
            "launch it there, or name the processors instead of the node"
        )
    binder = _Binder(equipment, grant, warn)
    bindings = {}
    for rank in sorted(ranks):
        if binding := binder.take(rank, assignment.plan.processors[rank], assignment.slot(rank, grant.node)):
            bindings[rank] = binding
    if not equipment.binds:
        return {
            rank: Binding(replace(each.slot, cpus=(), gpu=None), each.number, unbound_because="binding is off")
            for rank, each in bindings.items()
        }
    bindings = binder.with_cpus(bindings)
    return {rank: binder.with_variables(binding) for rank, binding in bindings.items()}


class _Binder:
    def __init__(self, equipment: Equipment, grant: Grant, warn: Callable[[str], None]) -> None:
        self._equipment, self._grant, self._warn = equipment, grant, warn
        node = equipment.nodes.get(grant.node)
        self._slots = node.slots if node else ()
        self._free = list(range(len(self._slots)))
        self._taken_gpus: list[Gpu] = []
        self._kinds_seen: set[str] = set()
        # The ranks whose CPUs are only a count, because an earlier copy has those of the spec.
        self._copies: set[int] = set()
        everywhere = (*self._slots, *(recipe.slot for recipe in equipment.recipes.processors.values()))
        self._names_gpus = any(slot.gpu for slot in everywhere)
        self._chooses_gpus = equipment.binds and self._names_gpus and not grant.slurm_binds_gpus
        if equipment.binds and self._names_gpus and not self._chooses_gpus:
            warn("Slurm gives each task its GPUs, so ranks are not bound to their slots'; request them with --gres")

    def take(self, rank: int, processor: str, planned: int | None) -> Binding | None:
        recipe = self._equipment.recipes.processors.get(processor)
        if any(slot.processor == processor for slot in self._slots):
            binding = self._from_inventory(rank, processor, planned)
            return replace(binding, slot=_completed(binding.slot, recipe.slot)) if recipe else binding
        return self._from_spec(rank, recipe.slot, recipe.env) if recipe else None

    def _from_inventory(self, rank: int, processor: str, planned: int | None) -> Binding:
        free = [at for at in self._free if self._slots[at].processor == processor and self._has_gpu(self._slots[at])]
        if not free:
            like = next(slot for slot in self._slots if slot.processor == processor)
            if like.gpu and self._chooses_gpus:
                raise self._no_gpu(rank, processor)
            cause = f"{self._grant.node} has more ranks of {processor} than slots"
            if self._equipment.binds:
                self._warn(f"{cause}, so rank {rank} is not bound")
            return Binding(replace(like, cpus=()), unbound_because=cause)
        number = max(free, key=lambda at: (at == planned, self._granted_part(self._slots[at]), -at))
        self._free.remove(number)
        if gpu := self._slots[number].gpu:
            self._taken_gpus.append(Gpu.parse(gpu))
        return Binding(self._slots[number], number)

    def _has_gpu(self, slot: Slot) -> bool:
        if not (slot.gpu and self._chooses_gpus):
            return True
        maker, number = Gpu.parse(slot.gpu)
        return (granted := self._grant.gpus(maker)) is None or number in granted

    def _granted_part(self, slot: Slot) -> float:
        return (
            len(self._grant.cpus.intersection(slot.cpus)) / len(slot.cpus) if slot.cpus and self._equipment.binds else 1
        )

    def _from_spec(self, rank: int, slot: Slot, env: Mapping[str, str]) -> Binding:
        if slot.processor in self._kinds_seen:
            self._copies.add(rank)
            if self._equipment.binds and (
                fixed := [name for name in VISIBLE.values() if env.get(name, "").isdecimal()]
            ):
                raise NodeFault(
                    f"the spec gives every copy of {slot.processor} the same {fixed[0]}; write gpu: nvidia:0 or the "
                    "like instead, and each gets its own GPU"
                )
        self._kinds_seen.add(slot.processor)
        if not (slot.gpu and self._chooses_gpus):
            return Binding(slot)
        wanted = Gpu.parse(slot.gpu)
        if (gpu := free_gpu(wanted, self._grant.gpus(wanted.maker), self._taken_gpus)) is None:
            raise self._no_gpu(rank, slot.processor)
        self._taken_gpus.append(gpu)
        moved = replace(slot, gpu=str(gpu))
        return Binding(moved if gpu == wanted else _without_fixed_meter(moved))

    def _no_gpu(self, rank: int, processor: str) -> NodeFault:
        return NodeFault(
            f"{self._grant.node}: rank {rank} is planned on {processor}, but the launch has no GPU left for it; "
            "request one for each, as with --gres=gpu:2, or list fewer processors"
        )

    def with_cpus(self, bindings: dict[int, Binding]) -> dict[int, Binding]:
        """Ranks keep those of their own CPUs that are granted. Then the others share out what is left."""
        if not any(binding.slot.cpus for binding in bindings.values()):
            return bindings
        granted = self._grant.cpus
        cpus = {
            rank: [] if rank in self._copies else sorted(granted.intersection(binding.slot.cpus))
            for rank, binding in bindings.items()
        }
        left = sorted(granted.difference(*cpus.values()))
        for rank, binding in bindings.items():
            wanted, node = binding.slot.cpus, self._grant.node
            if wanted and not cpus[rank]:
                cpus[rank], left = left[: len(wanted)], left[len(wanted) :]
            if wanted and not cpus[rank] and rank in self._copies:
                raise NodeFault(
                    f"{node}: no CPU is left for rank {rank}, a further copy of {binding.slot.processor}; "
                    "list fewer processors, or request more CPUs"
                )
            if wanted and not cpus[rank]:
                cpus[rank] = sorted(granted)
                self._warn(f"{node}: rank {rank} shares its CPUs, since the launch has no {cpus_text(wanted)}")
            elif len(cpus[rank]) < len(wanted):
                self._warn(f"{node}: rank {rank} gets {len(cpus[rank])} of its {len(wanted)} CPUs, so may be slower")
        return {rank: replace(each, slot=replace(each.slot, cpus=tuple(cpus[rank]))) for rank, each in bindings.items()}

    def with_variables(self, binding: Binding) -> Binding:
        slot = binding.slot
        variables = {"HETOPT_CPUS": cpus_text(slot.cpus)} if slot.cpus else {}
        if binding.number is not None:
            variables["HETOPT_SLOT"] = str(binding.number)
        if slot.gpu and not self._chooses_gpus:
            return Binding(replace(slot, gpu=None), None, variables, unbound_because="Slurm gives each task its GPUs")
        if slot.gpu:
            maker, number = Gpu.parse(slot.gpu)
            granted = self._grant.gpus(maker)
            variables |= only_gpu(maker, granted[number] if granted else str(number))
        elif self._names_gpus:
            variables |= NO_GPU
        return replace(binding, variables=variables)


def _completed(slot: Slot, from_spec: Slot) -> Slot:
    """The inventory says where a rank runs. For the rest the spec comes first, since the profile was made with it."""
    spec_meter = from_spec if from_spec.gpu in (None, slot.gpu) else _without_fixed_meter(from_spec)
    metered = slot if spec_meter.meter is None else spec_meter
    control = slot.control if from_spec.control is None else from_spec.control
    return replace(slot, control=control, meter=metered.meter, static_power_w=metered.static_power_w)


def _without_fixed_meter(slot: Slot) -> Slot:
    """For a rank on another GPU than the spec's. A meter that does not follow it there would read the wrong one."""
    from hetopt.meters.kinds import on_gpu

    follows = on_gpu(slot.meter, lambda: "another") != slot.meter
    return slot if follows else replace(slot, meter=None, static_power_w=None)
