"""A meter made of the numbers in some text, which a file holds or a command prints.

Tools such as nvidia-smi print a line for each device. To take the first would leave the others out, and to add them all
could add a timestamp or a total. So text with several readings is refused until the key `readings` says which is meant.
"""

import re
from collections.abc import Callable, Sequence

from hetopt.errors import BadInput
from hetopt.meters.coverage import Covered
from hetopt.meters.interface import Meter, MeterError
from hetopt.meters.options import POLLING_KEYS, MeterOptions, Unit

KEYS = ("unit", "wrap", "readings", *POLLING_KEYS)

_DIGITS = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
# No comma may follow: 1,5 and 1,500 must not pass for 1.
_NUMBER = re.compile(rf"\ufeff?\s*({_DIGITS})(?:\s|$|[A-Za-zµ]+(?:\s|$))")
# A number that is a word of its own, and the word after it, which may be its unit.
_QUANTITY = re.compile(rf"(?<![^\s,;\ufeff])({_DIGITS})(?:[ \t]*([A-Za-zµ]+))?(?![^\s,;])")
# A line that starts as a reading does, or as what tools print in place of one: N/A, [Not Supported].
_READING_LINE = re.compile(r"\s*(?:[-+.]?[0-9]|\[|n/?a\b|nan\b)", re.IGNORECASE)


def build(
    options: MeterOptions, name: str, text: Callable[[], str], power_period_s: float, covers: Sequence[Covered]
) -> Meter:
    unit, mode = Unit.parse(options.text("unit")), options.get("readings")
    if mode not in (None, "first", "sum"):
        raise options.wrong("readings", "sum or first")

    def read() -> list[float]:
        return _readings(text(), name, unit, mode)

    count = len(read()) if mode == "sum" else 1
    parts = [f"line {line} of {name}" for line in range(1, count + 1)] if count > 1 else [name]
    return options.polled_number(name, read, unit, power_period_s, parts=parts, covers=covers)


def first_number(text: str, source: object) -> float:
    if match := _NUMBER.match(text):
        return float(match[1])
    raise MeterError(f"{source} gave {text.strip()[:40]!r}, not a number; a meter's first word must be like 123.4")


def _readings(text: str, name: str, unit: Unit, mode: object) -> list[float]:
    lines = [line for line in text.splitlines() if line.strip()] or [""]
    counted = lines if mode == "sum" else lines[:1]
    numbers = [first_number(line, name) for line in counted]
    for line in counted:
        # What follows each number. Another number with the same is another reading; "1000 J 17 us" has only one.
        first_word, *other_words = [word for _, word in _QUANTITY.findall(line)] or [""]
        if _unit_of(first_word) not in (None, unit):
            raise MeterError(f"{name} gave {line.strip()[:40]!r}, which is not in the meter's unit; correct that key")
        # A later power beside a power is a reading too, whether the first number is another or just a device's index.
        alike = (other.counter == unit.counter for other in map(_unit_of, other_words) if other)
        if (first_word in other_words or any(alike)) and mode != "first":
            raise MeterError(
                f"{name} gave several readings on one line, {line.strip()[:40]!r}; "
                "give one reading a line with readings: sum, or take the first alone with readings: first"
            )
    if mode is None and any(map(_READING_LINE.match, lines[1:])):
        raise MeterError(
            f"{name} gave {len(lines)} lines, as if one for each device; "
            "add them up with readings: sum, or take the first alone with readings: first"
        )
    return numbers


def _unit_of(word: str) -> Unit | None:
    try:
        return Unit.parse(word)
    except BadInput:
        return None
