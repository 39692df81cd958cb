"""What to split, over which processors."""

import math
import operator
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any, TypeAlias

from hetopt.errors import BadInput, LimitExceeded
from hetopt.units import MAX_SIZE

MAX_PROCESSORS = 1_000_000
ALGORITHMS = ("auto", "hepopta")

# Runs of (name, count) in rank order. A name may come back in a later run.
Processors: TypeAlias = tuple[tuple[str, int], ...]
ProcessorsLike: TypeAlias = str | Mapping[str, int] | Iterable[str | tuple[str, int]]


def whole_number(value: Any) -> int:
    """From an integer of Python's or numpy's, or a float like 7e6."""
    try:
        return operator.index(value)
    except TypeError:
        if hasattr(value, "is_integer") and value.is_integer():
            return int(value)
    raise BadInput(f"{value!r:.64} is not a whole number")


def real_number(value: Any) -> float:
    """From a number of Python's or numpy's."""
    try:
        if hasattr(value, "__float__") and not isinstance(value, str):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise BadInput(f"{value!r:.64} is not a finite number")


def size_of(size: Any) -> int:
    try:
        return whole_number(size)
    except BadInput as error:
        raise type(error)(f"the size {error}") from None


def _plain(number: Any) -> Any:
    """numpy's integers as Python's, and anything else as it is."""
    return number if type(number) is int or not hasattr(number, "__index__") else operator.index(number)


def parse_processors(processors: ProcessorsLike) -> Processors:
    """Accept `"cpu,gpu:4"`, `{"cpu": 1, "gpu": 4}`, `["cpu", "gpu"]` or `[("gpu", 4)]`."""
    if isinstance(processors, str):
        runs = tuple(map(_parse_run, processors.split(",")))
    elif isinstance(processors, Mapping):
        runs = tuple(processors.items())
    else:
        runs = tuple((run, 1) if isinstance(run, str) else run for run in processors)
    runs = tuple((name, _plain(count)) for name, count in runs)
    _check_processors(runs)
    return runs


def processor_list(names: Iterable[str]) -> str:
    """These ranks' processors in the form that --processors takes."""
    return ",".join(name if count == 1 and ":" not in name else f"{name}:{count}" for name, count in runs_of(names))


def count_of(processors: Processors) -> int:
    return sum(count for _, count in processors)


def names_of(processors: Processors) -> list[str]:
    """Each rank's."""
    return [name for name, count in processors for _ in range(count)]


def runs_of(names: Iterable[str]) -> Processors:
    """The way back from `names_of`."""
    return tuple((name, len(list(run))) for name, run in groupby(names))


def _parse_run(text: str) -> tuple[str, int]:
    name, colon, count = (part.strip() for part in text.rpartition(":"))
    if not colon:
        return text.strip(), 1
    if not (count.isascii() and count.isdigit() and len(count) < 20 and int(count)):
        raise BadInput(
            f"{text[:80]!r} does not end in a positive count; write processors like cpu,gpu:4, and a name that has a"
            " colon with its count, like cuda:0:1"
        )
    return name, int(count)


def _check_processors(runs: Processors) -> None:
    total = 0
    for name, count in runs:
        if not name:
            raise BadInput("a processor's name is empty; write processors like cpu,gpu:4")
        if not isinstance(count, int) or count < 1:
            raise BadInput(f"the count of {name!r} must be a positive whole number, not {count!r}")
        total += count
    if total > MAX_PROCESSORS:
        raise LimitExceeded(f"{total:,} processors are more than the limit of {MAX_PROCESSORS:,}")


def _check_size(name: str, size: int) -> None:
    if not isinstance(size, int) or size < 1:
        raise BadInput(f"the {name} must be a positive whole number, not {size!r}")
    if size > MAX_SIZE:
        raise LimitExceeded(f"the {name} {size} is above the limit of {MAX_SIZE:.0e}; count the work in larger units")


@dataclass(frozen=True)
class Request:
    """A workload and the platform that is to run it.

    No `processors` means one of each, in the profiles' order. A `static_power_w` above zero makes fronts, budgets
    and goals use total energy. `step` interpolates the profiles onto its multiples. `exact` refuses a size that no
    distribution adds up to. With a `min_share`, every processor gets at least that much.
    """

    size: int
    processors: Processors = ()
    static_power_w: float = 0.0
    step: int | None = None
    exact: bool = False
    algorithm: str = "auto"
    min_share: int = 0

    def __post_init__(self) -> None:
        vars(self).update(size=_plain(self.size), step=_plain(self.step), min_share=_plain(self.min_share))
        _check_size("size", self.size)
        _check_processors(self.processors)
        if self.step is not None:
            _check_size("step", self.step)
        if self.min_share != 0:
            _check_size("least share", self.min_share)
        if not 0 <= self.static_power_w < math.inf:
            raise BadInput(f"the static power must be a finite number, zero or more, not {self.static_power_w!r}")
        object.__setattr__(self, "algorithm", str(self.algorithm).lower())
        if self.algorithm not in ALGORITHMS:
            raise BadInput(f"there is no algorithm {self.algorithm!r}; choose one of {', '.join(ALGORITHMS)}")
