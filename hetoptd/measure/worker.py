"""The campaign's end of one processor's agent."""

import ctypes
import json
import math
import os
import select
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from hetopt.errors import BadInput
from hetopt.host import templates
from hetopt.meters import MeterError, TooCoarse
from hetoptd.measure import agent
from hetoptd.measure.kernel import GRACE_S, last_line
from hetoptd.measure.spec import GridPoint, Processor

_PR_SET_PDEATHSIG = 1
_ERRORS = {"TooCoarse": TooCoarse, "MeterError": MeterError, "NotYet": MeterError}


class OutOfTime(Exception):
    """A worker's deadline has passed while its reply was awaited."""


@dataclass(frozen=True)
class KernelRun:
    """One run of a kernel. `time_s` and `energy_j` are what it reported itself; `failure` is empty on success."""

    wall_s: float
    failure: str
    timed_out: bool
    time_s: float | None
    energy_j: float | None


class Worker:
    """Starts the agent, here or through the processor's launcher. Each request gets one reply, in order.

    A local agent keeps its result files in `scratch`, and holds `lock` open until it has cleaned up.
    `warn` hears what `apply_setting` and `restore` print, and of a setting that is left on.
    """

    def __init__(
        self,
        name: str,
        processor: Processor,
        timeout_s: float | None,
        scratch: Path,
        lock: int,
        warn: Callable[[str], None] = lambda _: None,
        *,
        hides_gpus: bool = False,
    ) -> None:
        self.name = name
        self.processor = processor
        self.deadline_s = math.inf
        """On the monotonic clock. Restoring is never cut short by it."""
        self._timeout_s = timeout_s
        self._setting: str | None = None
        """The last that was asked for, whether or not applying it worked. None again once `restore` has been tried."""
        # A setting is applied again at each size, and most likely prints the same.
        self._warn_once = cache(warn)
        self.failed_to_restore = False
        self._received = b""
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        words = [*processor.launcher, sys.executable, "-P", "-m", agent.__name__]
        prctl = ctypes.CDLL(None).prctl
        try:
            self._process = subprocess.Popen(
                words,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._errors,
                bufsize=0,
                pass_fds=[lock],
                # Ctrl-C must reach the campaign alone, or it would look like a kernel that failed.
                start_new_session=True,
                # An srun that is still in the queue does not notice its input end.
                preexec_fn=lambda: prctl(_PR_SET_PDEATHSIG, int(agent.STOP_SIGNAL), 0, 0, 0),
            )
        except OSError as error:
            self._errors.close()
            raise BadInput(f"{name}: cannot run {words[0]}: {error.strerror}; check the launcher") from None
        assert self._process.stdin and self._process.stdout
        self._input, self._output = self._process.stdin, self._process.stdout
        self._started = False
        here = None if processor.launcher else str(scratch.absolute())
        self.send(
            "greet", folder=str(Path.cwd()), scratch=here, cpus=processor.cpus, gpu=processor.gpu, hides_gpus=hides_gpus
        )

    @property
    def last_error_line(self) -> str:
        return last_line(self._errors, skipping=agent.MARK)

    def fileno(self) -> int:
        return self._output.fileno()

    def send(self, do: str, **arguments: object) -> None:
        # If the agent is gone, the wait for its reply says why.
        with suppress(BrokenPipeError):
            self._input.write(json.dumps({"do": do, **arguments}, default=str).encode() + b"\n")

    def receive(self) -> Any:
        reply = self._next_reply()
        if "error" in reply:
            raise _ERRORS.get(reply["kind"], BadInput)(f"{self.name}: {reply['error']}")
        return reply["result"]

    def _next_reply(self) -> Any:
        answering([self])
        line, _, self._received = self._received.partition(agent.MARK)[2].partition(b"\n")
        self._started = True
        return json.loads(line)

    def ask(self, do: str, **arguments: object) -> Any:
        self.send(do, **arguments)
        return self.receive()

    def prepare(self, point: GridPoint) -> None:
        """Put the point's setting into force, outside any measurement."""
        processor = self.processor
        if processor.control is not None and point.setting != self._setting:
            self._setting = point.setting
            self.ask("control", description=processor.control, setting=point.setting)
        if processor.apply_setting is not None and point.setting != self._setting:
            restore = processor.restore and self._command(processor.restore, point)["words"]
            self._setting = point.setting
            if printed := self.ask("apply", **self._command(processor.apply_setting, point), restore=restore):
                self._warn_once(f"{self.name}: apply_setting for {point.setting!r} printed: {printed}")

    def restore(self) -> bool:
        """Undo the last setting, if there is a command for that. False if the command is not known to have worked."""
        if self._setting is None or not self.processor.restores:
            return True
        self.deadline_s = math.inf
        self.send("restore")
        try:
            reply = self._next_reply()
        except BadInput:
            return False  # the agent is gone, and `close` tells what it last did
        self._tell_of_restoring(reply)
        return "error" not in reply

    def start_kernel(self, point: GridPoint) -> None:
        self.send("run", **self._command(self.processor.command, point))

    def outcome(self) -> KernelRun:
        return KernelRun(**self.receive())

    def dismiss(self) -> None:
        """Tell the agent to end its kernel and leave."""
        self._input.close()
        if not self._started:
            self._process.send_signal(agent.STOP_SIGNAL)

    def close(self) -> None:
        self.dismiss()
        try:
            self._process.wait(2 * GRACE_S + agent.RESTORE_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            self._process.terminate()
        if self._setting is not None:
            self._tell_of_restoring(self._reply_at_exit())
        self._output.close()
        self._errors.close()

    def _reply_at_exit(self) -> Any:
        """An agent that is dismissed with a setting in force restores unasked, and answers on standard error."""
        if not self.processor.restores:
            return {"error": "there is no restore"}
        self._errors.seek(0)
        try:
            return json.loads(self._errors.read().partition(agent.MARK)[2].partition(b"\n")[0])
        except ValueError:
            return {"error": "restore was not seen to finish"}

    def _tell_of_restoring(self, reply: Mapping[str, str]) -> None:
        if "error" in reply:
            self.failed_to_restore = self.processor.restores
            self._warn_once(f"{self.name} may be left at the setting {self._setting!r}, since {reply['error']}")
        elif reply["result"]:
            self._warn_once(f"{self.name}: restore printed: {reply['result']}")
        self._setting = None

    def _command(self, command: str | list[str], point: GridPoint) -> dict[str, object]:
        values = templates.variables(self.name, point.size, point.setting)
        env = templates.environment(self.processor.env, values)
        return {"words": templates.words(command, values), "env": env, "timeout_s": self._timeout_s}

    def has_reply(self) -> bool:
        return b"\n" in self._received.partition(agent.MARK)[2]

    def read(self) -> None:
        if not (more := os.read(self.fileno(), 65536)):
            status = self._process.wait()
            what = "the process that runs its kernel ended" if self._started else "cannot start on its node"
            remedy = "run the same command to resume" if self._started else "check the launcher"
            raise BadInput(f"{self.name}: {what} ({self._cause() or f'status {status}'}); {remedy}")
        self._received += more

    def _cause(self) -> str:
        """srun's last line only says that a task failed, and the first often says why."""
        first = os.pread(self._errors.fileno(), 200, 0).decode(errors="replace").partition("\n")[0]
        return self.last_error_line if first in ("", self.last_error_line) else f"{first} ... {self.last_error_line}"


def answering(workers: Collection[Worker], timeout_s: float | None = None) -> Worker | None:
    """Wait for a worker that has a reply, or return None after a silence of `timeout_s`. Raises `OutOfTime`."""
    while not (ready := [worker for worker in workers if worker.has_reply()]):
        left_s = max(min(worker.deadline_s for worker in workers) - time.monotonic(), 0.0)
        wait_s = left_s if timeout_s is None else min(timeout_s, left_s)
        if not (readable := select.select(list(workers), [], [], wait_s if wait_s < math.inf else None)[0]):
            if wait_s == left_s:
                raise OutOfTime
            return None
        for worker in readable:
            worker.read()
    return ready[0]
