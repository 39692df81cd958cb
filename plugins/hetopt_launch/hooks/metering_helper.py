"""The SPANK plugin's helper staying on while the tasks run, because meters must be read throughout.

The plugin waits for its helper to exit, and gRPC does not survive a fork. So the helper forks first of all. The child
does the work, and the parent only waits to be told a status, and exits with that. Usually the child ends then too.
If the node has meters, it stays. The plugin then tells it through a socket how the tasks ended, and shows the user what
it prints. With gRPC loaded already, that report takes a few milliseconds.
"""

import os
import stat
from collections.abc import Callable
from contextlib import suppress

# plugins/slurm/helper.h has this as PASSED_DESCRIPTOR.
_SOCKET = 3


class MeteringHelper:
    def __init__(self, to_parent: int) -> None:
        self._to_parent: int | None = to_parent

    @classmethod
    def split_off(cls) -> "MeteringHelper | None":
        """Return only in the child. None, with no fork, under the plugin of a release that passes no socket."""
        try:
            if not stat.S_ISSOCK(os.fstat(_SOCKET).st_mode):
                return None
        except OSError:
            return None
        reader, writer = os.pipe()
        if not (child := os.fork()):
            os.close(reader)
            return cls(writer)
        os.close(writer)
        if told := os.read(reader, 1):
            os._exit(told[0])
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if code < 0:
            os.kill(os.getpid(), 9)  # The plugin explains a helper that was killed.
        os._exit(code or 1)

    def wait_for_tasks(self, meanwhile: Callable[[], None]) -> list[str]:
        """Let the tasks start, and return the plugin's words on how they ended. None come if the step broke off."""
        os.dup2(_SOCKET, 1)
        os.dup2(_SOCKET, 2)
        self._tell(0)
        meanwhile()
        with open(_SOCKET, "rb") as socket, suppress(OSError):
            return socket.read().decode().split()
        return []

    def end(self, status: int) -> None:
        """The plugin takes a socket that is still open for a helper that stays."""
        if self._to_parent is not None:
            os.close(_SOCKET)
        os.close(1)
        os.close(2)
        self._tell(status)

    def _tell(self, status: int) -> None:
        if self._to_parent is not None:
            os.write(self._to_parent, bytes([status]))
            self._to_parent = None
