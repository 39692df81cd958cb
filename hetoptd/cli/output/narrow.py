"""Tables and notes that fit the terminal's width, which is 80 where there is no terminal."""

import shutil
import textwrap
from collections.abc import Collection, Sequence
from itertools import product

from hetopt.printable import printable
from hetoptd.cli.output.tables import print_lines, table_lines


def print_narrow_table(
    headers: Sequence[str], rows: Sequence[Sequence[str]], *, left: Collection[int], spare: Sequence[int]
) -> Sequence[int]:
    """Print the fullest layout that fits, and return the columns that it leaves out.

    No cell is ever cut. The gaps shrink first, then the `spare` columns go in their order, and as a last resort each
    row's first cell gets a line of its own.
    """
    from rich.cells import cell_len

    width = shutil.get_terminal_size().columns
    for first_apart, count, gap in product((False, True), range(len(spare) + 1), (2, 1)):
        kept = [at for at in range(1 if first_apart else 0, len(headers)) if at not in spare[:count]]
        heading, *body = ([line[at] for at in kept] for line in (headers, *rows))
        lines = table_lines(heading, body, left=[kept.index(at) for at in left if at in kept], gap=gap)
        if first_apart:
            lines = [f"  {line}" for line in lines]
        if max(map(cell_len, lines)) <= width:
            break
    if first_apart:
        lines[1:] = [f"{printable(row[0])}\n{line}" for row, line in zip(rows, lines[1:], strict=True)]
    print_lines(lines)
    return spare[:count]


def print_wrapped(text: str) -> None:
    width = shutil.get_terminal_size().columns
    print(textwrap.fill(printable(text), width, subsequent_indent="    ", break_on_hyphens=False))
