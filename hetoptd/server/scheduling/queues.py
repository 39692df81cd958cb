"""Queues whose waiters leave when their call ends. `check` raises once that has happened.

Each call has a thread, and threads are cheap while they sleep. What is scarce is the interpreter, which all threads
that are awake share. So a call needs one of its caller's few permits to work (see `admission`). During a `long_wait`
it gives the permit back, which lets the caller's next call work meanwhile.
"""

import threading
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from hetopt.errors import Unavailable

# For a thread that serves no call, and so is not woken at its end.
_CHECK_EVERY_S = 0.05


class _CurrentCall(threading.local):
    permit: "tuple[KeyedSemaphore, Hashable] | None" = None
    at_end: Callable[[Callable[[], None]], object] | None = None


_CURRENT_CALL = _CurrentCall()


@contextmanager
def serving_call(at_end: Callable[[Callable[[], None]], object]) -> Iterator[None]:
    """This thread serves a call. `at_end` takes a function, which it has called once the call has ended."""
    _CURRENT_CALL.at_end = at_end
    try:
        yield
    finally:
        _CURRENT_CALL.at_end = None


class Wakeup:
    """An event for one waiter. The end of its call wakes it too, since thousands could not each poll for that."""

    def __init__(self) -> None:
        self.is_set = False
        self._woken = threading.Event()

    def set(self) -> None:
        self.is_set = True
        self._woken.set()

    def wait(self, check: Callable[[], object] | None) -> None:
        at_end = _CURRENT_CALL.at_end
        if check and at_end and not self.is_set:
            at_end(self._woken.set)
        while not self.is_set:
            if check:
                check()
            self._woken.wait(_CHECK_EVERY_S if check and not at_end else None)


@contextmanager
def long_wait() -> Iterator[None]:
    """Give the call's permit back for the block. Afterwards it goes on at once, even if that exceeds the permits."""
    permit, _CURRENT_CALL.permit = _CURRENT_CALL.permit, None
    if permit is None:
        yield
        return
    semaphore, key = permit
    semaphore.release(key)
    try:
        yield
    finally:
        semaphore.acquire_at_once(key)
        _CURRENT_CALL.permit = permit


@dataclass
class _Permits:
    held: int = 0
    waiting: deque[Wakeup] = field(default_factory=deque)


class KeyedSemaphore:
    """A semaphore for each key, with `permits` permits. Waiters get them in the order in which they came."""

    def __init__(self, permits: int = 1) -> None:
        self._limit = permits
        self._by_key: dict[Hashable, _Permits] = {}
        self._lock = threading.Lock()

    @contextmanager
    def hold(self, key: Hashable, check: Callable[[], object] | None = None) -> Iterator[bool]:
        """Hold one of the key's permits for the block. Yields whether there was a wait."""
        waited = self._acquire(key, check)
        try:
            yield waited
        finally:
            self.release(key)

    @contextmanager
    def hold_for_call(self, key: Hashable, check: Callable[[], object]) -> Iterator[bool]:
        """Like `hold`, for the permit that a call needs to work, and that `long_wait` gives back."""
        with self.hold(key, check) as waited:
            _CURRENT_CALL.permit = self, key
            try:
                yield waited
            finally:
                _CURRENT_CALL.permit = None

    def _acquire(self, key: Hashable, check: Callable[[], object] | None) -> bool:
        with self._lock:
            permits = self._by_key.get(key) or self._by_key.setdefault(key, _Permits())
            if permits.held < self._limit:
                permits.held += 1
                return False
            permits.waiting.append(granted := Wakeup())
        try:
            with long_wait():
                granted.wait(check)
        except BaseException:
            with self._lock:
                if not granted.is_set:
                    permits.waiting.remove(granted)
                    raise
            self.release(key)
            raise
        return True

    def acquire_at_once(self, key: Hashable) -> None:
        with self._lock:
            self._by_key.setdefault(key, _Permits()).held += 1

    def release(self, key: Hashable) -> None:
        with self._lock:
            permits = self._by_key[key]
            if permits.waiting and permits.held <= self._limit:
                permits.waiting.popleft().set()
                return
            permits.held -= 1
            if not permits.held:
                del self._by_key[key]


@dataclass(eq=False)
class _Request:
    caller: str
    is_launch: bool
    decided: Wakeup = field(default_factory=Wakeup)
    is_refused: bool = False


class SolveQueue:
    """Who gets to solve next. A solve can take minutes and cannot be interrupted, so order alone is not enough.

    - When a solve ends, a launch starts before anything else, and then the caller who has the fewest running.
    - When `at_once` are running, a few spare ones keep a launch, or a caller who has none, from waiting at all.
    - When the queue is full, a newcomer takes the place of the last request of the caller who has the most in it.
    """

    def __init__(self, at_once: int, max_waiting: int, spare: int = 0) -> None:
        self._at_once, self._max_waiting, self._spare = at_once, max_waiting, spare
        self._running: list[_Request] = []
        self._waiting: list[_Request] = []
        self._lock = threading.Lock()

    @property
    def running(self) -> int:
        return len(self._running)

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    @contextmanager
    def take(self, check: Callable[[], object], caller: str = "", *, is_launch: bool = False) -> Iterator[bool]:
        """Yields whether the caller had to wait in the queue."""
        request = _Request(caller, is_launch)
        with self._lock:
            self._waiting.append(request)
            self._start_what_can()
            if len(self._waiting) > self._max_waiting:
                self._refuse_one()
            queued = not request.decided.is_set
        try:
            with long_wait():
                request.decided.wait(check)
                if request.is_refused:
                    raise Unavailable(
                        f"the daemon is busy with {self.running} solves and {self.waiting} more wait; try again "
                        "shortly, or raise limits.solves or limits.queued_solves"
                    )
                yield queued
        finally:
            with self._lock:
                if not request.is_refused:
                    (self._running if request.decided.is_set else self._waiting).remove(request)
                    self._start_what_can()

    def _start_what_can(self) -> None:
        while len(self._running) < self._at_once + self._spare:
            held = Counter(request.caller for request in self._running)
            launching = {request.caller for request in self._running if request.is_launch}
            if not (ready := [request for request in self._waiting if self._has_room(request, held, launching)]):
                return
            first = min(ready, key=lambda request: (not request.is_launch, held[request.caller]))
            self._waiting.remove(first)
            self._running.append(first)
            first.decided.set()

    def _has_room(self, request: _Request, held: Counter[str], launching: set[str]) -> bool:
        spares_in_use = len(self._running) - self._at_once
        if spares_in_use < 0:
            return True
        if request.is_launch:
            return request.caller not in launching
        return spares_in_use < self._spare // 2 and request.caller not in held

    def _refuse_one(self) -> None:
        waiting = Counter(request.caller for request in self._waiting)
        last = max(reversed(self._waiting), key=lambda request: (waiting[request.caller], not request.is_launch))
        self._waiting.remove(last)
        last.is_refused = True
        last.decided.set()
