"""Finding where a table starts, what separates its cells, and what its columns are."""

import csv
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from hetopt.errors import BadInput
from hetoptd.profiles.cells import is_number
from hetoptd.profiles.header import TEXT_FIELDS, UNITS, Layout, layout_of, recognise
from hetoptd.profiles.names import quoted
from hetoptd.profiles.sheet import Remarks

# Of separators that fit a line equally well the first wins: "1 0,5 2,5" has spaces and decimal commas.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", " ": "spaces", ",": "commas"}
MAX_TITLE_LINES = 100

_OTHER_UNIT = re.compile(r"(?<![^\W_])([munµ]s(ec)?|(milli|micro|kilo)(second|joule)s?|[kmuµM]J|k?Wh)(?![^\W_])")
_WORD = re.compile(r'"((?:[^"]|"")*)"|(#.*)|(\S+(?: [(\[][^\s()\[\]]+[)\]])?)')


@dataclass(frozen=True)
class Shape:
    """`start` is the index of the first line after the header, or of the first row if there is none."""

    separator: str
    headings: Sequence[str]
    layout: Layout
    start: int
    header: Sequence[str] = ()
    """The file's own header, which comes again where files were joined."""
    assumed: bool = False
    """Neither the file nor the user named the columns."""

    @property
    def ignored(self) -> list[str]:
        return [name for at, name in enumerate(self.headings) if at not in self.layout and name not in ("", "-")]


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
    return not line.strip(' \t,;|"\xa0\f')


def find_shape(
    lines: Sequence[str],
    source: str,
    required: Collection[str],
    remarks: Remarks,
    *,
    columns: Sequence[str] | None,
    default: Sequence[str] | None,
) -> Shape:
    """The columns are `columns` if given, else what the header says, else `default`."""
    above: list[int] = []
    commented: list[int] = []
    assumed = columns or default or ()
    layout = layout_of(assumed, ())
    separator, first_row = "", len(lines)
    for index, line in enumerate(lines):
        if is_comment(line):
            commented.append(index)
        elif not is_blank(line):
            if not columns and (header := _header(lines, index, required, source, complete=True)):
                return _accepted(header, lines, above, source, remarks)
            if separator := _row_separator(line, layout, len(assumed)):
                first_row = index
                break
            above.append(index)
            if len(above) > MAX_TITLE_LINES:
                break
    shape = None if columns else _doubtful_header(lines, above, commented, required, source, separator)
    if shape is None and separator:
        own_header = split_line(lines[above[-1]], separator) if above else []
        shape = Shape(separator, assumed, layout, first_row, own_header, assumed=not columns)
        _compare(own_header, layout, f"{source}: line {above[-1] + 1 if above else 1}", remarks)
    if shape is not None:
        return _accepted(shape, lines, above, source, remarks)
    if not above:
        raise BadInput(f"{source}: line 1: the file is empty; it needs a row for each measurement")
    expected = f"a row of {' '.join(assumed)}" if assumed else "a header like processor,size,time_s,energy_j"
    raise BadInput(
        f"{source}: line {above[0] + 1}: {quoted(lines[above[0]])} is not {expected}; "
        "add a header, or name the columns with --columns"
    )


def _doubtful_header(
    lines: Sequence[str], above: list[int], commented: list[int], required: Collection[str], source: str, separator: str
) -> Shape | None:
    """A header in a comment, as NumPy and gnuplot write it. One that lacks a column is refused, not passed over."""
    for index in above:
        _header(lines, index, required, source, complete=False)
    for index in commented[::-1][:MAX_TITLE_LINES]:
        if header := _header(lines, index, required, source, complete=not separator):
            return replace(header, separator=separator or header.separator)
    return None


