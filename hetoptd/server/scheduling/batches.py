"""Work that costs much the same for many items as for one, such as a transaction."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Generic, TypeVar, cast

from hetoptd.server.scheduling.queues import KeyedSemaphore

T = TypeVar("T")
R = TypeVar("R")


@dataclass(eq=False)
class _Ticket(Generic[T, R]):
    item: T
    done: bool = False
    outcome: R | Exception | None = None


class Batches(Generic[T, R]):
    """Whoever holds a key's lock does the work for all who wait."""

    def __init__(self, work: Callable[[list[T]], list[R | Exception]]) -> None:
        """`work` returns an outcome for each item. If it raises, that is the outcome of all."""
        self._work = work
        self._locks = KeyedSemaphore()
        self._open: dict[Hashable, list[_Ticket[T, R]]] = {}
        self._lock = threading.Lock()

    def submit(self, key: Hashable, item: T) -> R:
        """Only items of one key go together. The wait is for at most two batches, so nobody leaves it."""
        ticket = _Ticket[T, R](item)
        with self._lock:
            self._open.setdefault(key, []).append(ticket)
        with self._locks.hold(key):
            if not ticket.done:
                with self._lock:
                    batch = self._open.pop(key)
                self._settle(batch)
        if isinstance(ticket.outcome, Exception):
            raise ticket.outcome
        return cast(R, ticket.outcome)

    def _settle(self, batch: list[_Ticket[T, R]]) -> None:
        try:
            outcomes = self._work([ticket.item for ticket in batch])
        except Exception as error:
            outcomes = [error] * len(batch)
        for ticket, outcome in zip(batch, outcomes, strict=True):
            ticket.outcome, ticket.done = outcome, True
