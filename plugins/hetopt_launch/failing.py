"""How the commands on the nodes fail: with one line for the whole job, and the error's exit status."""

import time
from collections.abc import Callable
from typing import NoReturn

from hetopt.errors import BadInput, HetoptError
from hetopt.messages import say

_SILENT_WAIT_S = 2


class AlreadySaid(HetoptError):
    """A failure that another rank or node explains, so that the job prints it once."""

    def __init__(self, exit_status: int) -> None:
        super().__init__()
        self.exit_status = exit_status


class NodeFault(HetoptError):
    """Bad input that may be only this node's, such as its copy of plugstack.conf. Other nodes may have started."""

    exit_status = BadInput.exit_status


def fail_silently(error: HetoptError) -> NoReturn:
    """For an error that rank 0 reports. A launcher ends all ranks when one fails, so this gives rank 0 time first."""
    time.sleep(_SILENT_WAIT_S)
    raise AlreadySaid(error.exit_status) from None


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
