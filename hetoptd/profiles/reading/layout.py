"""Choosing the column for each field of a sheet. Where two could be meant, the file is refused."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from hetopt.errors import BadInput
from hetopt.printable import quoted
from hetoptd.profiles.reading.cells import is_amount, is_missing, is_number, parse_numbers
from hetoptd.profiles.reading.header import (
    NO_UNIT,
    TEXT_FIELDS,
    UNITS,
    Column,
    option_for,
    read_as,
    recognise,
)
from hetoptd.profiles.reading.selection import PLACEHOLDER, Selection, positions_of
from hetoptd.profiles.reading.sheet import HEADER, Labels, Remarks, Sheet, as_text
from hetoptd.profiles.reading.stated_units import SheetColumn, apply_stated_units

_CELLS_LOOKED_AT = 1000


@dataclass(frozen=True)
class Layout:
    """The sheet's columns of numbers and of text by their fields, and the positions of the rest."""

    numbers: dict[str, SheetColumn]
    texts: dict[str, Labels]
    unused: list[int]
    told: Collection[str]
    """The roles whose column the user named, or said that there is none."""


def layout_of(sheet: Sheet, selection: Selection, required: Collection[str], remarks: Remarks) -> Layout:
    """Raises `BadInput` if a `required` column is missing, or a column or its unit is in doubt."""
    headings = sheet.given or sheet.headings
    if lack := selection.lack(headings, required, sheet.noun):
        raise BadInput(f"{sheet.place(HEADER)}: {lack}")
    by_role: dict[str, list[SheetColumn]] = {}
    for at, column in selection.candidates(headings):
        by_role.setdefault(column.role, []).append(SheetColumn(at, column))
    told = {*by_role, "energy"} if selection.in_order and sheet.given else set(selection.named)
    numbers: dict[str, SheetColumn] = {}
    texts: dict[str, Labels] = {}
    used: set[int] = set()
    for role, candidates in by_role.items():
        if role in selection.named and selection.named[role].is_template:
            texts[role] = _filled_in(selection.named[role].source, sheet)
            used.update(candidate.at for candidate in candidates)
            remarks.notes.append(f"{quoted(selection.named[role].source)} gives the {role}")
            continue
        chosen = _choose_among(sheet, candidates, remarks)
        if sheet.given or role in told:
            chosen = replace(chosen, column=_overruled(sheet, chosen, remarks))
        used.add(chosen.at)
        if role in TEXT_FIELDS:
            texts[role] = sheet.labels(chosen.at)
            meaning = "says which runs failed" if role == "failed" else f"gives the {role}"
            remarks.notes.append(f"{quoted(chosen.column.heading)} {meaning}")
        else:
            numbers[chosen.column.field] = chosen
    numbers, unit_columns = apply_stated_units(sheet, numbers, [at for at in range(len(headings)) if at not in used])
    for quantity in numbers.values():
        if quantity.column.fault and not _cells_have_units(sheet, quantity):
            heading = quoted(quantity.column.heading)
            raise BadInput(f"{sheet.place(HEADER)}: the {sheet.noun} {heading} {quantity.column.fault}")
        remarks.notes.append(_describe(quantity))
    return Layout(numbers, texts, sorted(set(range(len(headings))) - used - unit_columns), told)


def _cells_have_units(sheet: Sheet, quantity: SheetColumn) -> bool:
    """Whether the heading lacks a unit that no cell needs, as a `duration` of 12 ms or 00:10:00 does."""
    return quantity.column.fault.startswith(NO_UNIT) and not any(map(is_number, as_text(sheet.columns[quantity.at])))


def _filled_in(template: str, sheet: Sheet) -> Labels:
    """For each row, the template with its cells in the places of {heading}."""
    pieces = PLACEHOLDER.split(template)
    pattern = "%s".join(piece.replace("%", "%%") for piece in pieces[::2])
    columns = [sheet.labels(positions_of(heading, sheet.headings)[0]) for heading in pieces[1::2]]
    # With no power limit, the setting is the default one and not "W".
    return Labels.of(pattern % cells if any(cells) else "" for cells in zip(*columns, strict=True))


