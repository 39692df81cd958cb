"""Which calls are taken, and which of them work at any moment, so that one caller's burst does not stop the others."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hetopt.errors import Unavailable
from hetoptd.server.scheduling.priority import yield_to_launches
from hetoptd.server.scheduling.queues import KeyedSemaphore

# Permits per caller. Plans have their own, so that a caller's uploads and reports never delay its launches.
_PLANS_AT_ONCE, _OTHERS_AT_ONCE = 4, 2


class Admission:
    def __init__(self, calls: int) -> None:
        self.in_hand = 0
        self._calls = calls
        self._by_caller: Counter[str] = Counter()
        self._plans, self._others = KeyedSemaphore(_PLANS_AT_ONCE), KeyedSemaphore(_OTHERS_AT_ONCE)
        self._lock = threading.Lock()

    @contextmanager
    def admit(self, caller: str) -> Iterator[None]:
        """Refuse a call if its caller already has as many open as the daemon still has room for.

        With a limit of 900, one caller can hold 450 and two can hold 300 each, so there is always room for another.
        """
        with self._lock:
            if (own := self._by_caller[caller]) >= self._calls - self.in_hand:
                raise Unavailable(
                    f"the daemon is busy with {own:,} calls of {caller}; try again shortly, or raise limits.calls"
                )
            self._by_caller[caller] += 1
            self.in_hand += 1
        try:
            yield
        finally:
            with self._lock:
                self.in_hand -= 1
                self._by_caller[caller] -= 1
                if not self._by_caller[caller]:
                    del self._by_caller[caller]

    @contextmanager
    def permit(self, caller: str, check: Callable[[], None], *, is_prompt: bool) -> Iterator[None]:
        with (self._plans if is_prompt else self._others).hold_for_call(caller, check) as has_waited:
            if has_waited:
                yield_to_launches()
            yield
