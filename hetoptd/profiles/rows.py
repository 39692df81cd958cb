"""A file's measurements, understood and checked, one per row and not yet averaged."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from hetopt.errors import BadInput
from hetoptd.profiles.cells import BadCell, decimal_mark, parse_flag, parse_numbers, parse_text
from hetoptd.profiles.header import UNITS, Column
from hetoptd.profiles.model import RANGES, Floats
from hetoptd.profiles.names import check_name, check_setting, quoted
from hetoptd.profiles.sheet import Labels, Remarks, Sheet
from hetoptd.profiles.spreadsheet import unguarded

_SUMMARIES = ("total", "grand total", "subtotal", "sum", "average", "mean", "summe", "gesamt", "totaal", "totale")


@dataclass(frozen=True)
class Rows:
    """`numbers` has size and time, and any of energy, repetitions, time_ci and energy_ci. NaN means not given."""

    processors: Labels
    settings: Labels
    numbers: dict[str, Floats]
    modelled: frozenset[str]
    place: Callable[[int], str]
    """The file and line of a row."""

    def __len__(self) -> int:
        return len(self.processors.codes)


def understand(sheet: Sheet, required: Collection[str], remarks: Remarks, *, decimal: str | None, name: str) -> Rows:
    """Parse and check every cell. `name` is the processor if the sheet has no such column."""
    remarks.notes += [_describe(column) for column in (*sheet.labels, *sheet.numbers)]
    if sheet.ignored:
        remarks.notes.append(f"not used: {', '.join(map(quoted, sheet.ignored))}")
    labels = {column.field: cells for column, cells in sheet.labels.items()}
    if sheet.separator:  # only a table has apostrophes against formulas
        labels = {field: Labels([unguarded(t.strip()) for t in one.texts], one.codes) for field, one in labels.items()}
    try:
        numbers = _numbers(sheet, required, remarks, decimal)
        same = np.zeros(len(numbers["size"]), np.int64)
        processors = _cleaned(labels.get("processor") or Labels([name], same), check_name)
        settings = _cleaned(labels.get("setting") or Labels([""], same), check_setting)
        flags = _cleaned(labels.get("modelled") or Labels([""], same), parse_flag)
        _refuse_summary_row(processors)
    except BadCell as error:
        raise BadInput(f"{sheet.place(error.row)}: {error}") from None
    flagged = np.array([parse_flag(text) for text in flags.texts])
    modelled = set(processors.codes[flagged[flags.codes]].tolist()) if flagged.any() else set()
    return Rows(processors, settings, numbers, frozenset(processors.texts[code] for code in modelled), sheet.place)


def _describe(column: Column) -> str:
    meaning = "energy, as power × time" if column.field == "power" else column.field
    unit = ""
    if column.field in UNITS:
        base = next(name for name, factor in UNITS[column.field].items() if factor == "1")
        spelt = next(name for name, factor in UNITS[column.field].items() if float(factor) == float(column.factor))
        unit = f", in {spelt}" if column.unit else f", taken to be in {base}"
    return f"{quoted(column.heading)} gives the {meaning}{unit}"


def _numbers(sheet: Sheet, required: Collection[str], remarks: Remarks, decimal: str | None) -> dict[str, Floats]:
    texts = {column: cells for column, cells in sheet.numbers.items() if not isinstance(cells, np.ndarray)}
    mark = decimal or decimal_mark(texts, sheet.separator)
    if mark == ",":
        remarks.notes.append("numbers have decimal commas")
    numbers = {}
    faults = []
    for column, cells in sheet.numbers.items():
        optional = ("energy" if column.field == "power" else column.field) not in required
        try:
            if not isinstance(cells, np.ndarray):
                cells = parse_numbers(cells, column, mark, optional=optional, sure=decimal is not None)
            if fault := RANGES[column.field].first_fault(cells, optional=optional):
                raise BadCell(*fault)
            numbers[column.field] = cells + 0.0  # -0.0 becomes 0.0
        except BadCell as error:
            faults.append(error)
    if faults:
        raise min(faults, key=lambda error: error.row)
    if "power" in numbers:
        numbers["energy"] = numbers.pop("power") * numbers["time"]
        if fault := RANGES["energy"].first_fault(numbers["energy"], optional=True):
            raise BadCell(*fault)
    return numbers


def _cleaned(labels: Labels, check: Callable[[str], object]) -> Labels:
    """Tidy and check each distinct text once. Texts that differed only in spaces become one."""
    texts = [parse_text(text) for text in labels.texts]
    for code, text in enumerate(texts):
        try:
            check(text)
        except BadInput as error:
            raise BadCell(int((labels.codes == code).argmax()), str(error)) from None
    merged = Labels.of(texts)
    return Labels(merged.texts, labels.codes if len(merged.texts) == len(texts) else merged.codes[labels.codes])


def _refuse_summary_row(processors: Labels) -> None:
    for code, name in enumerate(processors.texts):
        if (
            code
            and name.lower().rstrip("s") in _SUMMARIES
            and len(rows := np.flatnonzero(processors.codes == code)) == 1
        ):
            raise BadCell(int(rows[0]), f"the row {quoted(name)} sums up the others; remove it, or put # before it")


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
    )
