"""A file split into columns, whatever its format, before the cells are understood."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from hetoptd.profiles.header import Column
from hetoptd.profiles.model import Floats, Ints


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


def new_numbering() -> dict[str, int]:
    """A dict that gives each new key the next number, without a call into Python."""
    return defaultdict(count().__next__)


@dataclass
class Remarks:
    """What was noticed while reading. Notes are for `profiles check`; warnings are for whoever reads the file."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Sheet:
    """At least one row. A column of numbers is still text unless the splitter could parse it on the way."""

    source: str
    line_of: Callable[[int], int]
    numbers: dict[Column, Sequence[str] | Floats]
    labels: dict[Column, Labels]
    ignored: Sequence[str] = ()
    """The headings of the columns that are not used."""
    separator: str = ""

    def place(self, row: int) -> str:
        return f"{self.source}: line {self.line_of(row)}"
