"""Numbers and names from cells, however a person or a spreadsheet spelt them."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from decimal import Decimal

import numpy as np

from hetopt.errors import BadInput
from hetopt.printable import quoted
from hetopt.units import parse_duration
from hetoptd.profiles.model import RANGES, Floats
from hetoptd.profiles.reading.header import SPREADS, Column, factor_of

_SPACES = "'\u2019 \xa0\u2009\u202f_"
_MISSING = ("", "-", "na", "n/a", "#n/a", "null", "none")
_NUMBER = {
    mark: re.compile(
        rf"'?([-+]?)([0-9]*|[1-9][0-9]{{0,2}}(?:[{other}{_SPACES}][0-9]{{3}})+)(?:[{mark}]([0-9]*))?"
        r"([eE][-+]?[0-9]{1,3})?\s*([^\W\d_]*)(?:\s+#.*)?"
    )
    for mark, other in (".,", ",.")
}
_EITHER_WAY = re.compile(r"'?[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}(?![0-9.,eE])")
_NOT_PLAIN = re.compile(r"[^0-9.\n]")
_NOT_SCIENTIFIC = re.compile(r"[^-+0-9.eE\n]")
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False, "": False}
# 01:30:00, 1h30m and 0m1.5s.
_IN_PARTS = re.compile(r"[0-9][-0-9]*:[0-9:.,]+|[0-9]+ ?[dhm][a-z]* ?[0-9][0-9a-z., ]*")
# sacct shortens an energy to 90.50K, in powers of 1000.
_MULTIPLES = {"K": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}
# How benchmarks and Slurm say that a run ended well, or did not.
_WENT_WELL = re.compile(r"0:0|0\.0|ok|success|succeeded|completed?|pass(ed)?|done|finished")
_WENT_BADLY = re.compile(r"[0-9]+:[0-9]+|1\.0|fail(ed|ure)?|error|crash(ed)?|oom|out.of.memory|time(d.)?out")


class BadCell(BadInput):
    """A fault in the row with this index. Whoever knows the file adds its name and the line."""

    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


def _match(cell: str, mark: str) -> re.Match[str] | None:
    match = _NUMBER[mark].fullmatch(cell.strip().replace("\u2212", "-")) if len(cell) < 400 else None
    return match if match and (match[2] or match[3]) else None


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark, and no unit."""
    return any((match := _match(cell, mark)) and not match[5] for mark in ".,")


def is_amount(cell: str) -> bool:
    """Whether the cell is a number with or without a unit, or a time in parts."""
    return any(_match(cell, mark) for mark in ".,") or _time_in_parts(cell, ",") is not None


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def _time_in_parts(cell: str, mark: str) -> float | None:
    text = re.sub(" days?,? ", "-", cell.strip())  # as Python and pandas print a time span
    try:
        return parse_duration(text.replace(mark, ".")) if len(text) < 64 and _IN_PARTS.fullmatch(text) else None
    except BadInput:
        return None


def decimal_mark(columns: Mapping[Column, Sequence[str]], separator: str) -> str:
    """A point or a comma, from the cells that can be read in one way only, such as 0,5 or 1,234.5.

    If all are like 1,234, the separator decides where it can: semicolons go with decimal commas.
    """
    joined = {column: "\n".join(cells) for column, cells in columns.items()}
    used = [mark for mark in ".," if any(mark in text for text in joined.values())]
    if not used or (used == ["."] and separator != ";"):
        return "."
    if used == [","] and separator == ";" and not any("," in joined[c] for c in joined if RANGES[c.field].whole):
        return ","
    proofs: dict[str, tuple[int, str]] = {}
    doubt: tuple[int, str] | None = None
    for column, text in joined.items():
        for row, cell in enumerate(columns[column] if "." in text or "," in text else ()):
            if ("." in cell or "," in cell) and (marks := [mark for mark in ".," if _match(cell, mark)]):
                if len(marks) == 2:
                    doubt = doubt or (row, cell)
                else:
                    proofs.setdefault(marks[0], (row, cell))
            if proofs and len(used) == 1:
                break
    if len(proofs) == 2:
        (_, earlier), (row, later) = sorted(proofs.values())
        raise BadCell(row, f"{quoted(later)} and {quoted(earlier)} have different decimal marks; use one throughout")
    if doubt and not proofs:
        raise _ambiguous(*doubt)
    return next(iter(proofs), ".")


