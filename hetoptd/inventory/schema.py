"""A group of like nodes, as people write it. docs/launch/as-measured.md describes the keys."""

from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from hetopt.controls.kinds import ControlKind, check_device
from hetopt.host import hostlist
from hetopt.records import Slot
from hetopt.request import Processors, parse_processors
from hetoptd.files.fields import Cpus, GpuName, MeterDescription, Section, Watts

MAX_SLOTS = 1024


def _hosts(value: Any) -> Any:
    text = ",".join(value) if isinstance(value, list) and all(isinstance(name, str) for name in value) else value
    if isinstance(text, str) and not hostlist.expand(text):
        raise ValueError("names no host; write hosts like gpu[01-16],cpu1")
    return text


def _processors(value: Any) -> Processors:
    if isinstance(value, list) and all(isinstance(name, str) for name in value):
        value = ",".join(value)
    if not (isinstance(value, str) or (isinstance(value, dict) and value)):
        raise ValueError("write the processors in local rank order, like cpu,gpu:4")
    return parse_processors(value)


class SlotEntry(Section):
    processor: str
    cpus: Cpus = None
    gpu: GpuName | None = None
    control: ControlKind | None = None
    meter: MeterDescription = None
    static_power_w: Watts | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        parse_processors({self.processor: 1})
        if self.control is not None:
            check_device(self.control, self.gpu)
        if self.static_power_w is not None and self.meter is None:
            raise ValueError("a slot's static_power_w is what its meter reads at rest; add the meter, or remove it")
        return self


class NodeGroup(Section):
    nodes: Annotated[str, BeforeValidator(_hosts)]
    listed: Annotated[Processors, BeforeValidator(_processors), Field(alias="processors")] = ()
    entries: Annotated[tuple[SlotEntry, ...], Field(alias="slots", max_length=MAX_SLOTS)] = ()
    static_power_w: Watts = 0.0
    meter: MeterDescription = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.listed and self.entries:
            raise ValueError("slots names the processors too; remove the key processors")
        if not (self.listed or self.entries):
            raise ValueError("the key processors is missing; add it, or slots")
        gpus = [entry.gpu for entry in self.entries if entry.gpu]
        if len({gpu.partition(":")[0] for gpu in gpus}) > 1:
            raise ValueError("the slots have GPUs of several makers, which Slurm numbers together; keep one maker's")
        return self

    @cached_property
    def processors(self) -> Processors:
        runs: list[tuple[str, int]] = []
        for entry in self.entries:
            copies = runs.pop()[1] if runs and runs[-1][0] == entry.processor else 0
            runs.append((entry.processor, copies + 1))
        return self.listed or tuple(runs)

    @cached_property
    def slots(self) -> tuple[Slot, ...]:
        return tuple(
            Slot(each.processor, tuple(each.cpus or ()), each.gpu, each.control, each.meter, each.static_power_w)
            for each in self.entries
        )


class InventoryFile(Section):
    """Other keys are ignored, so the daemon's configuration will do as the file."""

    model_config = ConfigDict(extra="ignore")

    inventory: Annotated[tuple[NodeGroup, ...], Field(min_length=1)]
