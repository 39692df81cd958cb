"""The one parser of the quantities that people type: durations, energies, powers, fractions and sizes."""

import re
from collections.abc import Mapping
from decimal import Decimal

from hetopt.errors import BadInput, LimitExceeded

MAX_SIZE = 10**15

SECONDS: Mapping[str, str] = {
    "ns": "1e-9", "us": "1e-6", "µs": "1e-6", "ms": "1e-3", "s": "1", "sec": "1",
    "m": "60", "min": "60", "h": "3600", "d": "86400",
}  # fmt: skip
JOULES: Mapping[str, str] = {
    "uJ": "1e-6", "µJ": "1e-6", "mJ": "1e-3", "J": "1", "kJ": "1e3", "MJ": "1e6", "GJ": "1e9",
    "mWh": "3.6", "Wh": "3600", "kWh": "3.6e6", "MWh": "3.6e9",
}  # fmt: skip
WATTS: Mapping[str, str] = {"uW": "1e-6", "µW": "1e-6", "mW": "1e-3", "W": "1", "kW": "1e3", "MW": "1e6"}

_QUANTITY = re.compile(r"\s*(\+?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?)\s*([^\s0-9]*)\s*")
_CLOCK = re.compile(r"\s*(?:([0-9]{1,9})-(?=.*:.*:))?(?:([0-9]{1,9}):)?([0-9]{1,9}):([0-5]?[0-9](?:\.[0-9]+)?)\s*")


def unit_factor(unit: str, units: Mapping[str, str]) -> Decimal | None:
    """Return what one `unit` is worth, or None if it is unknown. Case counts only where it must (mJ, MJ)."""
    if unit in units:
        return Decimal(units[unit])
    alike = [name for name in units if name.casefold() == unit.casefold()]
    if len(alike) > 1:
        raise BadInput(f"the unit {unit!r} is ambiguous; write {' or '.join(alike)}")
    return Decimal(units[alike[0]]) if alike else None


def _quantity(text: str, units: Mapping[str, str], expected: str) -> Decimal:
    # Decimal keeps 300ms equal to 0.3, which matters because budgets are inclusive.
    if len(text) <= 64 and (match := _QUANTITY.fullmatch(text)):
        factor = unit_factor(match[2], units) if match[2] else Decimal(1)
        if factor is not None:
            return Decimal(match[1]) * factor
    raise BadInput(f"{text[:64]!r} is not {expected}")


def parse_duration(text: str) -> float:
    """Return seconds from `1.5`, `90s`, `2m`, or Slurm's `MM:SS`, `HH:MM:SS` and `D-HH:MM:SS`."""
    if match := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds = (float(part or 0) for part in match.groups())
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    return float(_quantity(text, SECONDS, "a duration; write one like 1.5, 90s, 2m or 01:30:00"))


def parse_energy(text: str) -> float:
    """Return joules from `300`, `5kJ` or `2Wh`."""
    return float(_quantity(text, JOULES, "an energy; write one like 300, 5kJ or 2Wh"))


def parse_power(text: str) -> float:
    """Return watts from `120`, `120W` or `1.2kW`."""
    return float(_quantity(text, WATTS, "a power; write one like 120, 120W or 1.2kW"))


def parse_percentage(text: str) -> float:
    """Return 0.05 from `5%`. A bare 5 or 0.05 could mean either of two things, so only 0 may go without the sign."""
    fraction = _quantity(text, {"%": "0.01"}, "a percentage; write one like 5%")
    if fraction and "%" not in text:
        raise BadInput(f"{text!r} needs a percent sign, as in 5%")
    return float(fraction)


def parse_size(text: str) -> int:
    """Return a positive whole number from `1024`, `1024.0` or `1e3`."""
    expected = "a positive whole number"
    size = _quantity(text, {}, expected)
    if size < 1 or size != size.to_integral_value():
        raise BadInput(f"{text!r} is not {expected}")
    if size > MAX_SIZE:
        raise LimitExceeded(f"{text.strip()} is above the limit of {MAX_SIZE:.0e}; count the work in larger units")
    return int(size)
