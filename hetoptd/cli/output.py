"""Tables, quantities and JSON on standard output."""

import argparse
import json
import sys
from collections.abc import Collection, Iterable, Sequence

from hetopt.printable import printable


def add_json_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print machine-readable output")


def print_json(document: object) -> None:
    print(json.dumps(document, allow_nan=False))


def number(value: float) -> str:
    """Six significant digits, and no exponent for large values."""
    return f"{value:.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:.6g}"


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]], *, left: Collection[int] = (0,)) -> None:
    """Print a table whose cells are plain text, never cut or wrapped. The columns not in `left` align right."""
    from rich.cells import cell_len
    from rich.console import Console

    # rich.table takes a millisecond a row and drops digits to fit the terminal, so only its measuring is used.
    lines = [[printable(cell) for cell in row] for row in (headers, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]

    def aligned(line: Sequence[str]) -> str:
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True))
        cells = (
            cell + gap if at in left else gap + cell for at, (cell, gap) in enumerate(zip(line, gaps, strict=True))
        )
        return "  ".join(cells).rstrip()

    Console().out(aligned(lines[0]), style="bold", highlight=False)
    for line in lines[1:]:
        print(aligned(line))


def warn(message: str) -> None:
    print(f"hetopt: warning: {printable(message)}", file=sys.stderr)
