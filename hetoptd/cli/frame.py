"""What every command has around it: an argument parser, and errors as one line with the right exit status."""

import argparse
import io
import os
import signal
import sys
from collections.abc import Callable
from textwrap import indent
from typing import Any, NoReturn, TypeVar

from hetopt import __version__
from hetopt.errors import BadInput, HetoptError
from hetopt.printable import printable

T = TypeVar("T")


class Parser(argparse.ArgumentParser):
    """Ends its help with an example, and reports a wrong call as `BadInput`."""

    def __init__(self, *, example: str = "", **options: Any) -> None:
        # No abbreviations: a flag added later would break the scripts that relied on one.
        super().__init__(
            epilog=f"example:\n{indent(example, '  ')}" if example else None,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
            **options,
        )

    def add_version_option(self) -> None:
        self.add_argument(
            "--version", action="version", version=f"%(prog)s {__version__}", help="show the version and exit"
        )

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """A keyword, as in `--minimize Energy`, may be typed in any case."""
        for action in self._actions:
            if action.choices and action.type is None and action.nargs != argparse.PARSER:
                action.type = str.lower
        return super().parse_known_args(args, namespace)

    def error(self, message: str) -> NoReturn:
        raise BadInput(f"{message} (see {self.prog} --help)")


def typed(parse: Callable[[str], T]) -> Callable[[str], T]:
    """Adapt one of our parsers for `type=`, so that argparse keeps its message."""

    def convert(text: str) -> T:
        try:
            return parse(text)
        except BadInput as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def guarded(program: str, action: Callable[[], int]) -> int:
    """Run a command's body and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names may be outside the locale's code page
    try:
        status = action()
        sys.stdout.flush()
    except HetoptError as error:
        print(f"{program}: {printable(str(error))}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        print(f"{program}: interrupted", file=sys.stderr)
        return 128 + signal.SIGINT
    except BrokenPipeError:
        # The reader left, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        print(f"{program}: {printable(where + (error.strerror or str(error)))}", file=sys.stderr)
        return BadInput.exit_status
    return status
