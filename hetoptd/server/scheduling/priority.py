"""Letting launches through while long work goes on.

All threads share one interpreter, and a launch lets go of it some hundred times. Each time it must queue again behind
every thread that is busy in Python, and so takes ten times as long in a crowd. Python has no priorities, so long work
helps by itself, at the points where it looks whether its caller has left:

- For its first moments a new launch has right of way, and long work sleeps until it is done.
- Long solves and builds take turns, in short slices. Those in the C kernel leave one core free for everything else,
  and those in plain Python run one at a time, which is all that they could anyway.
"""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from hetoptd.server.scheduling.queues import Turns

_RIGHT_OF_WAY_S = 0.1
# Work runs at least this long between two pauses, so that a stream of launches slows it but cannot stop it.
_SLICE_S = 0.01

# Those of launches that have right of way, with the time at which that ends. The interpreter is the process's, and so
# are these.
_LAUNCHES: dict[threading.Event, float] = {}
_IN_PYTHON, _IN_KERNEL = Turns(1), Turns(max(len(os.sched_getaffinity(0)) - 1, 1))


class _Thread(threading.local):
    runs_until = 0.0
    is_launching = False


_THREAD = _Thread()


@contextmanager
def right_of_way() -> Iterator[None]:
    """Inside another such block, it adds no time."""
    if _THREAD.is_launching:
        yield
        return
    done, _THREAD.is_launching = threading.Event(), True
    _LAUNCHES[done] = _THREAD.runs_until = time.monotonic() + _RIGHT_OF_WAY_S
    try:
        yield
    finally:
        del _LAUNCHES[done]
        _THREAD.runs_until, _THREAD.is_launching = 0.0, False
        done.set()


def give_way() -> None:
    """Sleep until the launches that have right of way now are done. Hold no lock that they need."""
    if _LAUNCHES and time.monotonic() >= _THREAD.runs_until:
        for done, until in _LAUNCHES.copy().items():
            done.wait(max(until - time.monotonic(), 0))
        _THREAD.runs_until = time.monotonic() + _SLICE_S


@contextmanager
def paced(cancelled: Callable[[], bool], *, in_python: bool) -> Iterator[Callable[[], bool]]:
    """Around a solve. Yields what the solver is to ask in place of `cancelled`."""
    turns = _IN_PYTHON if in_python else None if _THREAD.is_launching else _IN_KERNEL
    slice_ends = max(time.monotonic() + _SLICE_S, _THREAD.runs_until)

    def pause_and_ask() -> bool:
        nonlocal slice_ends
        if turns is not None and time.monotonic() >= slice_ends:
            turn.close()
            turn.enter_context(turns.take(None))
            slice_ends = time.monotonic() + _SLICE_S
        give_way()
        return cancelled()

    with ExitStack() as turn:
        yield pause_and_ask
