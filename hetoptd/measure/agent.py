"""The process that runs one processor's kernel and reads its meter, on that processor's node.

It takes a line of JSON on standard input, `{"do": METHOD, ...arguments}`, and answers with a line of its own. So it
works through srun with no shared file system, and srun's start-up and queueing are in no measurement. When its input
ends, for whatever reason, it ends everything that it started: that is why even `kill -9` leaves no kernel running.
It then undoes a setting that is still in force, and says on standard error, as a reply, how that went.
"""

import json
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import asdict
from functools import partial
from itertools import count
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any

from hetopt import result_file
from hetopt.controls import Settings, open_controls
from hetopt.errors import BadInput, HetoptError
from hetopt.host.cpus import pinned
from hetopt.host.gpus import NO_GPU, VISIBLE, Gpu, free_gpu, granted_gpus, only_gpu
from hetopt.host.name import this_node
from hetopt.meters import Meter, Window, open_meter
from hetopt.meters.kinds import on_gpu
from hetoptd.measure import kernel

# Launchers and their prologs print lines too.
MARK = b"@hetopt "
# srun gives up its place in the queue on this signal, and passes it on to a task that has started.
STOP_SIGNAL = signal.SIGUSR1
RESTORE_TIMEOUT_S = 60.0

_MAX_PRINTED_BYTES = 800
_ENDING_SIGNALS = (STOP_SIGNAL, signal.SIGTERM, signal.SIGHUP, signal.SIGINT)


class Agent:
    """Its public methods are the requests. What they put on `cleanup` is undone at the end."""

    _meter: Meter
    _window: Window
    _scratch: Path

    def __init__(self, cleanup: ExitStack) -> None:
        self._cleanup = cleanup
        self._cpus: list[int] | None = None
        self._gpu: Gpu | None = None
        self._gpu_variables: dict[str, str] = {}
        self._settings: Settings | None = None
        self._restore: dict[str, Any] | None = None
        self._runs = count()

    @property
    def must_restore(self) -> bool:
        return self._restore is not None or self._settings is not None

    def greet(
        self, folder: str, scratch: str | None, cpus: list[int] | None, gpu: str | None = None, hides_gpus: bool = False
    ) -> dict[str, Any]:
        if "SLURM_STEP_NUM_TASKS" in os.environ and scratch is None and os.environ["SLURM_STEP_NUM_TASKS"] != "1":
            raise BadInput(f"its launcher starts {os.environ['SLURM_STEP_NUM_TASKS']} tasks, not one; add -N1 -n1")
        # On another node the folder may not exist; commands with full paths work all the same.
        with suppress(OSError):
            os.chdir(folder)
        self._scratch = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix=".hetopt-", dir=scratch)))
        with pinned(cpus):
            self._cpus = cpus
        if gpu is not None:
            self._take_gpu(Gpu.parse(gpu))
        elif hides_gpus:
            self._gpu_variables = NO_GPU
        return {"node": this_node()}

    def _take_gpu(self, wanted: Gpu) -> None:
        """A job may have been given another of the node's GPUs than the one in the spec."""
        granted = granted_gpus(wanted.maker, os.environ)
        if (gpu := free_gpu(wanted, granted)) is None:
            raise BadInput(f"{VISIBLE[wanted.maker]} leaves it no GPU; unset that, or request a GPU")
        self._gpu, self._gpu_variables = gpu, only_gpu(gpu.maker, granted[gpu.number] if granted else str(gpu.number))

    def control(self, description: object, setting: str) -> None:
        self._settings = self._settings or Settings()
        gpu = str(self._gpu) if self._gpu else None
        self._settings.apply(open_controls(description, gpu=gpu, cpus=self._cpus or ()), setting)

    def apply(self, words: list[str], env: dict[str, str], timeout_s: float | None, restore: list[str] | None) -> str:
        """Return what it printed."""
        self._restore = {"words": restore, "env": env} if restore else None
        return _control(f"apply_setting failed for {env['HETOPT_SETTING']!r}", words, env, timeout_s)

    def restore(self) -> str:
        """Return what it printed."""
        settings, self._settings = self._settings, None
        if settings:
            settings.close()
        command, self._restore = self._restore, None
        return _control("restore failed", **command, timeout_s=RESTORE_TIMEOUT_S) if command else ""

    def run(self, words: list[str], env: dict[str, str], timeout_s: float | None) -> dict[str, Any]:
        # A new name each time, since a network file system caches that a file is absent.
        path = self._scratch / f"result{next(self._runs)}"
        env = self._gpu_variables | env | {result_file.VARIABLE: str(path)}
        ended = kernel.execute(words, env, self._cpus, timeout_s)
        reported = result_file.KernelResult() if ended.failure else result_file.read_result(path)
        path.unlink(missing_ok=True)
        return asdict(ended) | asdict(reported)

    def open_meter(self, description: object, is_own: bool = False) -> float:
        """A processor's own meter reads its own GPU, unless it names one."""
        self._meter = open_meter(on_gpu(description, self._gpu.address) if self._gpu and is_own else description)
        self._cleanup.callback(self._meter.close)
        return self._meter.period_s

    def meter_covers(self) -> list[dict[str, Any]]:
        return [asdict(covered) for covered in self._meter.covers]

    def start_window(self) -> None:
        self._window = self._meter.start()

    def end_window(self) -> dict[str, Any]:
        return asdict(self._window.energy())


