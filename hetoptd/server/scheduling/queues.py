"""Queues whose waiters leave when their call ends. `check` raises once that has happened.

Each call has a thread, and threads are cheap while they sleep. What is scarce is the interpreter, which all threads
that are awake share. So a caller's calls work only a few at a time (see `admission`), and one that has to wait for
something steps `aside`, which lets the caller's next call work meanwhile.
"""

import threading
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from hetopt.errors import Unavailable

# For a thread that serves no call, and so is not woken at its end.
_CHECK_EVERY_S = 0.05


class _Working(threading.local):
    turn: "tuple[Turns, Hashable] | None" = None
    at_end: Callable[[Callable[[], None]], object] | None = None


_WORKING = _Working()


@contextmanager
def serving(at_end: Callable[[Callable[[], None]], object]) -> Iterator[None]:
    """This thread serves a call. `at_end` takes a function, which it has called once the call has ended."""
    _WORKING.at_end = at_end
    try:
        yield
    finally:
        _WORKING.at_end = None


class Signal:
    """An event for one waiter, who is also woken by the end of its call. Thousands could not each look up for that."""

    def __init__(self) -> None:
        self.is_set = False
        self._woken = threading.Event()

    def set(self) -> None:
        self.is_set = True
        self._woken.set()

    def wait(self, check: Callable[[], object] | None) -> None:
        at_end = _WORKING.at_end
        if check and at_end and not self.is_set:
            at_end(self._woken.set)
        while not self.is_set:
            if check:
                check()
            self._woken.wait(_CHECK_EVERY_S if check and not at_end else None)


@contextmanager
def aside() -> Iterator[None]:
    """Around a long wait. Afterwards this thread goes on at once, even if others have taken its place."""
    turn, _WORKING.turn = _WORKING.turn, None
    if turn is not None:
        turn[0].leave(turn[1])
    try:
        yield
    finally:
        if turn is not None:
            turn[0].push_in(turn[1])
        _WORKING.turn = turn


@dataclass
class _Line:
    inside: int = 0
    waiting: deque[Signal] = field(default_factory=deque)


class Turns:
    """At most `width` at a time per key, in the order in which they came."""

    def __init__(self, width: int = 1) -> None:
        self._width = width
        self._lines: dict[Hashable, _Line] = {}
        self._lock = threading.Lock()

    @contextmanager
    def take(self, key: Hashable, check: Callable[[], object] | None = None) -> Iterator[bool]:
        """Yields whether there was a wait."""
        waited = self._enter(key, check)
        try:
            yield waited
        finally:
            self.leave(key)

    @contextmanager
    def work(self, key: Hashable, check: Callable[[], object]) -> Iterator[bool]:
        """Take the turn that `aside` gives up."""
        with self.take(key, check) as waited:
            _WORKING.turn = self, key
            try:
                yield waited
            finally:
                _WORKING.turn = None

    def _enter(self, key: Hashable, check: Callable[[], object] | None) -> bool:
        with self._lock:
            line = self._lines.get(key) or self._lines.setdefault(key, _Line())
            if line.inside < self._width:
                line.inside += 1
                return False
            line.waiting.append(turn := Signal())
        try:
            with aside():
                turn.wait(check)
        except BaseException:
            with self._lock:
                if not turn.is_set:
                    line.waiting.remove(turn)
                    raise
            self.leave(key)
            raise
        return True

    def push_in(self, key: Hashable) -> None:
        with self._lock:
            self._lines.setdefault(key, _Line()).inside += 1

    def leave(self, key: Hashable) -> None:
        with self._lock:
            line = self._lines[key]
            if line.waiting and line.inside <= self._width:
                line.waiting.popleft().set()
                return
            line.inside -= 1
            if not line.inside:
                del self._lines[key]


@dataclass(eq=False)
class _Request:
    caller: str
    is_launch: bool
    decided: Signal = field(default_factory=Signal)
    turned_away: bool = False


class Slots:
    """Who gets to solve next. A solve can take minutes and cannot be interrupted, so order alone is not enough.

    - A slot that comes free goes to a launch before anything else, and then to the caller who has the fewest.
    - When all slots are taken, a few spare ones keep a launch, or a caller who has none, from waiting at all.
    - When the line is full, a newcomer takes the place of the last request of the caller who has the most in it.
    """

    def __init__(self, slots: int, queue: int, spare: int = 0) -> None:
        self._slots, self._queue, self._spare = slots, queue, spare
        self._running: list[_Request] = []
        self._line: list[_Request] = []
        self._lock = threading.Lock()

    @property
    def running(self) -> int:
        return len(self._running)

    @property
    def waiting(self) -> int:
        return len(self._line)

    @contextmanager
    def take(self, check: Callable[[], object], caller: str = "", *, is_launch: bool = False) -> Iterator[bool]:
        """Yields whether the caller had to wait in the line."""
        request = _Request(caller, is_launch)
        with self._lock:
            self._line.append(request)
            self._start_what_can()
            if len(self._line) > self._queue:
                self._turn_one_away()
            queued = not request.decided.is_set
        try:
            with aside():
                request.decided.wait(check)
                if request.turned_away:
                    raise Unavailable(
                        f"the daemon is busy with {self.running} solves and {self.waiting} more wait; try again "
                        "shortly, or raise limits.solves or limits.queued_solves"
                    )
                yield queued
        finally:
            with self._lock:
                if not request.turned_away:
                    (self._running if request.decided.is_set else self._line).remove(request)
                    self._start_what_can()

    def _start_what_can(self) -> None:
        while len(self._running) < self._slots + self._spare:
            held = Counter(request.caller for request in self._running)
            launching = {request.caller for request in self._running if request.is_launch}
            if not (ready := [request for request in self._line if self._has_room(request, held, launching)]):
                return
            first = min(ready, key=lambda request: (not request.is_launch, held[request.caller]))
            self._line.remove(first)
            self._running.append(first)
            first.decided.set()

    def _has_room(self, request: _Request, held: Counter[str], launching: set[str]) -> bool:
        spares_in_use = len(self._running) - self._slots
        if spares_in_use < 0:
            return True
        if request.is_launch:
            return request.caller not in launching
        return spares_in_use < self._spare // 2 and request.caller not in held

    def _turn_one_away(self) -> None:
        waiting = Counter(request.caller for request in self._line)
        last = max(reversed(self._line), key=lambda request: (waiting[request.caller], not request.is_launch))
        self._line.remove(last)
        last.turned_away = True
        last.decided.set()
