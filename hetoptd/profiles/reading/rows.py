"""A file's measurements, understood and checked, one per row and not yet averaged."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from hetopt.errors import BadInput
from hetopt.printable import quoted
from hetoptd.profiles.model import RANGES, Floats, Ints
from hetoptd.profiles.names import check_name, check_setting
from hetoptd.profiles.reading.cells import BadCell, decimal_mark, has_failed, parse_flag, parse_numbers, parse_text
from hetoptd.profiles.reading.header import Column, with_unit
from hetoptd.profiles.reading.layout import Layout
from hetoptd.profiles.reading.sheet import HEADER, Cells, Labels, Remarks, Sheet, as_list, taken
from hetoptd.profiles.reading.stated_units import SheetColumn
from hetoptd.profiles.spreadsheet import unguarded

_SUMMARIES = ("total", "grand total", "subtotal", "sum", "average", "mean", "summe", "gesamt", "totaal", "totale")


@dataclass(frozen=True)
class Rows:
    """`numbers` has size, time and energy, and any of repetitions and the header's `SPREADS`. NaN means not given."""

    processors: Labels
    settings: Labels
    numbers: dict[str, Floats]
    modelled: frozenset[str]
    place: Callable[[int], str]
    """The file and line of a row."""
    holes: Mapping[str, tuple[tuple[int, str], ...]] = field(default_factory=dict)
    """For each processor that has any, the sizes and settings at which every run failed."""
    devices: Sequence[tuple[str, int | None]] = ()
    """Each row's node and slot, if the rows are a run's."""

    def __len__(self) -> int:
        return len(self.processors.codes)


def failed_rows(sheet: Sheet, layout: Layout, remarks: Remarks) -> Ints:
    """The rows that are marked as failed. Only their processor, size and setting mean anything."""
    marks = layout.texts.get("failed")
    if marks is None:
        return np.zeros(0, np.int64)
    verdicts = []
    may_be_counts = "failed" not in layout.told and all(text[0].isdigit() for text in marks.texts if text)
    for code, text in enumerate(marks.texts):
        verdict = has_failed(text)
        # In a file's own `failed`, 2 or 0/5 is a count. In a column that the user chose, 137 is an exit status.
        if verdict is None and may_be_counts:
            remarks.warnings.append(
                f"{sheet.place(marks.first_row(code))}: {quoted(text)} seems to count failures, so no row is taken to "
                "have failed; if all but 0 did, name the column with --columns failed=HEADING"
            )
            return np.zeros(0, np.int64)
        if verdict is None and not ("failed" in layout.told and re.fullmatch("-?[1-9][0-9]*", text)):
            raise BadInput(
                f"{sheet.place(marks.first_row(code))}: {quoted(text)} does not say whether the run failed; write true "
                "or false, leave the row out with --where, or the column with --columns failed=-"
            )
        verdicts.append(verdict is not False)
    return np.flatnonzero(np.array(verdicts)[marks.codes])


def parse_rows(sheet: Sheet, layout: Layout, failed: Ints, remarks: Remarks, *, decimal: str | None, name: str) -> Rows:
    """Parse and check every cell, and keep the rows that did not fail. `name` is the processor if no column is."""

    def labels(field: str, default: str, check: Callable[[str], object]) -> Labels:
        column = layout.texts.get(field) or Labels([default], np.zeros(len(sheet), np.int64))
        # Only a table has apostrophes against formulas.
        return _checked(column.changed(unguarded) if sheet.separator and field in layout.texts else column, check)

    try:
        numbers = _numbers(sheet, layout, failed, remarks, decimal)
        processors = labels("processor", name, check_name)
        settings = labels("setting", "", check_setting)
        flags = labels("modelled", "", parse_flag)
        _refuse_summary_row(processors, settings, numbers["size"])
    except BadCell as error:
        raise BadInput(f"{sheet.place(error.row)}: {error}") from None
    flagged = np.array([parse_flag(text) for text in flags.texts])
    modelled = set(processors.codes[flagged[flags.codes]].tolist()) if flagged.any() else set()
    rows = Rows(processors, settings, numbers, frozenset(processors.texts[code] for code in modelled), sheet.place)
    return _with_holes(rows, failed, remarks) if len(failed) else rows


