"""Units that a file states apart from its headings: in a row under them, or in a column such as `time_unit`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from hetopt.errors import BadInput
from hetopt.printable import listed, quoted
from hetoptd.profiles.reading.cells import is_missing
from hetoptd.profiles.reading.header import (
    NO_UNIT,
    SPREADS,
    UNITS,
    Column,
    is_unit,
    recognise,
    squeezed,
    with_unit,
    words_of,
)
from hetoptd.profiles.reading.sheet import HEADER, Labels, Sheet

_UNIT_WORDS = ("unit", "units", "uom")


@dataclass(frozen=True)
class SheetColumn:
    """The sheet's column at position `at`, and what it means."""

    at: int
    column: Column
    units: Labels | None = None
    """Each row's unit, where a column holds them. An empty one leaves the row in the unit of `column`."""


def apply_stated_units(
    sheet: Sheet, numbers: Mapping[str, SheetColumn], others: Sequence[int]
) -> tuple[dict[str, SheetColumn], set[int]]:
    """The quantities in their stated units, and which of the `others` columns held units."""
    result = {field: _from_row(sheet, quantity) for field, quantity in numbers.items()}
    unit_columns = set()
    for at in others:
        if field := _described_field(sheet, at, result):
            result[field] = _from_column(sheet, at, result[field])
            unit_columns.add(at)
    for field, of in SPREADS.items():
        # A spread with no unit of its own is in that of its quantity.
        spread, quantity = result.get(field), result.get(of)
        if spread and quantity and not spread.column.unit and spread.units is None:
            column = replace(spread.column, unit=quantity.column.unit, factor=quantity.column.factor)
            result[field] = SheetColumn(spread.at, column, quantity.units)
    return result, unit_columns


def _from_row(sheet: Sheet, quantity: SheetColumn) -> SheetColumn:
    column = quantity.column
    if not sheet.units or column.field not in UNITS or is_missing(unit := sheet.units[quantity.at]):
        return quantity
    stated = with_unit(column, unit)
    if _contradicts(column, stated):
        raise BadInput(
            f"{sheet.place(HEADER)}: the size is missing, so this is a row of units, but {quoted(unit)} is not the "
            f"unit given for {quoted(column.heading)}; correct one of them"
        )
    return replace(quantity, column=stated)


def _contradicts(column: Column, stated: Column) -> bool:
    return bool(column.unit) and not column.fault and not stated.fault and stated.factor != column.factor


def _described_field(sheet: Sheet, at: int, numbers: Mapping[str, SheetColumn]) -> str | None:
    """The field whose units the column at `at` holds. If it is called `unit` or `t_unit`, its cells tell."""
    words = words_of(sheet.headings[at])
    stem = " ".join(word for word in words if word.lower() not in (*_UNIT_WORDS, "of"))
    if not any(word.lower() in _UNIT_WORDS for word in words):
        stem, unit_word, rest = squeezed(sheet.headings[at]).partition("unit")  # as in timeunit
        if not unit_word or rest not in ("", "s"):
            return None
    if len(stem) <= 1:  # a letter, or the number that pandas gives to a heading that comes again
        texts = [text for text in sheet.labels(at).texts if text not in ("m", "d")]  # metres, or double precision
        return next(
            (f for f in ("time", "energy", "power") if f in numbers and any(is_unit(f, t) for t in texts)), None
        )
    for field, quantity in numbers.items():
        if squeezed(stem) == squeezed(quantity.column.heading):
            return field
    meant = recognise(stem)
    # `latency_unit` beside an unused `latency` says nothing of the time that is used.
    if meant and meant.field in numbers and squeezed(stem) not in map(squeezed, sheet.headings):
        return meant.field
    return None


def _from_column(sheet: Sheet, at: int, quantity: SheetColumn) -> SheetColumn:
    column, heading = quantity.column, quoted(sheet.headings[at])
    units = sheet.labels(at).changed(lambda text: "" if is_missing(text) else text.strip("()[]"))
    if units.texts == [""]:
        return quantity
    if column.field not in UNITS:
        if len(stated := [text for text in units.texts if text]) > 1:
            place = sheet.place(units.first_row(units.texts.index(stated[1])))
            raise BadInput(f"{place}: {heading} has {listed(stated)}; give every {column.field} in one unit")
        return quantity
    if quantity.units is not None and list(quantity.units) != list(units):
        raise BadInput(f"{sheet.place(HEADER)}: {heading} is a second {sheet.noun} of {column.field} units; remove one")
    for code, unit in enumerate(units.texts):
        in_unit = with_unit(column, unit) if unit else replace(column, fault="")
        if in_unit.fault:
            raise BadInput(f"{sheet.place(units.first_row(code))}: {heading} {in_unit.fault}")
        if _contradicts(column, in_unit):
            raise BadInput(
                f"{sheet.place(units.first_row(code))}: {heading} says {unit}, but {quoted(column.heading)} is given "
                f"in {column.unit}; correct one of them"
            )
    if column.fault:  # the rows settle what the heading left open
        column = replace(column, unit="", fault="" if column.fault.startswith(NO_UNIT) else column.fault)
    return SheetColumn(quantity.at, column, units)
