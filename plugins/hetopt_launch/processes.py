"""Starting programs, passing signals on to them, and getting their exit status."""

import os
import signal
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple, Self

from hetopt.errors import HetoptError
from hetopt.host import proc

_PASSED_ON = (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2)
_FROM_KEYS = (signal.SIGINT, signal.SIGQUIT)
# After one rank fails, the others get this long to end by themselves, and as long again after SIGTERM.
GRACE_S = 5.0
_TICK_S = 0.5
_SENT_BY_KERNEL = 0x80
_PR_SET_PDEATHSIG = 1


class CannotStart(HetoptError):
    """The exit statuses are a shell's."""

    def __init__(self, program: str, error: OSError) -> None:
        super().__init__(f"cannot run {program}: {error.strerror}; check its path, and that it is executable")
        self.exit_status = 127 if isinstance(error, FileNotFoundError) else 126


class Ending(NamedTuple):
    child: int
    """Counted in the order of starting."""
    status: int
    """128 + N after signal N."""
    started_at: float
    wall_time_s: float


class Children:
    """While this is entered, signals are for the children and do not end this process.

    Children stay in this process group, so what a terminal or launcher sends to the group reaches them directly. It
    must not be passed on as well: to srun and mpirun a second Ctrl-C means something else than the first.
    """

    def __init__(self, *, whole_tree: bool, signals_group: int | None = None) -> None:
        """`whole_tree` signals the children's descendants too. Process `signals_group` is such a launcher."""
        self._whole_tree = whole_tree
        self._signals_group = signals_group
        self._running: dict[int, tuple[subprocess.Popen[bytes], int, float, float]] = {}
        self._endings: list[Ending] = []
        self._started = 0
        # Signals that came outside `wait`, or to another thread, each with the first child that it has not reached.
        self._caught: list[tuple[int, int]] = []

    def __enter__(self) -> Self:
        # What nohup made this process ignore stays ignored, for the children too.
        self._signals = [number for number in _PASSED_ON if signal.getsignal(number) is not signal.SIG_IGN]
        self._handlers = [signal.signal(number, self._catch) for number in self._signals]
        return self

    def _catch(self, number: int, _: object) -> None:
        """A handler is not told who sent the signal. If a terminal or the launcher could have, assume that it did."""
        from_terminal = number in _FROM_KEYS and _is_in_foreground()
        self._caught.append((number, self._started if from_terminal or self._signals_group else 0))

    def __exit__(self, *_: object) -> None:
        if self._running:
            self._send(signal.SIGKILL)
            self.wait()
        for number, handler in zip(self._signals, self._handlers, strict=True):
            signal.signal(number, handler)

    def start(
        self, words: Sequence[str], env: Mapping[str, str], *, reads_input: bool = True, ends_with_us: bool = False
    ) -> None:
        """With `ends_with_us`, the child gets SIGTERM if this process is killed."""
        stdin = None if reads_input else subprocess.DEVNULL
        clocks = time.time(), time.monotonic()
        self._started += 1
        try:
            # MPICH hands its ranks an open socket.
            process = subprocess.Popen(
                words, env=env, stdin=stdin, close_fds=False, preexec_fn=_tie() if ends_with_us else None
            )
        except OSError as error:
            raise CannotStart(words[0], error) from None
        self._running[process.pid] = (process, self._started - 1, *clocks)
        self._reap()

    def wait(self) -> list[Ending]:
        """Return how they all ended, the earliest first."""
        awaited = {*self._signals, signal.SIGCHLD, signal.SIGALRM}
        escalation = [signal.SIGTERM, signal.SIGKILL]
        deadline = None
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, awaited)
        # Ticks notice the deadline, and a signal that went to another thread. sigtimedwait would be simpler, but after
        # Ctrl-Z and fg, Python 3.11's returns a signal that never came.
        signal.signal(signal.SIGALRM, lambda *_: None)
        signal.setitimer(signal.ITIMER_REAL, _TICK_S, _TICK_S)
        try:
            while self._reap():
                while self._caught:
                    self._send(*self._caught.pop(0))
                if deadline is None and any(ending.status for ending in self._endings):
                    deadline = time.monotonic() + GRACE_S
                if deadline is not None and escalation and time.monotonic() > deadline:
                    self._send(escalation.pop(0))
                    deadline += GRACE_S
                got = signal.sigwaitinfo(awaited)
                from_terminal = got.si_code == _SENT_BY_KERNEL
                if got.si_signo in self._signals and not from_terminal and got.si_pid != self._signals_group:
                    self._send(got.si_signo)
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        return self._endings

    def _reap(self) -> bool:
        """Note the children that have ended, and return whether any still runs."""
        while self._running and (ended := os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)):
            if ended.si_pid not in self._running:
                # One inherited from the shell that this process replaced, or a meter's command.
                with suppress(ChildProcessError):
                    os.waitpid(ended.si_pid, 0)
                continue
            process, index, started_at, clock = self._running.pop(ended.si_pid)
            code = process.wait()
            self._endings.append(Ending(index, code if code >= 0 else 128 - code, started_at, time.monotonic() - clock))
        return bool(self._running)

    def _send(self, number: int, first_child: int = 0) -> None:
        pids = [pid for pid, (_, index, _, _) in self._running.items() if index >= first_child]
        for pid in [*pids, *proc.descendants(pids)] if self._whole_tree else pids:
            with suppress(ProcessLookupError, PermissionError):
                os.kill(pid, number)


def _tie() -> Callable[[], None]:
    import ctypes

    prctl, parent = ctypes.CDLL(None).prctl, os.getpid()

    def in_child() -> None:
        prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM), 0, 0, 0)
        if os.getppid() != parent:
            os._exit(128 + signal.SIGTERM)

    return in_child


def _is_in_foreground() -> bool:
    """Whether this process has a terminal, whose keys signal its group."""
    status = proc.status_of(os.getpid())
    return status is not None and status.foreground_group == os.getpgrp()
