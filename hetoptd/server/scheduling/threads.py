"""The threads that serve one listener's calls.

A fixed number would let a crowd that waits for one thing take them all. A thread for every call as it arrives would
let a burst wake thousands at once, which then do little but fight over the interpreter. So only a few threads at a
time authenticate their calls. From there on `admission` knows the caller, and decides whether the thread works or
sleeps. The next call is then authenticated, on a new thread if none is idle.
"""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias

_Task: TypeAlias = tuple[Future[Any], Callable[[], Any]]

_AUTHENTICATING_AT_ONCE = 4
_IDLE_S = 60.0


class _Authenticating(threading.local):
    threads: "CallThreads | None" = None


_AUTHENTICATING = _Authenticating()


def end_authentication() -> None:
    """Call this once the caller is known, or before a long wait to know. It does nothing the second time."""
    threads, _AUTHENTICATING.threads = _AUTHENTICATING.threads, None
    if threads is not None:
        threads.note_authenticated()


class CallThreads(Executor):
    def __init__(self) -> None:
        self._arrived: deque[_Task] = deque()
        self._idle: list[SimpleQueue[_Task]] = []
        """A mailbox for each idle thread. The last is used first, so that those left by a burst can end."""
        self._authenticating = self._unfinished = 0
        self._changed = threading.Condition(threading.Lock())

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        with self._changed:
            self._arrived.append((future, lambda: fn(*args, **kwargs)))
            self._unfinished += 1
        self._start_next()
        return future

    def note_authenticated(self) -> None:
        with self._changed:
            self._authenticating -= 1
        self._start_next()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Wait for the open calls. The server must have stopped."""
        with self._changed:
            self._changed.wait_for(lambda: not self._unfinished)

    def _start_next(self) -> None:
        with self._changed:
            if not self._arrived or self._authenticating >= _AUTHENTICATING_AT_ONCE:
                return
            self._authenticating += 1
            task = self._arrived.popleft()
            if self._idle:
                self._idle.pop().put(task)
                return
        mailbox: SimpleQueue[_Task] = SimpleQueue()
        mailbox.put(task)
        try:
            threading.Thread(target=self._serve, args=[mailbox], name="call", daemon=True).start()
        except RuntimeError:  # The system allows no more. The call waits for a thread to finish.
            with self._changed:
                self._authenticating -= 1
                self._arrived.appendleft(task)

    def _serve(self, mailbox: SimpleQueue[_Task]) -> None:
        while True:
            try:
                self._run(*mailbox.get(timeout=_IDLE_S))
            except Empty:
                with self._changed:
                    if mailbox.empty():
                        self._idle.remove(mailbox)
                        return
                continue
            with self._changed:
                self._idle.append(mailbox)
                self._unfinished -= 1
                self._changed.notify_all()
            self._start_next()

    def _run(self, future: Future[Any], work: Callable[[], Any]) -> None:
        _AUTHENTICATING.threads = self
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)
        finally:
            end_authentication()
