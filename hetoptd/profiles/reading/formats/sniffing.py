"""Finding where a table starts, what separates its cells, and what its columns are."""

import csv
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

from hetopt.errors import BadInput
from hetopt.printable import quoted
from hetoptd.profiles.reading.cells import is_amount, is_missing, is_number
from hetoptd.profiles.reading.header import TEXT_FIELDS, UNITS, Column, is_unit, recognise, recognise_all
from hetoptd.profiles.reading.selection import Selection
from hetoptd.profiles.reading.sheet import HEADER, Cells, Remarks, Sheet

# Of separators that fit a line equally well the first wins: "1 0,5 2,5" has spaces and decimal commas.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", " ": "spaces", ",": "commas"}
MAX_TITLE_LINES = 100
OTHER_UNIT = re.compile(r"(?<![^\W_])([munµ]s(ec)?|(milli|micro|kilo)(second|joule)s?|[kmuµM]J|k?Wh)(?![^\W_])")

_FOLDER_COLUMNS = ("size", "time_s", "energy_j")
_WORD = re.compile(r'"((?:[^"]|"")*)"|(#.*)|(\S+(?: [(\[][^\s()\[\]]+[)\]])?)')


@dataclass(frozen=True)
class TableShape:
    """`start` is the index of the first line after the header, or of the first row if there is none."""

    separator: str
    headings: Sequence[str]
    columns: Sequence[tuple[int, Column]]
    """The columns that may be used, each with its position."""
    start: int
    header_line: int
    header: Sequence[str] = ()
    """The file's own header, which comes again where files were joined."""
    given: Sequence[str] = ()
    """The columns' names by position, if they do not come from the header."""
    units: Sequence[str] = ()
    assumed: bool = False
    """Neither the file nor the user named the columns."""

    def sheet(self, columns: Sequence[Cells], source: str, line_of: Callable[[int], int]) -> Sheet:
        def place(row: int) -> str:
            return f"{source}: line {self.header_line if row == HEADER else line_of(row)}"

        return Sheet(self.headings, columns, place, self.given, self.units, self.separator)


def split_line(line: str, separator: str) -> list[str]:
    """The cells of one line. Between spaces, a comment ends the line and `Time (ms)` is one cell."""
    if separator == " ":
        return [word or text.replace('""', '"') for text, comment, word in _WORD.findall(line) if not comment]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "//", '"#'))


def is_blank(line: str) -> bool:
    """Whether the line has only empty cells and dashes, or is a rule such as sacct and Markdown put under a header."""
    return not line.strip(' \t,;|"\xa0\f-') or ("---" in line and not line.strip("-+|: "))


def find_shape(
    lines: Sequence[str],
    source: str,
    selection: Selection,
    required: Collection[str],
    remarks: Remarks,
    *,
    in_folder: bool,
) -> TableShape:
    """The columns are those named in order, else what the header says, else in a folder size, time and energy."""
    search = _HeaderSearch(lines, source, selection, required)
    above: list[int] = []
    commented: list[int] = []
    given = selection.in_order or (_FOLDER_COLUMNS if in_folder and not selection.named else ())
    shape = None
    for index, line in enumerate(lines):
        if is_comment(line):
            commented.append(index)
        elif not is_blank(line):
            if not selection.in_order and (header := search.at(index, complete=True)):
                return _accepted(header, lines, above, source, remarks)
            if shape := _starting_at(lines, index, above, given):
                break
            above.append(index)
            if len(above) > MAX_TITLE_LINES:
                break
    if not selection.in_order:
        shape = search.among(above, commented, shape.separator if shape else "") or shape
    if shape is not None:
        return _accepted(shape, lines, above, source, remarks)
    if not above:
        raise BadInput(f"{source}: line 1: the file is empty; it needs a row for each measurement")
    if selection.named:
        headings = max((split_line(lines[above[0]], separator) for separator in "\t;|, "), key=len)
        if lack := selection.lack(headings, required):
            raise BadInput(f"{source}: line {above[0] + 1}: {lack}")
    expected = f"a row of {' '.join(given)}" if given else "a header like processor,size,time_s,energy_j"
    raise BadInput(
        f"{source}: line {above[0] + 1}: {quoted(lines[above[0]])} is not {expected}; "
        "add a header, or name the columns with --columns, as in size=HEADING,time_s=HEADING"
    )


