"""Running one command on given CPUs, and leaving no process behind."""

import ctypes
import os
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from hetopt.errors import BadInput
from hetopt.host import proc
from hetopt.host.cpus import pinned

GRACE_S = 2.0
_PR_SET_CHILD_SUBREAPER = 36
_CANNOT_EXECUTE = (126, 127)


@dataclass(frozen=True)
class Ended:
    """`failure` is empty if the command succeeded."""

    wall_s: float
    failure: str = ""
    timed_out: bool = False


def execute(
    words: Sequence[str],
    env: Mapping[str, str],
    cpus: Collection[int] | None,
    timeout_s: float | None,
    output: IO[bytes] | None = None,
) -> Ended:
    """Run a command to its end, and end what it left in the background, which would disturb the next one.

    All that it prints goes to the file `output`. Without one, only the last line of its errors is looked at.
    """
    timed_out = threading.Event()
    with nullcontext(output) if output else tempfile.TemporaryFile() as errors:
        with pinned(cpus):
            start_s = time.perf_counter()
            try:
                process = subprocess.Popen(
                    words,
                    env={**os.environ, **env},
                    stdin=subprocess.DEVNULL,
                    stdout=output or subprocess.DEVNULL,
                    stderr=errors,
                    process_group=0,
                )
            except OSError as error:
                raise BadInput(f"cannot run {words[0]}: {error.strerror}; check the command") from None

        def expire() -> None:
            timed_out.set()
            _end_group(process.pid)

        # Waiting with a timeout would poll, and blur the time.
        timer = threading.Timer(timeout_s or 0, expire)
        timer.daemon = True
        if timeout_s:
            timer.start()
        status = process.wait()
        wall_s = time.perf_counter() - start_s
        timer.cancel()
        _end_group(process.pid, reap=True)
        said = last_line(errors)
    if timed_out.is_set():
        return Ended(wall_s, f"still running after the timeout of {timeout_s:g} s", timed_out=True)
    if status in _CANNOT_EXECUTE:
        raise BadInput(f"cannot run the command ({said or f'status {status}'}); check it, from the folder {Path.cwd()}")
    if not status:
        return Ended(wall_s)
    how = f"exit status {status}" if status > 0 else f"signal {-status} ({signal.strsignal(-status)})"
    return Ended(wall_s, f"{how}: {said}" if said else how)


def last_line(file: IO[bytes], skipping: bytes | None = None) -> str:
    """What a process last said in a file, read without moving the position that it writes at."""
    start = max(os.fstat(file.fileno()).st_size - 4096, 0)
    lines = os.pread(file.fileno(), 4096, start).splitlines()
    said = [line for line in lines if line.strip() and not (skipping and skipping in line)]
    return said[-1].decode(errors="replace").strip()[:200] if said else ""


def _end_group(group: int, *, reap: bool = False) -> None:
    """Ask first: srun and mpirun need a moment to end their ranks elsewhere."""
    deadline = time.monotonic() + GRACE_S
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGTERM)
        while time.monotonic() < deadline + GRACE_S:
            with suppress(ChildProcessError):
                while reap and os.waitpid(-group, os.WNOHANG)[0]:
                    pass
            os.killpg(group, 0 if time.monotonic() < deadline else signal.SIGKILL)
            time.sleep(0.005)


def adopt_orphans() -> None:
    """Make this process the parent of every descendant whose own parent ends, so that `end_descendants` finds it."""
    ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def end_descendants() -> None:
    deadline = time.monotonic() + GRACE_S
    asked: set[int] = set()
    while (found := set(proc.descendants([os.getpid()]))) and time.monotonic() < deadline + GRACE_S:
        late = time.monotonic() > deadline
        for pid in found if late else found - asked:
            with suppress(ProcessLookupError, PermissionError):
                os.kill(pid, signal.SIGKILL if late else signal.SIGTERM)
        asked |= found
        time.sleep(0.01)
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
