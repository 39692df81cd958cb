"""Splitting a table that has a full row on every line, with NumPy's parser, which is several times faster.

It reports nothing: at anything irregular it gives up, and the careful splitter reads the table or names the fault.
"""

from collections.abc import Callable, Collection
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from hetoptd.profiles.reading.formats.sniffing import TableShape, is_blank, is_comment, split_line
from hetoptd.profiles.reading.header import SPREADS, TEXT_FIELDS, Column
from hetoptd.profiles.reading.sheet import Cells, Labels, Sheet, new_numbering

# From here on, a quicker parser of long numbers repays its import.
_MANY_ROWS = 100_000
_LONG_NUMBER = 16


def split_regular(lines: list[str], shape: TableShape, source: str) -> Sheet | None:
    """None unless every line from `shape.start` on is a row, with finite numbers that have decimal points."""
    end = len(lines)
    while end > shape.start and not lines[end - 1]:
        end -= 1
    if end <= shape.start or is_blank(lines[end - 1]):
        return None
    numberings = {at: new_numbering() for at, column in shape.columns if column.field in TEXT_FIELDS}
    numeric = {at: column for at, column in shape.columns if at not in numberings}
    plain = {at for at, column in numeric.items() if _is_plain(column)}
    if 0 not in numeric:
        numberings[0] = new_numbering()  # a comment shows in the first cell, used or not
    table = _load(lines, end, shape, numberings, plain)
    texts = (text for numbering in numberings.values() for text in numbering)
    if table is None or len(table) != end - shape.start or any(is_comment(text) or '"' in text for text in texts):
        return None
    columns: list[Cells] = []
    for at in range(len(shape.headings)):
        cells = np.ascontiguousarray(table[str(at)])
        irregular = ',"#/' if at in numeric else '"#'
        if at in numberings:
            columns.append(Labels(list(numberings[at]), cells))
        elif at in plain and np.isfinite(cells).all():
            columns.append(cells)
        elif at not in plain and not any(map("".join(cells).__contains__, irregular)):
            columns.append(cells.tolist())
        else:
            return None
    return shape.sheet(columns, source, lambda row: shape.start + row + 1)


def _is_plain(column: Column) -> bool:
    """A unit needs the digits, to round only once, and intervals often have empty cells."""
    return column.factor == 1 and column.field not in SPREADS


def _load(
    lines: list[str], end: int, shape: TableShape, numberings: dict[int, dict[str, int]], plain: Collection[int]
) -> np.ndarray[Any, Any] | None:
    types = [(str(at), "i8" if at in numberings else "f8" if at in plain else "O") for at in range(len(shape.headings))]
    delimiter, quote = (None, None) if shape.separator == " " else (shape.separator, '"')
    coders: dict[int, Any] = {at: numbering.__getitem__ for at, numbering in numberings.items()}
    attempts: list[Any] = [coders]
    if end - shape.start >= _MANY_ROWS:
        sample = [split_line(line, shape.separator) for line in lines[shape.start : end : end // 10]]
        if long := {at for cells in sample for at in plain if at < len(cells) and len(cells[at]) > _LONG_NUMBER}:
            attempts.insert(0, coders | dict.fromkeys(long, _long_number_parser()))
    for converters in attempts:
        with suppress(ValueError):
            rows = islice(lines, shape.start, end)
            # Without `encoding`, numpy 1 hands bytes to the converters.
            return np.loadtxt(rows, types, None, delimiter, converters, ndmin=1, encoding=None, quotechar=quote)
    return None


def _long_number_parser() -> Callable[[str], Any]:
    """As exact as Python's, and twice as fast beyond 15 digits. It takes only JSON's spelling: 0.5, but not .5."""
    from pydantic_core import SchemaValidator, core_schema

    return SchemaValidator(core_schema.float_schema(strict=True)).validate_json