@dataclass(frozen=True)
class _HeaderSearch:
    lines: Sequence[str]
    source: str
    selection: Selection
    required: Collection[str]

    def among(self, above: list[int], commented: list[int], separator: str) -> TableShape | None:
        """A header in a comment, as NumPy and gnuplot write it. One that lacks a column is refused, not passed over."""
        for index in above:
            self.at(index, complete=False)
        for index in commented[::-1][:MAX_TITLE_LINES]:
            if header := self.at(index, complete=not separator):
                return replace(header, separator=separator or header.separator)
        return None

    def at(self, index: int, *, complete: bool) -> TableShape | None:
        """The line as a header. If `complete`, None unless it has all that is required; otherwise that is an error."""
        line = re.sub(r"^\s*(#+|//) *", "", self.lines[index])

        def roles(separator: str) -> int:
            return len({column.role for _, column in self.selection.candidates(split_line(line, separator))})

        separator = max("\t;|, ", key=roles)
        if roles(separator) < 2:
            return None
        headings = _without_trailing_blanks(split_line(line, separator))
        lack = self.selection.lack(headings, self.required)
        if lack and complete:
            return None
        columns = self.selection.candidates(headings)
        below = next((at for at in range(index + 1, len(self.lines)) if not is_blank(self.lines[at])), index)
        cells = self.lines[below].split() if separator == " " else split_line(self.lines[below], separator)
        units = units_in(cells, len(headings), columns) if below > index else []
        start = 1 + (below if units else index)
        # A title such as "time and energy by size and processor" has every word of a header, but no rows under it.
        if separator == " " and not self._has_rows_from(start, index, len(headings)):
            return None
        if lack:
            raise BadInput(f"{self.source}: line {index + 1}: {lack}")
        return TableShape(separator, headings, columns, start, start, headings, units=units)

    def _has_rows_from(self, start: int, index: int, width: int) -> bool:
        below = (self.lines[at] for at in range(start, len(self.lines)))
        row = next((line for line in below if not (is_blank(line) or is_comment(line))), None)
        if row is None:
            return not is_comment(self.lines[index])
        cells = split_line(row, " ")
        fits = len(cells) == width or all(map(recognise, self.lines[index].split()))
        return fits and any(map(is_number, cells)) and sum(map(is_amount, cells)) >= 2


def _without_trailing_blanks(cells: Sequence[str]) -> list[str]:
    stripped = [cell.strip() for cell in cells]
    while stripped and not stripped[-1]:
        stripped.pop()
    return stripped


def units_in(cells: Sequence[str], width: int, columns: Sequence[tuple[int, Column]]) -> list[str]:
    """The line under the header as a unit for each column, or nothing if it is no row of units.

    Such a row has no size and no measurement. A column without a unit has an empty cell or a dash.
    """
    units = [cell.strip(" ()[]\xa0").replace("\u2013", "-").replace("\u2014", "-") for cell in cells]
    units = ["" if not unit.strip("-") else unit for unit in units] + [""] * (width - len(units))
    numeric = [(column.field, units[at]) for at, column in columns if column.field not in TEXT_FIELDS]
    if any(units[width:]) or any(re.search("[0-9]", unit) for _, unit in numeric):
        return []
    stated = [(field, unit) for field, unit in numeric if field in UNITS and not is_missing(unit)]
    return units[:width] if any(is_unit(field, unit) for field, unit in stated) else []


def _starting_at(lines: Sequence[str], index: int, above: list[int], given: Sequence[str]) -> TableShape | None:
    """The table with the `given` columns, if the line is a row of it, even a faulty one. None if it is a title."""
    numeric = [at for at, column in recognise_all(given) if column.field not in TEXT_FIELDS]

    def fit(separator: str) -> tuple[int, bool]:
        cells = split_line(lines[index], separator)
        numbers = [at for at in numeric if at < len(cells) and _is_measured(cells[at])]
        count = len(numbers) if len(numbers) > 1 or numbers == numeric[:1] or len(cells) == len(given) else 0
        return count, len(cells) == len(given)

    if not given or not fit(separator := max(SEPARATORS, key=fit))[0]:
        return None
    assumed = given is _FOLDER_COLUMNS
    if assumed and len(split_line(lines[index], separator)) == 2:
        given = given[:2]  # only times
    header = _without_trailing_blanks(split_line(lines[above[-1]], separator)) if above else []
    headings = header if len(header) == len(given) else given
    header_line = 1 + (above[-1] if above else index)
    return TableShape(separator, headings, recognise_all(given), index, header_line, header, given, assumed=assumed)


def _is_measured(cell: str) -> bool:
    """A number or a time on a clock. A title may well start with 2D or 8GB."""
    return is_number(cell) or (":" in cell and is_amount(cell))


def _accepted(shape: TableShape, lines: Sequence[str], above: list[int], source: str, remarks: Remarks) -> TableShape:
    """Make sure that what stands above the table can be passed over."""
    bare = [at for at, column in shape.columns if column.field in UNITS and (shape.assumed or not column.unit)]
    if any(not (shape.units and shape.units[at]) for at in bare):
        # The header and the row of units are read, so only what stands above them is searched.
        header_lines = 1 if shape.header and not shape.assumed else 0
        unit_lines = 1 if shape.units else 0
        for index in range(shape.start - header_lines - unit_lines):
            if unit := OTHER_UNIT.search(lines[index]):
                remarks.warnings.append(
                    f"{source}: line {index + 1} mentions {unit[0]}, but bare numbers are read as seconds and joules; "
                    "give units in a header or in --columns, as in time_ms"
                )
                break
    for index in (index for index in above if index < shape.start):
        cells = split_line(lines[index], shape.separator)
        used = len({column.role for _, column in shape.columns})
        if len(cells) >= used and sum(map(is_number, cells)) * 2 >= max(used, 3):
            raise BadInput(f"{source}: line {index + 1}: this row is above the header; move it below, or remove it")
        remarks.notes.append(f"passed over above the table: {quoted(lines[index].strip())}")
    return shape
