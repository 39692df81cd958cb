"""Splitting CSV, and text separated by tabs, semicolons or spaces, into columns."""

import csv
from collections.abc import Iterator, Sequence

from hetopt.errors import BadInput
from hetopt.printable import quoted
from hetoptd.profiles.reading.cells import is_number
from hetoptd.profiles.reading.formats.regular import split_regular
from hetoptd.profiles.reading.formats.sniffing import SEPARATORS, TableShape, is_blank, is_comment, split_line, units_in
from hetoptd.profiles.reading.header import TEXT_FIELDS
from hetoptd.profiles.reading.sheet import Remarks, Sheet

_NEVER_LEFT_OFF = ("processor", "size", "time", "energy")


def split_table(lines: list[str], shape: TableShape, source: str, remarks: Remarks, *, decimal: str | None) -> Sheet:
    """The rows from `shape.start` on. Only blank lines, comments and copies of the header are passed over."""
    remarks.notes.append(f"cells are separated by {SEPARATORS[shape.separator]}")
    regular = decimal == "." or (decimal is None and shape.separator != ";")
    return (regular and split_regular(lines, shape, source)) or split_carefully(lines, shape, source, remarks)


def split_carefully(lines: list[str], shape: TableShape, source: str, remarks: Remarks) -> Sheet:
    """One record at a time, naming the line of whatever is wrong."""
    width = len(shape.headings)
    first_at = {column.role: at for at, column in reversed(shape.columns)}
    needed = 1 + max(first_at.get(role, 0) for role in _NEVER_LEFT_OFF)
    header = [cell.strip() for cell in shape.header]
    size_at = first_at["size"]
    size_heading = header[size_at] if size_at < len(header) else None
    cells_in_order: list[str] = []
    numbers: list[int] = []
    comments: list[int] = []
    too_wide: dict[int, list[str]] = {}
    under_a_header = False
    for number, cells in _records(lines, shape, source, comments):
        if len(cells) != width:
            if len(cells) > width > needed and shape.separator == ",":
                too_wide[number] = cells
            if len(cells) < needed or any(cell.strip() for cell in cells[width:]):
                raise BadInput(f"{source}: line {number}: {_wrong_width(cells, shape)}")
            cells = (cells + [""] * width)[:width]
        if cells[size_at].strip() == size_heading and [cell.strip() for cell in cells[: len(header)]] == header[:width]:
            remarks.notes.append(f"the header comes again on line {number}")
            under_a_header = True
            continue
        if under_a_header:
            under_a_header = False
            if (units := units_in(cells, width, shape.columns)) != list(shape.units):
                raise BadInput(
                    f"{source}: line {number}: the header comes again with another row of units than at first; "
                    "give every part the same units"
                )
            if units:
                continue
        cells_in_order += cells
        numbers.append(number)
    if 0 < len(too_wide) < len(numbers):
        # Not a comma that ends every line, so perhaps one within a number, which pushed an empty cell off the end.
        raise BadInput(f"{source}: line {min(too_wide)}: {_wrong_width(too_wide[min(too_wide)], shape)}")
    if not numbers:
        raise BadInput(f"{source}: line {shape.start}: there are no rows under the header; add one per measurement")
    columns = [cells_in_order[at::width] for at in range(width)]
    _remark_on_comments(lines, comments, shape, {cell.strip() for cell in columns[0]}, source, remarks)
    return shape.sheet(columns, source, numbers.__getitem__)


def _records(lines: list[str], shape: TableShape, source: str, comments: list[int]) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and cells. The indices of comment lines go into `comments`."""
    separator = shape.separator
    numbered = enumerate(lines[shape.start :], shape.start + 1)
    for number, line in numbered:
        if not line[:1].isalnum() and (is_blank(line) or is_comment(line)):
            if is_comment(line):
                comments.append(number - 1)
        elif separator == " ":
            yield number, split_line(line, separator)
        elif '"' not in line:
            yield number, line.split(separator)
        else:
            yield number, _quoted_record(line, numbered, shape, f"{source}: line {number}")


def _quoted_record(line: str, following: Iterator[tuple[int, str]], shape: TableShape, place: str) -> list[str]:
    """A record with quotes. It takes more lines if a cell has line breaks, but never lines that are rows."""
    unclosed = BadInput(f"{place}: a quote is opened and not closed; close it or remove it")

    def feed() -> Iterator[str]:
        yield line + "\n"
        for _, more in following:
            if sum(map(is_number, more.split(shape.separator)[:-1])) >= 2 and '"' not in more.split(shape.separator)[0]:
                break
            yield more + "\n"
        raise unclosed

    try:
        return next(csv.reader(feed(), delimiter=shape.separator, skipinitialspace=True))
    except csv.Error:
        raise BadInput(f"{place}: a cell is too long; look for a quote that is not closed") from None


def _wrong_width(cells: Sequence[str], shape: TableShape) -> str:
    expected = f"{len(shape.headings)} ({', '.join((shape.given or shape.headings)[:12])[:200]})"
    found = "1 cell" if len(cells) == 1 else f"{len(cells)} cells"
    start = f"{quoted(shape.separator.join(cells))} has {found}, not {expected}"
    if len(cells) < len(shape.headings):
        return f"{start}; complete the row, or make it a comment with #"
    if not shape.header:
        return f"{start}; name every column with --columns, using - for one to skip"
    return f"{start}; put quotes around a cell with {SEPARATORS[shape.separator]} in it"


def _remark_on_comments(
    lines: list[str], comments: list[int], shape: TableShape, first_cells: set[str], source: str, remarks: Remarks
) -> None:
    if comments:
        remarks.notes.append(f"comment lines passed over in the table: {len(comments)}")
    starts_with_a_name = any(at == 0 and column.field in TEXT_FIELDS for at, column in shape.columns)
    for index in comments if starts_with_a_name else ():
        name, *others = split_line(lines[index], shape.separator) or [""]
        is_row = len(others) >= len(shape.headings) - 1 and sum(map(is_number, others)) >= 2
        if is_row and name[1:2].strip() and name.lstrip("#/ ").strip() not in first_cells:
            remarks.warnings.append(
                f"{source}: line {index + 1}: passed over as a comment; if {quoted(name)} is a name, put ' before it"
            )
            return
