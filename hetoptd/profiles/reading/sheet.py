"""A source split into columns, whatever its format, before the headings and the cells are understood."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import TypeAlias

import numpy as np

from hetoptd.profiles.model import Floats, Ints

HEADER = -1
"""In place of a row's index: the header."""


@dataclass(frozen=True)
class Labels:
    """A column of text: the distinct texts in order of first use, and which of them each row has."""

    texts: list[str]
    codes: Ints

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Labels":
        numbering = new_numbering()
        codes = np.fromiter(map(numbering.__getitem__, cells), np.int64)
        return cls(list(numbering), codes)

    def __len__(self) -> int:
        return len(self.codes)

    def __iter__(self) -> Iterator[str]:
        return map(self.texts.__getitem__, self.codes.tolist())

    def first_row(self, code: int) -> int:
        return int((self.codes == code).argmax())

    def changed(self, change: Callable[[str], str]) -> "Labels":
        """Each distinct text changed once. Texts that become equal are merged."""
        merged = Labels.of(map(change, self.texts))
        return Labels(merged.texts, self.codes if len(merged.texts) == len(self.texts) else merged.codes[self.codes])


def new_numbering() -> dict[str, int]:
    """A dict that gives each new key the next number, without a call into Python."""
    return defaultdict(count().__next__)


Cells: TypeAlias = Sequence[str] | Labels | Floats
"""A column is text, unless its source had parsed it already. Then NaN is an empty cell."""


def as_text(cells: Cells) -> Iterator[str]:
    if not isinstance(cells, np.ndarray):
        return iter(cells)
    return ("" if math.isnan(value) else repr(value).removesuffix(".0") for value in cells.tolist())


def as_list(cells: Cells) -> list[str]:
    """The column as text, which is not copied if it is a list already."""
    return cells if isinstance(cells, list) else list(as_text(cells))


def taken(cells: Cells, rows: Ints) -> Cells:
    if isinstance(cells, np.ndarray):
        return cells[rows]
    if isinstance(cells, Labels):
        return Labels.of(map(cells.texts.__getitem__, cells.codes[rows].tolist()))
    return list(map(cells.__getitem__, rows.tolist()))


@dataclass
class Remarks:
    """What was noticed while reading. Notes are for `profiles check`; warnings are for whoever reads the file."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Sheet:
    """Every column of a source, used or not, with at least one row."""

    headings: Sequence[str]
    columns: Sequence[Cells]
    place: Callable[[int], str]
    """The file and line of a row, or of the `HEADER`."""
    given: Sequence[str] = ()
    """A name for each column by its position, which overrules its heading."""
    units: Sequence[str] = ()
    """The row of units under the header, if there is one."""
    separator: str = ""
    """Empty unless the source is a table in text."""
    noun: str = "column"
    """What the source's format calls a column."""

    def __len__(self) -> int:
        return len(self.columns[0])

    def labels(self, at: int) -> Labels:
        cells = self.columns[at]
        return (cells if isinstance(cells, Labels) else Labels.of(as_text(cells))).changed(str.strip)

    def take(self, rows: Ints) -> "Sheet":
        """Only these rows, which keep their places."""
        return replace(
            self,
            columns=[taken(cells, rows) for cells in self.columns],
            place=lambda row: self.place(row if row == HEADER else int(rows[row])),
        )