def _ambiguous(row: int, cell: str) -> BadCell:
    return BadCell(
        row,
        f"{quoted(cell)} may have a decimal mark or a thousands separator; say which with --decimal point or "
        "--decimal comma",
    )


def parse_numbers(cells: Sequence[str], column: Column, mark: str, *, sure: bool) -> Floats:
    """The column in seconds, joules or watts, rounded once, so that 300 ms is exactly what 0.3 s is.

    Missing values are NaN. `sure` says that the user named the decimal mark.
    """
    if (values := _plain_numbers(cells, column.factor, mark)) is not None:
        return values
    other = "," if mark == "." else "."
    if not sure and not RANGES[column.field].whole:
        # Thousands are rare in a time or an energy. Unless the column shows them, 1,234 may be a slip of the hand.
        grouped = [(row, cell) for row, cell in enumerate(cells) if other in cell and _match(cell, mark)]
        if grouped and all(_EITHER_WAY.match(cell.strip()) for _, cell in grouped):
            raise _ambiguous(*grouped[0])
    return np.array([_number(row, cell, column, mark) for row, cell in enumerate(cells)], dtype=np.float64)


def _plain_numbers(cells: Sequence[str], factor: Decimal, mark: str) -> Floats | None:
    """The quick way, for a column of nothing but bare numbers."""
    text = "\n".join(cells)
    if mark == ",":
        text = "?" if "." in text else text.replace(",", ".")
    _, digits, exponent = factor.normalize().as_tuple()
    if digits != (1,) or (_NOT_PLAIN if exponent else _NOT_SCIENTIFIC).search(text):
        return None
    if exponent:
        text = text.replace("\n", f"e{exponent}\n") + f"e{exponent}"
    try:
        values = np.array(list(map(float, text.split("\n"))), dtype=np.float64)
    except ValueError:
        return None
    return values if len(values) == len(cells) else None


def _number(row: int, cell: str, column: Column, mark: str) -> float:
    label = RANGES[column.field].label
    word = cell.strip().lower()
    # NaN is how tools write an interval of one sample. In a measurement it is a failure.
    if word in _MISSING or (word in ("nan", ".nan") and column.field in SPREADS):
        return np.nan
    if match := _match(cell, mark):
        sign, whole, fraction, exponent, unit = match.groups("")
        try:
            factor = factor_of(column.field, unit) if unit else column.factor
        except BadInput as error:
            raise BadCell(row, str(error)) from None
        if column.field == "energy" and unit in _MULTIPLES:
            factor = column.factor * _MULTIPLES[unit]
        if factor is not None:
            return float(Decimal(f"{sign}0{re.sub('[^0-9]', '', whole)}.{fraction}{exponent}") * factor)
        if column.field == "size" and unit.upper() in _MULTIPLES:
            raise BadCell(row, f"the size {quoted(cell.strip())} may count in 1000s or in 1024s; write it in full")
    if column.field == "time" and (time_s := _time_in_parts(cell, mark)) is not None:
        return time_s
    raise BadCell(row, f"the {label} {quoted(cell.strip())} is not a finite number; correct the point or remove it")


def parse_text(cell: str) -> str:
    """A name as it looks: no spaces around it, no invisible characters from pasting, and accents composed."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", re.sub("[\u200b\u200e\u200f\u2060\xad]", "", cell))
        cell = re.sub("[\xa0\u2009\u202f]", " ", cell)
    return cell.strip()


def parse_flag(cell: str) -> bool:
    if cell.lower() not in _FLAGS:
        raise BadInput(f"modelled is {quoted(cell)}; write true or false")
    return _FLAGS[cell.lower()]


def has_failed(cell: str) -> bool | None:
    """What a flag, a status word or Slurm's exit code says of a run. None if it is none of those."""
    word = cell.lower()
    if word in _FLAGS or word in _MISSING or _WENT_WELL.fullmatch(word):
        return _FLAGS.get(word, False)
    return True if _WENT_BADLY.fullmatch(word) else None
