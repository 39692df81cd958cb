"""Work that may go on after this process has ended."""

import os
import select
import sys
import time
from collections.abc import Callable


def wait_briefly_for(action: Callable[[], None], patience_s: float) -> bool:
    """Run `action` in a child process, and return whether it ended in time. If not, it is left to go on alone.

    What it prints until then goes to standard error. The child holds none of this process's streams, so whoever reads
    them to their end does not wait for it either.
    """
    reader, writer = os.pipe()
    if os.fork() == 0:
        try:
            os.close(reader)
            os.dup2(writer, 1)
            os.dup2(writer, 2)
            action()
        finally:
            os._exit(0)
    os.close(writer)
    deadline = time.monotonic() + patience_s
    with os.fdopen(reader, "rb", buffering=0) as output:
        while select.select([output], [], [], max(deadline - time.monotonic(), 0))[0]:
            if not (text := output.read(4096)):
                return True
            os.write(sys.stderr.fileno(), text)
    return False
