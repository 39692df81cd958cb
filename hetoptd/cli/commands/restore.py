"""`hetopt restore`."""

import argparse
import math
from pathlib import Path

from hetopt.errors import BadInput
from hetopt.printable import printable
from hetoptd.cli.options.connection import add_connection_options, connect
from hetoptd.cli.output.tables import add_json_option, print_json

EXAMPLE = "hetopt restore hetoptd-backup.db"

_SQLITE_HEADER = b"SQLite format 3\0"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a copy that hetopt backup wrote, on this host")
    parser.add_argument("--force", action="store_true", help="delete the applications that the daemon has now")
    add_json_option(parser)
    add_connection_options(parser)


def run(args: argparse.Namespace) -> int:
    path: Path = args.file
    try:
        log = Path(f"{path.resolve()}-wal")
        if log.exists() and log.stat().st_size:
            raise BadInput(f"some of {path} is still in {log.name}; copy it with hetopt backup, or stop its daemon")
        with path.open("rb") as file, connect(args) as client:
            if not file.peek(len(_SQLITE_HEADER)).startswith(_SQLITE_HEADER):
                raise BadInput(f"{path} is not a backup; give a file that hetopt backup wrote")
            pieces = iter(lambda: file.read(1 << 20), b"")
            timeout_s = math.inf if args.timeout is None else args.timeout
            count = client.restore(pieces, replace=args.force, timeout_s=timeout_s)
    except OSError as error:
        raise BadInput(f"cannot read {path}: {error.strerror}") from None
    if args.json:
        print_json({"file": str(path), "applications": count})
    else:
        print(printable(f"Restored {count:,} application(s) from {path}."))
    return 0
