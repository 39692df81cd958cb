"""The kinds of value that every section of the configuration is made of."""

from contextvars import ContextVar
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from hetopt.units import parse_duration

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