def _numbers(sheet: Sheet, layout: Layout, failed: Ints, remarks: Remarks, decimal: str | None) -> dict[str, Floats]:
    columns = {
        field: sheet.columns[one.at] if field == "size" else _emptied(sheet.columns[one.at], failed)
        for field, one in layout.numbers.items()
    }
    texts = {
        layout.numbers[f].column: as_list(cells) for f, cells in columns.items() if not isinstance(cells, np.ndarray)
    }
    mark = decimal or decimal_mark(texts, sheet.separator)
    if mark == ",":
        remarks.notes.append("numbers have decimal commas")
    numbers = {}
    faults = []
    for name, cells in columns.items():
        try:
            values = _parsed(cells, layout.numbers[name], mark, sure=decimal is not None)
            if name in ("size", "time"):
                _refuse_gaps(values, name, failed if name == "time" else failed[:0])
            if fault := RANGES[name].first_fault(values, optional=True):
                raise BadCell(*fault)
            numbers[name] = values + 0.0  # -0.0 becomes 0.0
        except BadCell as error:
            faults.append(error)
    if faults:
        raise min(faults, key=lambda error: error.row)
    if "power" in numbers:
        numbers["energy"] = numbers.pop("power") * numbers["time"]
        if fault := RANGES["energy"].first_fault(numbers["energy"], optional=True):
            raise BadCell(*fault)
    elif "energy" not in numbers:
        numbers["energy"] = np.full(len(sheet), np.nan)
    elif layout.numbers["energy"].column.heading.lower().startswith("consumedenergy") and 0 in numbers["energy"]:
        numbers["energy"][numbers["energy"] == 0] = np.nan
        remarks.warnings.append(f"{sheet.place(HEADER)}: a ConsumedEnergy of 0 is read as not measured")
    return numbers


def _emptied(cells: Cells, rows: Ints) -> Cells:
    """Without what these rows hold, which may be `OOM`, or the time until a crash."""
    if not len(rows):
        return cells
    if isinstance(cells, np.ndarray):
        values = cells.copy()
        values[rows] = np.nan
        return values
    texts = list(cells)
    for row in rows.tolist():
        texts[row] = ""
    return texts


def _refuse_gaps(values: Floats, field: str, excused: Ints) -> None:
    gaps = np.isnan(values)
    gaps[excused] = False
    if gaps.any():
        remedy = "fill it in, remove the point, or mark it as failed" if field == "time" else "fill it in or remove it"
        raise BadCell(int(gaps.argmax()), f"the {field} is missing; {remedy}")


def _parsed(cells: Cells, quantity: SheetColumn, mark: str, *, sure: bool) -> Floats:
    """The column in seconds, joules or watts."""

    def in_unit(part: Cells, column: Column) -> Floats:
        if not isinstance(part, np.ndarray):
            return parse_numbers(as_list(part), column, mark, sure=sure)
        # By way of its digits, so that 300 ms is exactly what 0.3 s is.
        return part if column.factor == 1 else parse_numbers(as_list(part), column, ".", sure=True)

    if quantity.units is None:
        return in_unit(cells, quantity.column)
    values = np.empty(len(cells))
    for code, unit in enumerate(quantity.units.texts):
        rows = np.flatnonzero(quantity.units.codes == code)
        try:
            values[rows] = in_unit(taken(cells, rows), with_unit(quantity.column, unit) if unit else quantity.column)
        except BadCell as error:
            raise BadCell(int(rows[error.row]), str(error)) from None
        if not unit and not quantity.column.unit and (given := ~np.isnan(values[rows])).any():
            raise BadCell(int(rows[given.argmax()]), f"the unit of the {quantity.column.field} is missing; fill it in")
    return values


