"""Letting launches through while long work goes on.

All threads share one interpreter, and a launch lets go of it some hundred times. Each time it must queue again behind
every thread that is busy in Python, and so takes ten times as long in a crowd. Python has no priorities, so long work
helps by itself, at the points where it looks whether its caller has left:

- For its first moments a new launch has priority, and long work sleeps until it is done.
- Long solves and builds take turns, in short slices. Those in the C kernel leave one core free for everything else,
  and those in plain Python run one at a time, which is all that they could anyway.
"""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from hetoptd.server.scheduling.queues import KeyedSemaphore

_PRIORITY_S = 0.1
# Work runs at least this long between two pauses, so that a stream of launches slows it but cannot stop it.
_SLICE_S = 0.01

# For each launch that has priority: the event that is set when it is done, and the time at which its priority ends.
# Like the interpreter that they share out, these belong to the whole process.
_LAUNCHES: dict[threading.Event, float] = {}
_IN_PYTHON, _IN_KERNEL = KeyedSemaphore(1), KeyedSemaphore(max(len(os.sched_getaffinity(0)) - 1, 1))


class _Thread(threading.local):
    runs_until = 0.0
    is_launching = False


_THREAD = _Thread()


@contextmanager
def launch_priority() -> Iterator[None]:
    """Make long work sleep during the block, or during its first moments. Inside another such block, do nothing."""
    if _THREAD.is_launching:
        yield
        return
    done, _THREAD.is_launching = threading.Event(), True
    _LAUNCHES[done] = _THREAD.runs_until = time.monotonic() + _PRIORITY_S
    try:
        yield
    finally:
        del _LAUNCHES[done]
        _THREAD.runs_until, _THREAD.is_launching = 0.0, False
        done.set()


def yield_to_launches() -> None:
    """Sleep until the launches that have priority now are done. Hold no lock that they need."""
    if _LAUNCHES and time.monotonic() >= _THREAD.runs_until:
        for done, until in _LAUNCHES.copy().items():
            done.wait(max(until - time.monotonic(), 0))
        _THREAD.runs_until = time.monotonic() + _SLICE_S


@contextmanager
def time_sliced(cancelled: Callable[[], bool], *, in_python: bool) -> Iterator[Callable[[], bool]]:
    """Around a solve. Yields what the solver is to ask in place of `cancelled`."""
    semaphore: KeyedSemaphore | None = _IN_KERNEL
    if in_python:
        semaphore = _IN_PYTHON
    elif _THREAD.is_launching:
        semaphore = None  # a launch never queues for the kernel
    slice_ends = max(time.monotonic() + _SLICE_S, _THREAD.runs_until)

    def pause_and_ask() -> bool:
        nonlocal slice_ends
        if semaphore is not None and time.monotonic() >= slice_ends:
            permit.close()
            permit.enter_context(semaphore.hold(None))
            slice_ends = time.monotonic() + _SLICE_S
        yield_to_launches()
        return cancelled()

    with ExitStack() as permit:
        yield pause_and_ask
