"""Which calls are taken, and which of them work at any moment, so that no caller's crowd stops the others."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hetopt.errors import Unavailable
from hetoptd.server.scheduling.priority import give_way
from hetoptd.server.scheduling.queues import Turns

# Per caller. The second lane is for all but plans, so that a caller's uploads and reports never delay its launches.
_PLANS_AT_ONCE, _OTHERS_AT_ONCE = 4, 2


class Admission:
    def __init__(self, calls: int) -> None:
        self.in_hand = 0
        self._calls = calls
        self._by_caller: Counter[str] = Counter()
        self._plans, self._others = Turns(_PLANS_AT_ONCE), Turns(_OTHERS_AT_ONCE)
        self._lock = threading.Lock()

    @contextmanager
    def admit(self, caller: str) -> Iterator[None]:
        """A caller may have no more calls in hand than there are places left.

        So one gets half of all places, two get a third each, and some are always left for the next.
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
    def turn(self, caller: str, check: Callable[[], None], *, is_prompt: bool) -> Iterator[None]:
        with (self._plans if is_prompt else self._others).work(caller, check) as is_in_a_crowd:
            if is_in_a_crowd:
                give_way()
            yield
