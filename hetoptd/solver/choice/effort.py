"""What the searches of one request have used, and whether a limit has ended them."""

from dataclasses import dataclass

from hetoptd.solver.limits import STOPS, Limits

# A call of the kernel on this many segments takes about as long again as getting there from Python.
_SEGMENTS_PER_STEP = 4000


@dataclass
class Effort:
    """Steps are counted, not timed, so that a request always gets the same answer. One takes about 0.1 ms."""

    limits: Limits
    steps: float = 0.0
    stop: str | None = None

    @property
    def memory_bytes(self) -> int:
        """The kernel's part of the memory. The rest is for the segments, the search and the answer."""
        return self.limits.memory_bytes // 2

    def note(self, status: int, segments: int) -> None:
        """After a call of the kernel."""
        self.steps += 1 + segments / _SEGMENTS_PER_STEP
        self.stop = self.stop or STOPS[status]