def _header(lines: Sequence[str], index: int, required: Collection[str], source: str, complete: bool) -> Shape | None:
    """The line as a header. If `complete`, None unless it has all that is required; otherwise that is an error."""
    line = re.sub(r"^\s*(#+|//) *", "", lines[index])

    def fields(separator: str) -> set[str]:
        columns = filter(None, map(recognise, split_line(line, separator)))
        return {"energy" if column.field == "power" else column.field for column in columns}

    separator = max("\t;|, ", key=lambda separator: len(fields(separator)))
    found = fields(separator)
    if len(found) < 2 or (complete and not found.issuperset(required)):
        return None
    headings = [cell.strip() for cell in split_line(line, separator)]
    while not headings[-1]:
        headings.pop()
    # A title such as "time and energy by size and processor" has every word of a header, but no rows under it.
    if separator == " " and not _has_rows_below(lines, index, len(headings)):
        return None
    with_units = _with_units(headings, split_line(lines[index + 1], separator) if index + 1 < len(lines) else [])
    try:
        layout = layout_of(with_units or headings, required)
        return Shape(separator, with_units or headings, layout, index + 1 + bool(with_units), headings)
    except BadInput as error:
        raise BadInput(f"{source}: line {index + 1}: {error}") from None


def _with_units(headings: Sequence[str], below: Sequence[str]) -> list[str]:
    """The headings with the units from the line under them, or nothing if that is no line of units."""
    if len(below) != len(headings) or re.search("[0-9]", "".join(below)):
        return []
    merged, found = list(headings), False
    for at, cell in enumerate(below):
        column, unit = recognise(headings[at]), cell.strip(" ()[]")
        if column and column.field in UNITS:
            stated = recognise(f"{column.field} ({unit})")
            if not (stated and stated.unit) or stated.fault or (column.unit and stated.factor != column.factor):
                return []
            merged[at], found = headings[at] if column.unit else f"{headings[at]} ({unit})", True
    return merged if found else []


def _has_rows_below(lines: Sequence[str], index: int, width: int) -> bool:
    below = (lines[at] for at in range(index + 1, len(lines)) if not (is_blank(lines[at]) or is_comment(lines[at])))
    row = next(below, None)
    if row is None:
        return not is_comment(lines[index])
    cells = split_line(row, " ")
    return sum(map(is_number, cells)) >= 2 and (len(cells) == width or all(map(recognise, lines[index].split())))


def _row_separator(line: str, layout: Layout, width: int) -> str:
    """The separator under which the line is a row, even a faulty one; "" if it is a title."""
    numeric = [position for position, column in layout.items() if column.field not in TEXT_FIELDS]

    def fit(separator: str) -> tuple[int, bool]:
        cells = split_line(line, separator)
        numbers = [position for position in numeric if position < len(cells) and is_number(cells[position])]
        count = len(numbers) if len(numbers) > 1 or numbers == numeric[:1] or len(cells) == width else 0
        return count, len(cells) == width

    best = max(SEPARATORS, key=fit)
    return best if fit(best)[0] else ""


def _accepted(shape: Shape, lines: Sequence[str], above: list[int], source: str, remarks: Remarks) -> Shape:
    """Make sure that what stands above the table can be passed over."""
    if any(c.field in UNITS and (not c.unit or shape.assumed) for c in shape.layout.values()):
        for index in range(shape.start - bool(shape.header and not shape.assumed)):
            if unit := _OTHER_UNIT.search(lines[index]):
                remarks.warnings.append(
                    f"{source}: line {index + 1} mentions {unit[0]}, but bare numbers are read as seconds and joules; "
                    "give units in a header or in --columns, as in time_ms"
                )
                break
    for index in (index for index in above if index < shape.start):
        cells = split_line(lines[index], shape.separator)
        if len(cells) >= len(shape.layout) and sum(map(is_number, cells)) * 2 >= max(len(shape.layout), 3):
            raise BadInput(f"{source}: line {index + 1}: this row is above the header; move it below, or remove it")
        remarks.notes.append(f"passed over above the table: {quoted(lines[index].strip())}")
    return shape


def _compare(header: Sequence[str], layout: Layout, place: str, remarks: Remarks) -> None:
    """Warn where `--columns` overrules what the file says of itself."""
    for position, given in layout.items():
        own = recognise(header[position]) if position < len(header) else None
        if own and (own.field != given.field or (own.unit and own.factor != given.factor)):
            remarks.warnings.append(f"{place}: the column {quoted(own.heading)} is read as {given.heading}, as told")