def _control(failed: str, words: list[str], env: dict[str, str], timeout_s: float | None) -> str:
    """Run a command that changes a setting. Tools such as nvidia-smi say "not supported" and still exit with 0."""
    with tempfile.TemporaryFile() as output:
        failure = kernel.execute(words, env, None, timeout_s, output).failure
        printed = _as_one_line(output)
    if failure:
        more = "" if printed in failure else f"; in all it printed: {printed}"
        raise BadInput(f"{failed} ({failure}{more}); try it by hand")
    return printed


def _as_one_line(output: IO[bytes]) -> str:
    """Of a long output, the start and the end: a complaint may follow a banner, or come before a page of help."""
    descriptor, half = output.fileno(), _MAX_PRINTED_BYTES // 2
    if (size := os.fstat(descriptor).st_size) <= _MAX_PRINTED_BYTES:
        content = os.pread(descriptor, size, 0)
    else:
        content = os.pread(descriptor, half, 0) + b" [...] " + os.pread(descriptor, half, size - half)
    return " / ".join(line.strip() for line in content.decode(errors="replace").splitlines() if line.strip())


def _answer(stream: IO[bytes], request: Callable[[], object]) -> None:
    try:
        reply = {"result": request()}
    except HetoptError as error:
        reply = {"error": str(error), "kind": type(error).__name__}
    stream.write(b"\n" + MARK + json.dumps(reply).encode() + b"\n")
    stream.flush()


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


def _exit_on_signal(*_: object) -> None:
    _ignore_signals()
    sys.exit()


def _ignore_signals() -> None:
    """Let nothing interrupt the cleaning up. A handler, unlike SIG_IGN, is not inherited by `restore`."""
    for number in _ENDING_SIGNALS:
        signal.signal(number, lambda *_: None)


def main() -> None:
    kernel.adopt_orphans()
    for number in _ENDING_SIGNALS:
        signal.signal(number, _exit_on_signal)
    with ExitStack() as cleanup:
        agent = Agent(cleanup)
        try:
            for request in _requests():
                _answer(sys.stdout.buffer, partial(getattr(agent, request.pop("do")), **request))
        finally:
            _ignore_signals()
            kernel.end_descendants()
            # Standard output may end in half a reply.
            if agent.must_restore:
                _answer(sys.stderr.buffer, agent.restore)


if __name__ == "__main__":
    main()
