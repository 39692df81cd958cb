"""What the store needs from a database. `sqlite` and `postgresql` provide it.

The other modules write each statement once, in the SQL that both understand, with `?` or `:name` for its values.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Protocol, TypeAlias

Values: TypeAlias = Sequence[Any] | Mapping[str, Any]

# The columns that are boolean in PostgreSQL, and 0 or 1 in SQLite.
FLAGS = ("modelled", "refused", "frozen", "independent_ranks", "awaiting_energy", "kept", "failed", "exclusive")


class Cursor(Protocol):
    def fetchone(self) -> Any: ...
    def fetchall(self) -> list[Any]: ...
    def __iter__(self) -> Iterator[Any]: ...


class Sql(Protocol):
    def execute(self, statement: str, values: Any = ..., /) -> Cursor: ...
    def executemany(self, statement: str, rows: Iterable[Any], /) -> object: ...


class Busy(Exception):
    """Another change is being written, and the caller chose not to wait for it."""


class Database(ABC):
    """Safe to share between threads. Its failures are raised as `Unavailable`.

    A block that a thread opens inside a transaction of its own joins that transaction.
    """

    name: str
    """For messages. It holds no password."""
    shared: bool
    """Other daemons may change it, so what this one has in memory can be out of date."""

    def __init__(self) -> None:
        self.problem: str | None = None
        """Why the last change failed, until one succeeds."""
        self.away: str | None = None
        """Why it cannot be reached, for as long as that lasts."""
        self.failures = 0
        self.watchers: list[Callable[[], None]] = []
        """Called whenever it goes away or comes back."""

    @abstractmethod
    def reading(self) -> AbstractContextManager[Sql]:
        """Each statement sees all that was committed before it began. It waits for no change."""

    @abstractmethod
    def snapshot(self) -> AbstractContextManager[Sql]:
        """Like `reading`, but all of the block's statements see one state."""

    @abstractmethod
    def transaction(self, app: str | None = None) -> AbstractContextManager[Sql]:
        """All of the block's changes reach the disk, or none does. Nobody else changes `app` meanwhile."""

    @abstractmethod
    def writing(self, *, patient: bool = True) -> AbstractContextManager[Sql]:
        """For changes that need not be made together. Unless `patient`, raise `Busy` rather than wait for others."""

    @abstractmethod
    def lock_totals(self) -> None:
        """Inside a transaction: keep others from adding to the site's totals, so that a limit on them is exact."""

    @abstractmethod
    def claim(self, work: str) -> AbstractContextManager[bool]:
        """Whether this daemon is the one to do `work` for now. That saves effort; no result may depend on it."""

    @abstractmethod
    def backup(self, target: Path, check: Callable[[], None]) -> None:
        """Write a consistent copy, as an SQLite file that stands alone. `check` may raise to stop it."""

    @abstractmethod
    def replacing(self) -> AbstractContextManager[Sql]:
        """A transaction that may take long, during which nobody else changes any application."""

    @abstractmethod
    def size_bytes(self) -> int: ...

    @abstractmethod
    def close(self) -> None: ...
