"""The kinds of value that every section of the configuration is made of."""

from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from hetopt.units import parse_duration, parse_power

# The folder that relative paths start from: the file's own.
FOLDER: ContextVar[Path] = ContextVar("folder")


def anchored(path: Path) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a NUL character")
    return FOLDER.get(Path.cwd()) / path


FilePath = Annotated[Path, AfterValidator(anchored)]
Whole = Annotated[int, Field(ge=0, le=10**12), BeforeValidator(lambda v: str(v) if isinstance(v, bool) else v)]
Count = Annotated[Whole, Field(ge=1)]
Seconds = Annotated[float, Field(gt=0), BeforeValidator(lambda v: parse_duration(str(v)))]
Watts = Annotated[float, BeforeValidator(lambda v: parse_power(str(v)))]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _blank_is_absent(cls, value: Any) -> Any:
        """A key whose lines are all commented out is left with no value."""
        if isinstance(value, dict):
            return {key: item for key, item in value.items() if item is not None or key not in cls.model_fields}
        return {} if value is None else value
