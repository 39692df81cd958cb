"""The YAML file that describes a campaign."""

import re
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from hetopt.controls.interface import AS_FOUND, value_of
from hetopt.controls.kinds import checked, module_of
from hetopt.host.gpus import VISIBLE
from hetopt.meters.kinds import on_gpu
from hetopt.units import parse_duration, parse_percentage, parse_power, parse_size
from hetoptd.files.fields import Cpus, GpuName, MeterDescription, text_of
from hetoptd.files.yaml_files import load_model
from hetoptd.profiles import check_name, check_setting

MAX_POINTS = 100_000
MAX_PROCESSORS = 128
MAX_REPETITIONS = 1_000_000
MAX_DURATION_S = 365 * 86_400


class GridPoint(NamedTuple):
    """One thing to measure."""

    processor: str
    size: int
    setting: str

    def __str__(self) -> str:
        return f"{self.processor} at size {self.size}" + (f" with setting {self.setting}" if self.setting else "")


def _name(name: str) -> str:
    check_name(name)
    return name


def _parsed(parse: Callable[[str], float]) -> BeforeValidator:
    return BeforeValidator(lambda value: parse(text_of(value)))


def _fraction(value: object) -> float:
    fraction = float(value) if isinstance(value, int | float) else parse_percentage(text_of(value))
    if not 0 < fraction < 1:
        raise ValueError(f"{value!r} is not between 0% and 100%; write it like 95% or 0.95")
    return fraction


def _sizes(value: object) -> Sequence[int]:
    sizes: Sequence[int]
    if isinstance(value, dict):
        if set(value) != {"from", "to", "step"}:
            raise ValueError("a range of sizes has exactly these keys: {from: 64, to: 2048, step: 64}")
        first, last, step = (parse_size(text_of(value[key])) for key in ("from", "to", "step"))
        sizes = range(first, last + 1, step)
    elif any(re.search(",|^0[0-9]{2}$", text_of(size)) for size in (value if isinstance(value, list) else [value])):
        # 128,256 would be one size, and [1,024] two.
        raise ValueError("a comma may part sizes or thousands; write a list like [512, 1024, 2k]")
    else:
        sizes = sorted({parse_size(text_of(size)) for size in (value if isinstance(value, list) else [value])})
    if not sizes:
        raise ValueError("there are no sizes; give a list, or a range whose `from` is at most its `to`")
    if len(sizes) > MAX_POINTS:
        raise ValueError(f"{len(sizes):,} sizes are more than the limit of {MAX_POINTS:,}; take a larger step")
    return list(sizes)


def _without_nul(text: str) -> str:
    if "\0" in text:
        raise ValueError("no command or variable can hold a NUL character; remove it")
    return text


def _command(command: str | list[str]) -> str | list[str]:
    if not _without_nul("".join(command)).strip():
        raise ValueError("the command is empty; give a line for the shell, or a list of words")
    if isinstance(command, str) and "\xa0" in re.sub("'[^']*'|\"[^\"]*\"", "", command):
        raise ValueError("the command has a no-break space, which does not part words; type an ordinary space there")
    return command


def _settings(settings: list[str]) -> list[str]:
    if not settings or len(set(settings)) < len(settings):
        raise ValueError("give a list of different settings, like [150W, 250W]")
    for setting in settings:
        check_setting(setting)
    return settings


def _variable(name: str) -> str:
    if not _without_nul(name) or "=" in name:
        raise ValueError(f"{name!r:.60} is not a variable's name; write env like {{NAME: value}}")
    return name


def _stated(value: object) -> dict[str, float] | float:
    def watts(power: object) -> float:
        if not (power_w := parse_power(text_of(power))):
            raise ValueError("a stated power must be above 0 W; give what the kernel draws on top of idle")
        return power_w

    return {text_of(key): watts(power) for key, power in value.items()} if isinstance(value, dict) else watts(value)


