"""A process that restores another's settings if that one ends without doing so, as after `kill -9`.

It is a shell that waits on a pipe, in a session of its own. It becomes Python only if the pipe closes with no word.
"""

import json
import subprocess
import sys
from contextlib import suppress

from hetopt.controls.holder import Holder
from hetopt.controls.interface import ControlError
from hetopt.controls.journal import Journal

# With the holder's own module path, whatever its variables say.
_RESTORE = "import json, sys; sys.path[:] = json.loads(sys.argv[1]); from hetopt.controls.guard import main; main()"


class Guard:
    def __init__(self, journal: Journal, holder: Holder) -> None:
        python = [sys.executable, "-I", "-c", _RESTORE, json.dumps(list(map(str, sys.path)))]
        words = ["/bin/sh", "-c", 'read -r word || exec "$@"', "hetopt-guard", *python]
        self._process = subprocess.Popen(
            [*words, str(journal.folder), json.dumps(holder)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )

    def dismiss(self) -> None:
        with suppress(OSError):
            self._process.communicate(b"done\n")


def main() -> None:
    holder = Holder(*json.loads(sys.argv[3]))
    try:
        Journal(sys.argv[2]).restore(lambda entry: entry.holder == holder)
    except ControlError as error:
        log_to_syslog(str(error))
        sys.exit(f"hetopt: {error}")


def log_to_syslog(message: str) -> None:
    """A failed restore goes to the node's log too, since it harms the next job, whose user never sees our output."""
    import syslog

    syslog.openlog("hetopt", syslog.LOG_PID, syslog.LOG_DAEMON)
    syslog.syslog(syslog.LOG_ERR, message.encode("ascii", "replace").decode())
