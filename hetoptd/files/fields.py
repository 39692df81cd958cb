"""The kinds of value that the daemon's configuration, an inventory and a job's spec have in common."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, model_validator

from hetopt.host.cpus import parse_cpus
from hetopt.host.gpus import Gpu
from hetopt.meters.kinds import check_description
from hetopt.units import parse_power


def text_of(value: object) -> str:
    if value is None:
        raise ValueError("the value is empty; give one, or remove the key")
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(f"{value!r:.60} is not a single number; write one, like 64")
    return str(value)


def _cpus(value: object) -> list[int]:
    return parse_cpus(",".join(map(text_of, value if isinstance(value, list) else [value])))


def _meter(description: object) -> object:
    if description is not None:
        check_description(description)
    return description


Watts = Annotated[float, BeforeValidator(lambda value: parse_power(str(value)))]
Cpus = Annotated[list[int] | None, BeforeValidator(_cpus)]
GpuName = Annotated[str, BeforeValidator(lambda value: str(Gpu.parse(str(value))))]
MeterDescription = Annotated[Any, AfterValidator(_meter)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _blank_is_absent(cls, value: Any) -> Any:
        """A key whose lines are all commented out is left with no value."""
        if isinstance(value, dict):
            return {key: item for key, item in value.items() if item is not None or key not in cls.model_fields}
        return {} if value is None else value