def _choose_among(sheet: Sheet, candidates: list[SheetColumn], remarks: Remarks) -> SheetColumn:
    """The one column among those that a role could have."""
    if len(candidates) == 1:
        return candidates[0]
    role = candidates[0].column.role
    if role in TEXT_FIELDS:
        left = [one for one in candidates if one.column.name == role] or candidates
    else:
        # A `workload` of names or a `time` of dates is something else.
        left = [one for one in candidates if any(map(is_amount, _first_cells(sheet, one.at)))] or candidates[:1]
        left = [one for one in left if "dynamic" in one.column.name] or left
        left = [one for one in left if one.column.field != "power"] or left
        # `time_s` is surer than a `latency` with no unit, but a bare `time` is not: it may be the time of day.
        has_unit = any(one.column.unit and not one.column.fault for one in left)
        doubtful = [one for one in left if not has_unit and one.column.fault.startswith(NO_UNIT)]
        left = [one for one in left if not one.column.fault] + doubtful or left[:1]
    first, *others = sorted(left, key=lambda one: not _is_standard(one.column))
    for other in (other for other in others if not _agree(sheet, first, other)):
        both = (
            f"{sheet.place(HEADER)}: the {sheet.noun}s {quoted(first.column.heading)} and "
            f"{quoted(other.column.heading)} both give the {other.column.field}"
        )
        if first.column.heading == other.column.heading:
            raise BadInput(f"{both}; rename one")
        if not _is_standard(first.column) or _is_standard(other.column):
            raise BadInput(f"{both}; choose one, as in {option_for(other.column)}")
        remarks.warnings.append(f"{both}; the first is used, unless you give {option_for(other.column)}")
    return first


def _is_standard(column: Column) -> bool:
    """Whether the heading is the format's own, like `size` or `time_ms`, and so outranks one that only means the same.

    A bare `time` may be the time of day, and a `power_w` may be a cap.
    """
    return column.name == column.field and (column.field == "size" or (column.field != "power" and bool(column.unit)))


def _first_cells(sheet: Sheet, at: int) -> Sequence[str]:
    return list(islice((cell for cell in as_text(sheet.columns[at]) if not is_missing(cell)), _CELLS_LOOKED_AT))


def _agree(sheet: Sheet, *both: SheetColumn) -> bool:
    """Whether two columns say the same on every row, as `time_s` and `time_ms` may."""
    first, second = (list(as_text(sheet.columns[one.at])) for one in both)
    if both[0].column.field in TEXT_FIELDS:
        return first == second
    try:
        values = parse_numbers(first, both[0].column, ".", sure=False)
        others = parse_numbers(second, both[1].column, ".", sure=False)
    except BadInput:
        return False
    return np.allclose(values, others, rtol=1e-15, atol=0, equal_nan=True)


def _overruled(sheet: Sheet, chosen: SheetColumn, remarks: Remarks) -> Column:
    """A column whose meaning comes from outside the file. If that has no unit, the file's own heading may."""
    told, heading = chosen.column, sheet.headings[chosen.at].strip()
    own = read_as(told.field, heading)
    meant = recognise(heading)
    other_field = meant is not None and meant.field != told.field and (sheet.given or told.field not in TEXT_FIELDS)
    if other_field or (told.unit and own.unit and not own.fault and own.factor != told.factor):
        remarks.warnings.append(
            f"{sheet.place(HEADER)}: the {sheet.noun} {quoted(heading)} is read as {told.heading}, as told"
        )
    if told.unit or (sheet.given and not own.unit):
        return replace(told, heading=heading)
    return own


def _describe(quantity: SheetColumn) -> str:
    column = quantity.column
    meaning = "energy, as power × time" if column.field == "power" else column.field
    unit = ""
    if quantity.units is not None or column.fault:
        unit = ", in the unit of each row"
    elif column.field in UNITS:
        spelt = next(name for name, factor in UNITS[column.field].items() if float(factor) == float(column.factor))
        unit = f", in {spelt}" if column.unit else f", taken to be in {spelt}"
    return f"{quoted(column.heading)} gives the {meaning}{unit}"
