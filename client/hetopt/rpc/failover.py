"""Which replica a call tries next, and when. This only decides; the blocking and the asyncio client do the sending.

A replica that refuses or drops a call is left at once. One that is silent may be solving, or may be gone with its
host, so after a while it is sent a health check. If that fails too, the call also goes to the next replica, and the
first answer wins. The silent one is not given up, since in a crowd it may be merely slow.

A call that must not be sent twice, such as an upload, starts with the health checks, and goes only to the first
replica that passes.
"""

import math
import random
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

# Not the module's own generator, which the ranks of a job may all have seeded alike.
_RANDOM = random.SystemRandom()
RETRY_PAUSE_S, _LONGEST_PAUSE_S = 0.05, 1.0
_LONGEST_SILENCE_S = 2.0


def pauses(deadline: float) -> Iterator[float]:
    """The waits between tries, for as long as there is time. They grow and differ, so that a crowd thins out."""
    pause_s = RETRY_PAUSE_S
    while (left_s := deadline - time.monotonic()) > 2 * RETRY_PAUSE_S:
        yield min(pause_s, left_s / 2) * _RANDOM.uniform(0.5, 1.0)
        pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)


def any_of(count: int) -> int:
    """Where a new client starts, so that the nodes of a step spread over the replicas."""
    return _RANDOM.randrange(count)


@dataclass(frozen=True, eq=False)
class Attempt:
    replica: int
    is_check: bool
    """A health check, and not the call itself."""
    timeout_s: float


class Failover:
    """One call's course. Start what `due` returns, wait for at most `pause_s`, and tell how each attempt ended."""

    def __init__(self, count: int, first: int, timeout_s: float, *, repeatable: bool, retry: bool) -> None:
        self._order = [(first + step) % count for step in range(count)]
        self._deadline = time.monotonic() + timeout_s
        # Each replica gets an equal part of the time, of which half is for the health check.
        self._patience_s = min(timeout_s / count, _LONGEST_SILENCE_S) / 2
        self._repeatable = repeatable
        self._pauses = pauses(self._deadline) if retry else iter(())
        self._untried = deque(self._order)
        self._calling: set[int] = set()
        self._current: int | None = None
        self._check: Attempt | None = None
        self._due_at = -math.inf

    @property
    def is_over(self) -> bool:
        """Nothing is under way, and nothing is left to try."""
        return not self._calling and self._check is None and self._due_at == math.inf

    def pause_s(self) -> float | None:
        """None: until an attempt ends."""
        return None if self._due_at == math.inf else max(self._due_at - time.monotonic(), 0)

    def due(self) -> Attempt | None:
        now = time.monotonic()
        if now < self._due_at:
            return None
        self._due_at, left_s = math.inf, max(self._deadline - now, 0)
        if self._current is None:
            self._current = self._untried.popleft()
            wants_check = not self._repeatable
        else:
            wants_check = self._current in self._calling
        if wants_check:
            self._check = Attempt(self._current, True, min(self._patience_s * (1 if self._repeatable else 2), left_s))
            return self._check
        self._calling.add(self._current)
        if self._repeatable:
            self._due_at = now + self._patience_s
        return Attempt(self._current, False, left_s)

    def checked(self, check: Attempt, *, is_serving: bool) -> None:
        if check is not self._check:  # the call that it was about has ended meanwhile
            return
        self._check = None
        if not is_serving:
            self._move_on()
        else:
            self._due_at = time.monotonic() + (2 * self._patience_s if self._repeatable else 0)

    def lost(self, call: Attempt) -> None:
        """The call failed in a way that another replica, or a later try, might not."""
        self._calling.remove(call.replica)
        is_stalled = self._current is None and self._due_at == math.inf
        if self._repeatable and (call.replica == self._current or is_stalled):
            self._move_on()

    def _move_on(self) -> None:
        self._current, self._check, self._due_at = None, None, time.monotonic()
        if self._untried:
            return
        free = [replica for replica in self._order if replica not in self._calling]
        if free and (pause_s := next(self._pauses, None)) is not None:
            self._untried.extend(free)
            self._due_at += pause_s
        else:
            self._due_at = math.inf
