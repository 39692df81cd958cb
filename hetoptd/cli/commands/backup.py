"""`hetopt backup`."""

import argparse
import math
from pathlib import Path

from hetopt.errors import BadInput
from hetopt.printable import printable
from hetoptd.cli.options.connection import add_connection_options, connect
from hetoptd.cli.output.tables import add_json_option, print_json
from hetoptd.files.saving import save_whole

EXAMPLE = "hetopt backup hetoptd-backup.db"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="the copy to write, on this host")
    parser.add_argument("--force", action="store_true", help="replace FILE, once the new copy is whole")
    add_json_option(parser)
    add_connection_options(parser)


def run(args: argparse.Namespace) -> int:
    path: Path = args.file
    if path.exists() and not path.is_file():
        raise BadInput(f"{path} is not a regular file; name the file to write")
    if Path(f"{path}-wal").exists():
        raise BadInput(f"{path} is a database in use; write the copy elsewhere")
    if path.exists() and not args.force:
        raise BadInput(f"{path} exists; choose another name, or pass --force")
    with connect(args) as client:
        try:
            pieces = client.backup(timeout_s=math.inf if args.timeout is None else args.timeout)
            size = save_whole(path, pieces, private=True)
        except OSError as error:
            raise BadInput(f"cannot write {path}: {error.strerror}; choose another place") from None
    if args.json:
        print_json({"file": str(path), "bytes": size})
    else:
        print(printable(f"Wrote {size:,} bytes to {path}."))
    return 0
