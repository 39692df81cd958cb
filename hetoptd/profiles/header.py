"""What a column's heading means: which quantity, in which unit."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache

from hetopt.errors import BadInput
from hetopt.units import JOULES, SECONDS, WATTS, unit_factor
from hetoptd.profiles.names import quoted

# Each field's own name comes first, and wins over the others if a file has both.
_NAMES: Mapping[str, tuple[str, ...]] = {
    "processor": ("processor", "device", "processor name", "device name"),
    "size": ("size", "sizes", "workload", "workload size", "problem size"),
    "time": ("time", "runtime", "execution time", "elapsed", "elapsed time", "duration", "latency"),
    "energy": ("energy", "energies", "dynamic energy"),
    "power": ("power", "dynamic power", "average power", "mean power", "avg power"),
    "setting": ("setting", "settings"),
    "repetitions": ("repetitions",),
    "time_ci": ("time ci",),
    "energy_ci": ("energy ci",),
    "modelled": ("modelled", "modeled"),
}
UNITS: Mapping[str, Mapping[str, str]] = {
    "time": SECONDS,
    "energy": JOULES,
    "power": WATTS,
    "time_ci": SECONDS,
    "energy_ci": JOULES,
}
TEXT_FIELDS = ("processor", "setting", "modelled")
USUAL_HEADINGS = {"processor": "processor", "size": "size", "time": "time_s", "energy": "energy_j", "power": "power_w"}

_SPELT_UNITS = {
    "second": "s", "sec": "s", "millisecond": "ms", "msec": "ms", "microsecond": "us", "usec": "us",
    "nanosecond": "ns", "minute": "min", "min": "min", "hour": "h", "hr": "h",
    "joule": "J", "millijoule": "mJ", "microjoule": "uJ", "kilojoule": "kJ",
    "watt": "W", "milliwatt": "mW", "kilowatt": "kW",
}  # fmt: skip
_FIELDS = {name.replace(" ", ""): field for field, names in _NAMES.items() for name in names}
_BRACKETS = re.compile(r"(.*?)[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]")


@dataclass(frozen=True)
class Column:
    """A column that is used. `factor` turns its numbers into seconds, joules or watts."""

    field: str
    heading: str
    unit: str = ""
    factor: Decimal = Decimal(1)
    own_name: bool = True
    fault: str = ""
    """Why its unit cannot be used; that matters only if no other column has the field."""


Layout = Mapping[int, Column]


def factor_of(field: str, unit: str) -> Decimal | None:
    """What one `unit` of the field is worth, or None if it is not one of its units."""
    return unit_factor(_SPELT_UNITS.get(unit.lower().removesuffix("s"), unit), UNITS.get(field, {}))


@lru_cache(maxsize=1024)
def recognise(heading: str) -> Column | None:
    """Understand `time_s`, `Time (ms)`, `Energy [Wh]`, `energyKJ` or `power / W`. None for any other column."""
    heading = heading.strip()
    if len(heading) > 80:
        return None
    singular = re.sub(r"(?i)^times(?![^\W_])", "time", heading)  # as an alias, "times" would swallow time_s
    bracketed = _BRACKETS.fullmatch(singular)
    words = re.findall(r"[^\W_]+", bracketed[1] if bracketed else singular)
    if (name := "".join(words).lower()) in _FIELDS:
        return _column(name, heading, bracketed[2].replace(" ", "") if bracketed else "")
    # The unit is what follows the longest name: time_ci_s is an interval, not a time in "ci_s".
    joined = "".join(word for word in words if word.lower() != "in")
    for name in sorted(_FIELDS, key=len, reverse=True):
        if joined.lower().startswith(name) and _FIELDS[name] in UNITS and not bracketed:
            column = _column(name, heading, joined[len(name) :])
            if not column.fault.startswith("has the unknown unit"):
                return column
    return None


def _column(name: str, heading: str, unit: str) -> Column:
    field = _FIELDS[name]
    own_name = name == field.replace("_", "")
    if field not in UNITS:
        return Column(field, heading, own_name=own_name)
    if not unit:
        # Tools disagree on the unit of these, where a bare "time" is in seconds like a bare number.
        fault = f"has no unit; call it {name}_s or {name}_ms" if name in ("duration", "latency") else ""
        return Column(field, heading, own_name=own_name, fault=fault)
    try:
        # In a heading of capitals, MJ may as well be millijoules.
        factor = factor_of(field, unit[0].lower() + unit[1:].lower() if heading.isupper() else unit)
    except BadInput as error:
        remedy = str(error).partition("; ")[2]
        return Column(field, heading, unit, own_name=own_name, fault=f"has an ambiguous unit; {remedy} after {name}_")
    if factor is None:
        fault = f"has the unknown unit {quoted(unit)}; use one of {', '.join(UNITS[field])}"
        return Column(field, heading, unit, own_name=own_name, fault=fault)
    return Column(field, heading, unit, factor, own_name)


def layout_of(headings: Sequence[str], required: Collection[str]) -> Layout:
    """The used columns by position. Power counts only where there is no energy."""
    found: dict[str, list[tuple[int, Column]]] = {}
    for position, heading in enumerate(headings):
        if (column := recognise(heading)) and not _is_minimum(column, headings):
            found.setdefault(column.field, []).append((position, column))
    if "energy" in found:
        found.pop("power", None)
    for field in required:
        if field not in found and not (field == "energy" and "power" in found):
            wanted = "energy_j (or power_w)" if field == "energy" else USUAL_HEADINGS[field]
            others = ", ".join(quoted(heading.strip()) for heading in headings[:12])
            raise BadInput(f"the column {wanted} is missing among {others}; add it, or name them with --columns")
    return dict(sorted(_only(field, candidates) for field, candidates in found.items()))


def _is_minimum(column: Column, headings: Sequence[str]) -> bool:
    """Beside time_max or time_s, time_min is not in minutes."""
    stem = column.heading.lower().removesuffix("min")
    others = (heading.strip().lower() for heading in headings)
    return column.unit.lower() == "min" and sum(other.startswith(stem) for other in others) > 1


def _only(field: str, candidates: list[tuple[int, Column]]) -> tuple[int, Column]:
    usable = [pair for pair in candidates if not pair[1].fault] or candidates[:1]
    best = [pair for pair in usable if pair[1].own_name] or usable
    if len(best) > 1:
        first, second = (quoted(column.heading) for _, column in best[:2])
        raise BadInput(f"the columns {first} and {second} both give the {field}; remove or rename one")
    if best[0][1].fault:
        raise BadInput(f"the column {quoted(best[0][1].heading)} {best[0][1].fault}")
    return best[0]


def parse_columns(columns: str, required: Collection[str]) -> list[str]:
    """The headings in `--columns size,time_s,-,energy_j`."""
    headings = [heading.strip() for heading in columns.split(",")]
    for heading in headings:
        if heading != "-" and recognise(heading) is None:
            raise BadInput(
                f"--columns: {quoted(heading)} is not a column; use processor, size, time_s, energy_j, power_w "
                "or setting, and - to skip one"
            )
    try:
        layout_of(headings, required)
    except BadInput as error:
        raise BadInput(f"--columns: {str(error).removesuffix(', or name them with --columns')}") from None
    return headings
