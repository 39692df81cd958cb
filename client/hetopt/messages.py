"""One-line messages on standard error, the same from the commands and from the nodes of a launch."""

import sys

from hetopt.printable import printable


def say(message: str) -> None:
    # One write, so that the lines of several ranks cannot mix.
    sys.stderr.write(f"hetopt: {printable(message)}\n")
    sys.stderr.flush()


def warn(message: str) -> None:
    say(f"warning: {message}")
