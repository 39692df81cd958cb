"""One-line errors and warnings from the commands that run on the nodes."""

import sys
from collections.abc import Callable

from hetopt.errors import HetoptError
from hetopt.printable import printable


def say(message: str) -> None:
    # One write, so that the lines of several ranks cannot mix.
    sys.stderr.write(f"hetopt: {printable(message)}\n")
    sys.stderr.flush()


def warn(message: str) -> None:
    say(f"warning: {message}")


class AlreadySaid(HetoptError):
    """A failure that another rank or node explains, so that the job prints it once."""

    def __init__(self, exit_status: int) -> None:
        super().__init__()
        self.exit_status = exit_status


def exit_status(action: Callable[[], int]) -> int:
    """Run a command's body, turning a failure into its line and status."""
    try:
        return action()
    except AlreadySaid as error:
        return error.exit_status
    except HetoptError as error:
        say(str(error))
        return error.exit_status
    except OSError as error:
        say(str(error))
        return 1
