"""Tables, quantities and JSON on standard output."""

import argparse
import json
from collections.abc import Collection, Iterable, Sequence

from hetopt.printable import printable

# The rows of a listing that leave room for its heading and totals on a terminal of 24 lines.
SCREEN_ROWS = 16


def add_all_option(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument("--all", action="store_true", help=f"list {what}, however many screens that takes")


def add_json_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print machine-readable output")


def print_json(document: object) -> None:
    print(json.dumps(document, allow_nan=False))


def number(value: float) -> str:
    """Six significant digits, and no exponent for large values."""
    return f"{value:.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:.6g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def print_left_out(count: int, noun: str) -> None:
    """Follows a listing that was cut to fit a screen."""
    if count > 0:
        print(f"... and {counted(count, f'more {noun}')}; --all lists every one")


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]], *, left: Collection[int] = (0,)) -> None:
    """Print a table whose cells are plain text, never cut or wrapped. The columns not in `left` align right."""
    print_lines(table_lines(headers, rows, left=left))


def table_lines(
    headers: Sequence[str], rows: Iterable[Sequence[str]], *, left: Collection[int], gap: int = 2
) -> list[str]:
    """The heading, then a line per row, with `gap` spaces between the columns."""
    from rich.cells import cell_len

    # rich.table takes a millisecond a row and drops digits to fit the terminal, so only its measuring is used.
    lines = [[printable(cell) for cell in row] for row in (headers, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]

    def aligned(line: Sequence[str]) -> str:
        pads = (" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True))
        cells = (
            cell + pad if at in left else pad + cell for at, (cell, pad) in enumerate(zip(line, pads, strict=True))
        )
        return (" " * gap).join(cells).rstrip()

    return list(map(aligned, lines))


def print_lines(table: Sequence[str]) -> None:
    """Print the lines of a table, with the heading in bold on a terminal."""
    from rich.console import Console

    Console().out(table[0], style="bold", highlight=False)
    for line in table[1:]:
        print(line)
