"""The process that runs one processor's kernel and reads its meter, on that processor's node.

It takes a line of JSON on standard input, `{"do": METHOD, ...arguments}`, and answers with a line of its own. So it
works through srun with no shared file system, and srun's start-up and queueing are in no measurement. When its input
ends, for whatever reason, it ends everything that it started: that is why even `kill -9` leaves no kernel running.
"""

import json
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import asdict
from itertools import count
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from hetopt import result_file
from hetopt.errors import BadInput, HetoptError
from hetopt.meters import Meter, Window, open_meter
from hetopt.meters.node import this_node
from hetoptd.measure import kernel

# Launchers and their prologs print lines too.
MARK = b"@hetopt "
# srun gives up its place in the queue on this signal, and passes it on to a task that has started.
STOP_SIGNAL = signal.SIGUSR1
RESTORE_TIMEOUT_S = 60.0

_ENDING_SIGNALS = (STOP_SIGNAL, signal.SIGTERM, signal.SIGHUP, signal.SIGINT)


class Agent:
    """Its public methods are the requests. What they put on `cleanup` is undone at the end."""

    _meter: Meter
    _window: Window
    _scratch: Path

    def __init__(self, cleanup: ExitStack) -> None:
        self._cleanup = cleanup
        self._cpus: list[int] | None = None
        self._restore: dict[str, Any] | None = None
        self._runs = count()

    def greet(self, folder: str, scratch: str | None, cpus: list[int] | None) -> dict[str, Any]:
        if "SLURM_STEP_NUM_TASKS" in os.environ and scratch is None and os.environ["SLURM_STEP_NUM_TASKS"] != "1":
            raise BadInput(f"its launcher starts {os.environ['SLURM_STEP_NUM_TASKS']} tasks, not one; add -N1 -n1")
        # On another node the folder may not exist; commands with full paths work all the same.
        with suppress(OSError):
            os.chdir(folder)
        self._scratch = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix=".hetopt-", dir=scratch)))
        with kernel.pinned(cpus):
            self._cpus = cpus
        return {"node": this_node()}

    def apply(self, words: list[str], env: dict[str, str], timeout_s: float | None, restore: list[str] | None) -> None:
        self._restore = {"words": restore, "env": env} if restore else None
        if failure := kernel.execute(words, env, None, timeout_s).failure:
            raise BadInput(f"apply_setting failed for {env['HETOPT_SETTING']!r} ({failure}); try it by hand")

    def restore(self) -> None:
        command, self._restore = self._restore, None
        if command and (failure := kernel.execute(**command, cpus=None, timeout_s=RESTORE_TIMEOUT_S).failure):
            raise BadInput(f"restore failed ({failure}); undo the last setting by hand")

    def run(self, words: list[str], env: dict[str, str], timeout_s: float | None) -> dict[str, Any]:
        # A new name each time, since a network file system caches that a file is absent.
        path = self._scratch / f"result{next(self._runs)}"
        ended = kernel.execute(words, env | {result_file.VARIABLE: str(path)}, self._cpus, timeout_s)
        reported = result_file.KernelResult() if ended.failure else result_file.read_result(path)
        path.unlink(missing_ok=True)
        return asdict(ended) | asdict(reported)

    def open_meter(self, description: object) -> float:
        self._meter = open_meter(description)
        self._cleanup.callback(self._meter.close)
        return self._meter.period_s

    def start_window(self) -> None:
        self._window = self._meter.start()

    def end_window(self) -> dict[str, Any]:
        return asdict(self._window.energy())


def _requests() -> Iterator[dict[str, Any]]:
    """A thread reads ahead, to see the input end while a kernel runs."""
    lines: SimpleQueue[bytes] = SimpleQueue()
    main_thread = threading.get_ident()

    def read() -> None:
        with suppress(OSError), os.fdopen(os.dup(0), "rb") as stream:
            for line in stream:
                lines.put(line)
        signal.pthread_kill(main_thread, STOP_SIGNAL)

    threading.Thread(target=read, daemon=True).start()
    while True:
        yield json.loads(lines.get())


def _leave(*_: object) -> None:
    _stay()
    sys.exit()


def _stay() -> None:
    """Let nothing interrupt the cleaning up. A handler, unlike SIG_IGN, is not inherited by `restore`."""
    for number in _ENDING_SIGNALS:
        signal.signal(number, lambda *_: None)


def main() -> None:
    kernel.adopt_orphans()
    for number in _ENDING_SIGNALS:
        signal.signal(number, _leave)
    with ExitStack() as cleanup:
        agent = Agent(cleanup)
        try:
            for request in _requests():
                try:
                    reply = {"result": getattr(agent, request.pop("do"))(**request)}
                except HetoptError as error:
                    reply = {"error": str(error), "kind": type(error).__name__}
                sys.stdout.buffer.write(b"\n" + MARK + json.dumps(reply).encode() + b"\n")
                sys.stdout.buffer.flush()
        finally:
            _stay()
            kernel.end_descendants()
            agent.restore()


if __name__ == "__main__":
    main()
