"""A campaign's progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections import defaultdict
from datetime import timedelta
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from hetopt.messages import warn
from hetopt.printable import printable
from hetoptd.measure.forecast import seconds_left
from hetoptd.measure.worklist import Worklist

REDRAW_S = 0.25
LINES_PER_BUDGET = 10


class ProgressDisplay:
    """The campaign's observer. It draws only when told something, so that drawing is in no measurement."""

    def __init__(self, worklist: Worklist, *, quiet: bool) -> None:
        self._worklist = worklist
        self._quiet = quiet
        self._live = sys.stderr.isatty() and not quiet
        self._bar = Progress(
            BarColumn(bar_width=20),
            TaskProgressColumn(),
            TextColumn("{task.fields[left]}"),
            TextColumn("{task.description}", markup=False),
            console=Console(stderr=True),
            auto_refresh=False,
            transient=True,
            disable=not self._live,
        )
        self._task = self._bar.add_task("", total=len(worklist.points), left="")
        self._done: dict[int, float] = {}
        self._done_before: dict[int, float] = {}
        self._spent_s: dict[int, float] = defaultdict(float)
        self._shown, self._drawn_s = "", 0.0
        self.activity = "starting"

    def __enter__(self) -> Self:
        if self._live:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._bar.stop()

    def begin(self) -> None:
        worklist = self._worklist
        self._done = {size: worklist.fraction_done(size) for size in worklist.points}
        self._done_before = dict(self._done)
        self._say_if_resuming()

    def doing(self, what: str) -> None:
        self.activity = what
        if self._live and (what != self._shown or time.monotonic() - self._drawn_s > REDRAW_S):
            done = self._fraction_done() * len(self._worklist.points)
            self._bar.update(self._task, description=printable(what), completed=done, left=self._left(), refresh=True)
            self._shown, self._drawn_s = what, time.monotonic()

    def advanced(self, size: int, spent_s: float) -> None:
        self._spent_s[size] += spent_s
        self._done[size] = self._worklist.fraction_done(size)
        if self._done[size] == 1 and not self._live:
            finished = sum(part == 1 for part in self._done.values())
            left = f"; {self._left()}" if finished < len(self._done) else ""
            self._say(f"size {size} is done, {finished} of {len(self._done)}{left}")

    def warn(self, message: str) -> None:
        warn(message)

    def _say_if_resuming(self) -> None:
        if samples := self._worklist.samples():
            self._say(f"resuming with {samples} samples from {self._worklist.journal.path}")

    def _fraction_done(self) -> float:
        return sum(self._done.values()) / len(self._done)

    def _left(self) -> str:
        gains = ((size, self._done[size] - self._done_before[size]) for size in self._spent_s)
        seconds = seconds_left({size: self._spent_s[size] / gain for size, gain in gains if gain > 0}, self._done)
        return "" if seconds is None else f"about {timedelta(seconds=round(seconds))} left"

    def _say(self, message: str) -> None:
        if not self._quiet:
            print(f"hetopt: {printable(message)}", file=sys.stderr)


class BudgetDisplay(ProgressDisplay):
    """Progress is the part of the time budget that is spent."""

    def __init__(self, worklist: Worklist, budget_s: float, deadline_s: float, *, quiet: bool) -> None:
        super().__init__(worklist, quiet=quiet)
        self._budget_s, self._deadline_s = budget_s, deadline_s
        self._lines = 0

    def begin(self) -> None:
        self._say_if_resuming()

    def advanced(self, size: int, spent_s: float) -> None:
        lines = int(self._fraction_done() * LINES_PER_BUDGET)
        if lines > self._lines and not self._live and (samples := self._worklist.samples()):
            self._lines = lines
            self._say(f"{samples} samples, the last at size {size}; {self._left()}")

    def _left_s(self) -> float:
        return max(self._deadline_s - time.monotonic(), 0.0)

    def _fraction_done(self) -> float:
        return 1 - self._left_s() / self._budget_s

    def _left(self) -> str:
        return f"at most {timedelta(seconds=round(self._left_s()))} left"
