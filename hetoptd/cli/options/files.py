"""The options that say how to read a file of profiles or measurements."""

import argparse

from hetoptd.source.file import ProfileFile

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


def profile_file(args: argparse.Namespace, path: str) -> ProfileFile:
    return ProfileFile(path, args.columns, args.where, args.encoding, _DECIMAL_MARKS.get(args.decimal))
