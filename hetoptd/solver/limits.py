"""How long, and in how much memory, the solver may work."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from hetopt.errors import Cancelled, LimitExceeded

DEADLINE, MEMORY, WORK = "the deadline", "the memory limit", "the work limit"
# What ended a call of the kernel, by its status.
STOPS = (None, DEADLINE, MEMORY, WORK)

_REMEDIES = {DEADLINE: "allow more time", MEMORY: "use fewer processors", WORK: "allow more with --timeout"}


@dataclass(frozen=True)
class Limits:
    """`deadline` is a reading of `time.monotonic`. `cancelled` is asked every few milliseconds."""

    deadline: float | None = None
    memory_bytes: int = 1 << 30
    cancelled: Callable[[], bool] | None = None

    @classmethod
    def within(cls, seconds: float | None) -> "Limits":
        return cls(None if seconds is None else time.monotonic() + seconds)

    def expired(self) -> bool:
        """Whether the deadline has passed. Raises `Cancelled` if nobody wants the answer any more."""
        if self.cancelled is not None and self.cancelled():
            raise Cancelled("the request was cancelled")
        return self.deadline is not None and time.monotonic() >= self.deadline


NO_DEADLINE = Limits()


def refusal(stop: str, doing: str) -> LimitExceeded:
    return LimitExceeded(f"the solver reached {stop} {doing}; {_REMEDIES[stop]}, or coarsen the sizes with --step")
