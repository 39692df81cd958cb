"""How a campaign with a time budget stops early: on a signal, or with too little for a plan."""

from __future__ import annotations

import signal
from typing import TYPE_CHECKING, Any, Self

from hetopt.errors import BadInput, Cancelled, HetoptError

if TYPE_CHECKING:
    from hetoptd.measure.worklist import Worklist


class Signals:
    """With `catch`, the first SIGINT or SIGTERM raises KeyboardInterrupt, and later ones do nothing."""

    def __init__(self, *, catch: bool) -> None:
        self._numbers = (signal.SIGINT, signal.SIGTERM) if catch else ()
        self._earlier: dict[signal.Signals, Any] = {}
        self._caught: int = signal.SIGINT
        self._is_holding = False

    def __enter__(self) -> Self:
        for number in self._numbers:
            # As under nohup, or in a script's background.
            if signal.getsignal(number) != signal.SIG_IGN:
                self._earlier[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def hold(self) -> None:
        """Measuring is over, so a signal would only lose the profiles."""
        self._is_holding = True

    def release(self) -> None:
        while self._earlier:
            signal.signal(*self._earlier.popitem())

    def cancelled(self, message: str) -> Cancelled:
        """With the exit status that a shell gives to a command that the signal ended."""
        error = Cancelled(message)
        error.exit_status = 128 + self._caught
        return error

    def _handle(self, number: int, _: object) -> None:
        if not self._is_holding:
            self._caught, self._is_holding = number, True
            raise KeyboardInterrupt


def check_usable(worklist: Worklist, budget_s: float, activity: str, ending: HetoptError | None) -> None:
    """Raise if the campaign stopped before some processor had a point. `ending` is what else went wrong."""
    from hetoptd.measure.results import profile_so_far

    lacking = [name for name in worklist.spec.processors if profile_so_far(worklist, name) is None]
    # One with nothing but holes is not helped by more time.
    if not lacking or not all(any(map(worklist.is_open, worklist.spec.points(name))) for name in lacking):
        return
    nothing = f"no point of {', '.join(lacking)} was measured, so no profiles were written"
    if ending:
        ending.args = (f"{ending} ({nothing})",)
        raise ending
    has_failed = (worklist.failure(point) for name in lacking for point in worklist.begun(name))
    if failure := next(filter(None, has_failed), None):
        raise BadInput(f"in {budget_s:g} s, {nothing} ({failure}); put that right, and rerun with --extend")
    raise BadInput(
        f"the time budget of {budget_s:g} s is too small: it ran out at '{activity}', and {nothing}; "
        "give a larger one, which must cover start-up, measuring any static power, and a few runs of the smallest size"
    )