# Fields of type str get a bare number as it was written, so a setting of 1.10 does not become 1.1.
Command = Annotated[str | list[str], AfterValidator(_command)]
Words = Annotated[list[str], BeforeValidator(lambda line: shlex.split(line) if isinstance(line, str) else line)]
Sizes = Annotated[list[int], BeforeValidator(_sizes)]
Watts = Annotated[float, _parsed(parse_power)]
Seconds = Annotated[float, Field(gt=0, le=MAX_DURATION_S), _parsed(parse_duration)]
Fraction = Annotated[float, BeforeValidator(_fraction)]
Count = Annotated[int, Field(strict=True, le=MAX_REPETITIONS)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Processor(_Section):
    command: Command
    cpus: Cpus = None
    gpu: GpuName | None = None
    env: dict[Annotated[str, AfterValidator(_variable)], Annotated[str, AfterValidator(_without_nul)]] = {}
    launcher: Annotated[Words, AfterValidator(_command)] = []
    sizes: Sizes | None = None
    settings: Annotated[list[str], AfterValidator(_settings)] = [""]
    control: Any = None
    apply_setting: Command | None = None
    restore: Command | None = None
    meter: MeterDescription = None
    static_power_w: Watts | None = None
    power_w: Annotated[dict[str, float] | float, BeforeValidator(_stated)] | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.settings == [""] and (
            self.control or self.apply_setting or "{setting}" in str((self.command, self.env))
        ):
            raise ValueError("a setting is used, but there are none; add a list like settings: [150, 250]")
        if self.control is not None:
            self._check_control()
        if self.gpu and (twice := sorted(self.env.keys() & VISIBLE.values())):
            raise ValueError(f"gpu sets {twice[0]}; remove that from env")
        if self.restore and not self.apply_setting:
            raise ValueError("restore undoes apply_setting, which is missing; add it, or remove restore")
        if self.power_w is not None and (self.meter is not None or self.static_power_w is not None):
            raise ValueError("power_w stands in for a meter and its static power; keep one or the other")
        if isinstance(self.power_w, dict) and (missing := [s for s in self.settings if s not in self.power_w]):
            raise ValueError(f"power_w has no power for the setting {missing[0]!r}; give one number, or one for each")
        return self

    def _check_control(self) -> None:
        if self.apply_setting:
            raise ValueError("control and apply_setting both apply the settings; keep one")
        keys = checked(self.control, self.gpu)
        for setting in self.settings:
            if setting.lower() not in AS_FOUND:
                value_of(setting, module_of(keys["kind"]).UNIT or keys["unit"])

    @property
    def restores(self) -> bool:
        return self.control is not None or self.restore is not None

    def stated_power_w(self, setting: str) -> float | None:
        return self.power_w[setting] if isinstance(self.power_w, dict) else self.power_w


class JobSpec(_Section):
    """All that the file may hold. A launch needs no more than the processors."""

    processors: Annotated[
        dict[Annotated[str, AfterValidator(_name)], Processor], Field(min_length=1, max_length=MAX_PROCESSORS)
    ]
    sizes: Sizes | None = None
    meter: MeterDescription = None
    static_power_w: Watts | None = None
    idle_time_s: Seconds = 5.0
    confidence: Fraction = 0.95
    precision: Fraction = 0.10
    warmup: Annotated[Count, Field(ge=0)] = 1
    min_repetitions: Annotated[Count, Field(ge=1)] = 5
    max_repetitions: Annotated[Count, Field(ge=1)] = 50
    time_cap_s: Seconds = 3600.0
    timeout_s: Seconds | None = None

    @property
    def names_gpus(self) -> bool:
        """If so, a processor that names none sees none."""
        return any(processor.gpu for processor in self.processors.values())

    def metering(self, name: str) -> tuple[object, float | None]:
        """A processor's meter, if any, and the static power stated for it. A meter of its own has its own."""
        processor = self.processors[name]
        if processor.power_w is not None or processor.meter is not None:
            return processor.meter, processor.static_power_w
        return self.meter, self.static_power_w if processor.static_power_w is None else processor.static_power_w

    def meter_identity(self, name: str) -> object:
        """Tells apart two processors whose meters are written alike, but each read their own GPU."""
        meter, gpu = self.metering(name)[0], self.processors[name].gpu
        return on_gpu(meter, lambda: gpu) if gpu and self.processors[name].meter is not None else meter


class Spec(JobSpec):
    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if {"min_repetitions", "max_repetitions"} <= self.model_fields_set and (
            self.min_repetitions > self.max_repetitions
        ):
            raise ValueError("min_repetitions is above max_repetitions; lower the one or raise the other")
        for name, processor in self.processors.items():
            if not (sizes := processor.sizes or self.sizes):
                raise ValueError(f"{name} has no sizes; add a line like sizes: {{from: 64, to: 2048, step: 64}}")
            if len(sizes) * len(processor.settings) > MAX_POINTS:
                raise ValueError(f"{name} has more than the limit of {MAX_POINTS:,} points; take fewer sizes")
        return self

    @property
    def repetitions(self) -> tuple[int, int]:
        """The least and the most. One that was given wins over the other's default."""
        if "min_repetitions" in self.model_fields_set:
            return self.min_repetitions, max(self.min_repetitions, self.max_repetitions)
        return min(self.min_repetitions, self.max_repetitions), self.max_repetitions

    def sizes_of(self, name: str) -> list[int]:
        return self.processors[name].sizes or self.sizes or []

    def points(self, name: str) -> list[GridPoint]:
        return [
            GridPoint(name, size, setting) for size in self.sizes_of(name) for setting in self.processors[name].settings
        ]


def read_spec(path: Path) -> Spec:
    return load_model(path, Spec)
