"""The options that say how to read a file of profiles or measurements."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from hetoptd.cli.output.tables import warn

if TYPE_CHECKING:
    from hetoptd.profiles import Measurement, Profiles, Reading

_DECIMAL_MARKS = {"point": ".", "comma": ","}


def add_file_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading a file")
    group.add_argument(
        "--columns",
        metavar="LIST",
        help="which column is which: by heading, like size=batch_size,time_ms=latency, or in order, like "
        "size,time_s,-,energy_j (- skips one)",
    )
    group.add_argument(
        "--where", action="append", metavar="HEADING=VALUE", help="read only such rows; may be repeated, or have !="
    )
    group.add_argument("--encoding", metavar="NAME", help="the code page of a file that is not Unicode, like cp1251")
    group.add_argument("--decimal", choices=_DECIMAL_MARKS, help="the decimal mark, where the file leaves it in doubt")


def _options(args: argparse.Namespace) -> dict[str, Any]:
    return {"encoding": args.encoding, "decimal": _DECIMAL_MARKS.get(args.decimal), "where": args.where}


def reading_of(args: argparse.Namespace, path: str) -> Reading:
    from hetoptd.profiles import read_in_full

    return read_in_full(path, args.columns, **_options(args))


def read_file(args: argparse.Namespace, path: str) -> Profiles:
    """The profiles in a file or folder. Whatever may have been misread is a warning on standard error."""
    reading = reading_of(args, path)
    for warning in reading.remarks.warnings:
        warn(warning)
    return reading.profiles


def read_run_file(args: argparse.Namespace, path: str) -> list[Measurement]:
    """The rows of one run's file, in order and not averaged."""
    from hetoptd.profiles import read_measurements

    return read_measurements(path, args.columns, **_options(args), warn=warn)