def _checked(labels: Labels, check: Callable[[str], object]) -> Labels:
    """Tidy and check each distinct text once. Texts that differed only in spaces become one."""
    labels = labels.changed(parse_text)
    for code, text in enumerate(labels.texts):
        try:
            check(text)
        except BadInput as error:
            raise BadCell(labels.first_row(code), str(error)) from None
    return labels


def _refuse_summary_row(processors: Labels, settings: Labels, sizes: Floats) -> None:
    """A `Total` with only one point is no processor. Its row may come again where files were joined."""
    for code, name in enumerate(processors.texts):
        if code and name.lower().rstrip("s") in _SUMMARIES:
            rows = np.flatnonzero(processors.codes == code)
            if len(set(zip(sizes[rows].tolist(), settings.codes[rows].tolist(), strict=True))) == 1:
                raise BadCell(int(rows[0]), f"the row {quoted(name)} sums up the others; remove it, or put # before it")


def _with_holes(rows: Rows, failed: Ints, remarks: Remarks) -> Rows:
    """Take out the failed rows. A point that has no other row becomes a hole."""
    points = list(zip(rows.processors, rows.numbers["size"].astype(np.int64).tolist(), rows.settings, strict=True))
    kept = np.delete(np.arange(len(rows)), failed)
    measured = {points[row] for row in kept.tolist()}
    working = {name for name, _, _ in measured}
    holes: dict[str, set[tuple[int, str]]] = {}
    unreliable = []
    for row in failed.tolist():
        name, size, setting = points[row]
        if name not in working:
            raise BadInput(f"{rows.place(row)}: every run of {quoted(name)} failed; leave its rows out with --where")
        if points[row] in measured:
            unreliable.append(row)
        else:
            holes.setdefault(name, set()).add((size, setting))
    if unreliable:
        name, size, _ = points[unreliable[0]]
        remarks.warnings.append(
            f"{rows.place(unreliable[0])}: {quoted(name)} failed at size {size} in some runs only, so plans may use "
            "it; mark all its rows as failed to prevent that"
        )
    return Rows(
        Labels.of(points[row][0] for row in kept.tolist()),
        Labels.of(points[row][2] for row in kept.tolist()),
        {field: values[kept] for field, values in rows.numbers.items()},
        rows.modelled,
        lambda row: rows.place(int(kept[row])),
        {name: tuple(sorted(found)) for name, found in holes.items()},
    )


def refuse_partial_energies(rows: Rows, noun: str) -> None:
    """A processor has an energy at every point, or at none."""
    missing = np.isnan(rows.numbers["energy"])
    if missing.any() and (partial := missing & np.isin(rows.processors.codes, rows.processors.codes[~missing])).any():
        row = int(partial.argmax())
        name = quoted(rows.processors.texts[rows.processors.codes[row]])
        what = "the key energy_j (or power_w)" if noun == "key" else "the energy"
        raise BadInput(
            f"{rows.place(row)}: {what} is missing, though other points of {name} have one; fill it in, remove the "
            "point, or read only times with --columns energy=-"
        )


def joined(parts: Sequence[Rows]) -> Rows:
    """The rows of several files, one after another."""
    starts = np.cumsum([0, *map(len, parts)])

    def place(row: int) -> str:
        index = int(np.searchsorted(starts, row, side="right")) - 1
        return parts[index].place(row - int(starts[index]))

    def labels(columns: Sequence[Labels]) -> Labels:
        merged = Labels.of(text for column in columns for text in column.texts)
        firsts = np.cumsum([0, *(len(column.texts) for column in columns[:-1])])
        codes = np.concatenate([column.codes + first for column, first in zip(columns, firsts, strict=True)])
        return Labels(merged.texts, merged.codes[codes])

    fields = {field for part in parts for field in part.numbers}
    return Rows(
        labels([part.processors for part in parts]),
        labels([part.settings for part in parts]),
        {f: np.concatenate([p.numbers.get(f, np.full(len(p), np.nan)) for p in parts]) for f in fields},
        frozenset().union(*(part.modelled for part in parts)),
        place,
        {name: holes for part in parts for name, holes in part.holes.items()},
        [device for part in parts for device in part.devices],
    )
