"""The campaign's end of one processor's agent."""

import ctypes
import json
import os
import select
import subprocess
import sys
import tempfile
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hetopt.errors import BadInput
from hetopt.meters import MeterError, TooCoarse
from hetoptd.measure import agent, templates
from hetoptd.measure.kernel import GRACE_S, last_line
from hetoptd.measure.spec import Point, Processor

_PR_SET_PDEATHSIG = 1
_ERRORS = {"TooCoarse": TooCoarse, "MeterError": MeterError, "NotYet": MeterError}


@dataclass(frozen=True)
class Outcome:
    """One run of a kernel. `time_s` and `energy_j` are what it reported itself; `failure` is empty on success."""

    wall_s: float
    failure: str
    timed_out: bool
    time_s: float | None
    energy_j: float | None


class Worker:
    """Starts the agent, here or through the processor's launcher. Each request gets one reply, in order.

    A local agent keeps its result files in `scratch`, and holds `lock` open until it has cleaned up.
    """

    def __init__(self, name: str, processor: Processor, timeout_s: float | None, scratch: Path, lock: int) -> None:
        self.name = name
        self.processor = processor
        self._timeout_s = timeout_s
        self._setting: str | None = None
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
        self.send("greet", folder=str(Path.cwd()), scratch=here, cpus=processor.cpus)

    @property
    def last_words(self) -> str:
        return last_line(self._errors)

    def fileno(self) -> int:
        return self._output.fileno()

    def send(self, do: str, **arguments: object) -> None:
        # If the agent is gone, the wait for its reply says why.
        with suppress(BrokenPipeError):
            self._input.write(json.dumps({"do": do, **arguments}, default=str).encode() + b"\n")

    def receive(self) -> Any:
        answering([self])
        line, _, self._received = self._received.partition(agent.MARK)[2].partition(b"\n")
        self._started = True
        reply = json.loads(line)
        if "error" in reply:
            raise _ERRORS.get(reply["kind"], BadInput)(f"{self.name}: {reply['error']}")
        return reply["result"]

    def ask(self, do: str, **arguments: object) -> Any:
        self.send(do, **arguments)
        return self.receive()

    def prepare(self, point: Point) -> None:
        """Put the point's setting into force, outside any measurement."""
        processor = self.processor
        if processor.apply_setting is not None and point.setting != self._setting:
            restore = processor.restore and self._command(processor.restore, point)["words"]
            self.ask("apply", **self._command(processor.apply_setting, point), restore=restore)
            self._setting = point.setting

    def start_kernel(self, point: Point) -> None:
        self.send("run", **self._command(self.processor.command, point))

    def outcome(self) -> Outcome:
        return Outcome(**self.receive())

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
        self._output.close()
        self._errors.close()

    def _command(self, command: str | list[str], point: Point) -> dict[str, object]:
        values = templates.variables(self.name, point.size, point.setting)
        env = {name: templates.fill(value, values) for name, value in self.processor.env.items()}
        return {"words": templates.words(command, values), "env": env | values, "timeout_s": self._timeout_s}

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
        return self.last_words if first in ("", self.last_words) else f"{first} ... {self.last_words}"


def answering(workers: Collection[Worker], timeout_s: float | None = None) -> Worker | None:
    """Wait for a worker that has a reply, or return None after a silence of `timeout_s`."""
    while not (ready := [worker for worker in workers if worker.has_reply()]):
        if not (readable := select.select(list(workers), [], [], timeout_s)[0]):
            return None
        for worker in readable:
            worker.read()
    return ready[0]
