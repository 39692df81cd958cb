"""What a column's heading means: which quantity, in which unit."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cache, lru_cache

from hetopt.errors import BadInput
from hetopt.printable import quoted
from hetopt.units import JOULES, SECONDS, WATTS, unit_factor

_NAMES: Mapping[str, tuple[str, ...]] = {
    "processor": ("processor", "device", "processor name", "device name"),
    "size": ("size", "sizes", "workload", "workload size", "problem size"),
    "time": ("time", "runtime", "execution time", "elapsed", "elapsed time", "elapsed raw", "duration", "latency"),
    "energy": ("energy", "energies", "dynamic energy", "energy dynamic", "consumed energy", "consumed energy raw"),
    "power": ("power", "dynamic power", "power dynamic", "average power", "mean power", "avg power"),
    "setting": ("setting", "settings"),
    "repetitions": ("repetitions",),
    "time_ci": ("time ci",),
    "energy_ci": ("energy ci",),
    "time_sd": ("time sd",),
    "energy_sd": ("energy sd",),
    "modelled": ("modelled", "modeled"),
    "failed": ("failed", "error occurred"),
}
UNITS: Mapping[str, Mapping[str, str]] = {
    "time": SECONDS,
    "energy": JOULES,
    "power": WATTS,
    "time_ci": SECONDS,
    "energy_ci": JOULES,
    "time_sd": SECONDS,
    "energy_sd": JOULES,
}
# The fields that say how far a quantity scatters, and that quantity. They are often not known.
SPREADS = {"time_ci": "time", "energy_ci": "energy", "time_sd": "time", "energy_sd": "energy"}
TEXT_FIELDS = ("processor", "setting", "modelled", "failed")
USUAL_HEADINGS = {"time": "time_s", "energy": "energy_j", "power": "power_w"}
NO_UNIT = "has no unit"
UNKNOWN_UNIT = "has the unknown unit"

_SPELT_UNITS = {
    "second": "s", "sec": "s", "millisecond": "ms", "msec": "ms", "microsecond": "us", "usec": "us",
    "nanosecond": "ns", "nsec": "ns", "milli": "ms", "micro": "us", "nano": "ns",
    "minute": "min", "min": "min", "hour": "h", "hr": "h",
    "joule": "J", "millijoule": "mJ", "microjoule": "uJ", "kilojoule": "kJ",
    "watt": "W", "milliwatt": "mW", "kilowatt": "kW",
}  # fmt: skip
_FIELDS = {name.replace(" ", ""): field for field, names in _NAMES.items() for name in names}
_BRACKETS = re.compile(r"(.*?)[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]")


@dataclass(frozen=True)
class Column:
    """What a heading says. `factor` turns the column's numbers into seconds, joules or watts."""

    field: str
    heading: str
    name: str
    """Which of the field's names the heading has, without spaces."""
    unit: str = ""
    factor: Decimal = Decimal(1)
    fault: str = ""
    """Why its unit cannot be used; that matters only if the column is chosen."""

    @property
    def role(self) -> str:
        """The field, except that power stands in for energy."""
        return "energy" if self.field == "power" else self.field


def words_of(heading: str) -> list[str]:
    """`gpuPower_limit (W)` has gpu, Power, limit and W. A unit such as mJ or kWh stays whole."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading))


def squeezed(heading: str) -> str:
    """What is left of a heading without case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", heading).casefold()


def factor_of(field: str, unit: str) -> Decimal | None:
    """What one `unit` of the field is worth, or None if it is not one of its units."""
    return unit_factor(_SPELT_UNITS.get(unit.lower().removesuffix("s"), unit), UNITS.get(field, {}))


def with_unit(column: Column, unit: str, *, capitals: bool = False) -> Column:
    """The column in this unit, or with the reason why that cannot be. Among `capitals`, MJ may be millijoules."""
    try:
        factor = factor_of(column.field, unit.lower() if capitals else unit)
    except BadInput as error:
        return replace(column, unit=unit, fault=f"has an ambiguous unit; {str(error).partition('; ')[2]}")
    if factor is None:
        known = ", ".join(UNITS[column.field])
        return replace(column, unit=unit, fault=f"{UNKNOWN_UNIT} {quoted(unit)}; use one of {known}")
    return replace(column, unit=unit, factor=factor, fault="")


def is_unit(field: str, text: str) -> bool:
    """Whether the text is one of the field's units, even an ambiguous one."""
    return not with_unit(Column(field, "", ""), text).fault.startswith(UNKNOWN_UNIT)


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
            if not column.fault.startswith(UNKNOWN_UNIT):
                return column
    return None


def _column(name: str, heading: str, unit: str) -> Column:
    column = Column(_FIELDS[name], heading, name)
    if unit and column.field in UNITS:
        return with_unit(column, unit, capitals=heading.isupper())
    if name in ("duration", "latency"):
        # Tools disagree on the unit of these, where a bare "time" is in seconds like a bare number.
        return replace(column, fault=f"{NO_UNIT}; call it {name}_s or {name}_ms, or give --columns time_ms={heading}")
    return column


def recognise_all(headings: Sequence[str]) -> list[tuple[int, Column]]:
    """The headings that mean something, with their positions."""
    lowered = [heading.strip().lower() for heading in headings]

    @cache
    def has_siblings(stem: str) -> bool:
        return sum(other.startswith(stem) for other in lowered) > 1

    return [
        (at, column)
        for at, column in enumerate(map(recognise, headings))
        # Beside time_max or time_s, time_min is not in minutes.
        if column and not (column.unit.lower() == "min" and has_siblings(lowered[at].removesuffix("min")))
    ]


def read_as(field: str, heading: str) -> Column:
    """Any heading as one of `field`, with the unit that it mentions, as `wall_ms` and `ms per step` do."""
    if (own := recognise(heading)) and own.field == field and own.unit.lower() != "min":
        return own
    column = Column(field, heading, field)
    units = [word for word in words_of(heading) if field in UNITS and is_unit(field, word)]
    if len(units) > 1 or (units and units[0].lower() in ("m", "min", "h", "d")):
        example = USUAL_HEADINGS.get(field, field)
        return replace(column, fault=f"{NO_UNIT} that is certain; state it, as in --columns {example}={heading}")
    return with_unit(column, units[0], capitals=heading.isupper()) if units else column


def option_for(column: Column) -> str:
    """The option that chooses the column, ready to paste. It states no unit where the heading has its own."""
    name = column.field if column.unit else USUAL_HEADINGS.get(column.field, column.field)
    return f"--columns {shlex.quote(f'{name}={quoted(column.heading)[1:-1]}')}"
