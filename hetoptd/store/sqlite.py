"""The default database, an SQLite file that one daemon owns: opening, transactions, failures and backups."""

import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from pathlib import Path

from hetopt.errors import BadInput, Unavailable
from hetoptd.store.database import Busy, Database, Sql
from hetoptd.store.migrations import check_version, migrate

FILE_NAME = "hetoptd.db"

# The first with INSERT ... ON CONFLICT. RHEL 8 has 3.26, so our SQL uses nothing newer, and no extension that a build
# may leave out, such as JSON. `.ci/old-sqlite` checks that.
_LEAST_SQLITE = (3, 24)
_WAL_LIMIT_BYTES = 16 << 20
_BACKUP_STEP_PAGES = 1024
_IDLE_READERS = 8
# Long enough for a small change that is ahead in the line.
_SHORT_WAIT_S = 0.002
_NO_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)


class Sqlite(Database):
    """One connection writes, for one thread at a time. Readers have their own, and so never wait for it."""

    shared = False

    def __init__(self, path: Path) -> None:
        super().__init__()
        if sqlite3.sqlite_version_info < _LEAST_SQLITE:
            least = ".".join(map(str, _LEAST_SQLITE))
            raise BadInput(f"this Python has SQLite {sqlite3.sqlite_version}; use one with SQLite {least} or later")
        self.path = path.absolute()
        self.name = str(self.path)
        self._lock = threading.RLock()
        self._in_use = threading.local()
        self._idle_readers: list[sqlite3.Connection] = []
        self._exclusive = False
        try:
            self._inspect()
            self._connection = self._connect()
        except sqlite3.Error as error:
            remedy = "free some space" if _result_code(error) in _NO_ROOM else "check it, or restore a backup"
            raise BadInput(f"cannot open the database {self.path} ({error}); {remedy}") from None

    def _inspect(self) -> None:
        """Refuse a database that is not ours to change, through a connection that cannot write."""
        if not self.path.exists():
            return
        mode = "mode=ro" if Path(f"{self.path}-wal").exists() else "immutable=1"
        with closing(sqlite3.connect(f"{self.path.as_uri()}?{mode}", uri=True)) as connection:
            try:
                check_version(connection, self.path)
            except sqlite3.OperationalError as error:
                # With no room for the WAL's index, or a journal to roll back, `migrate` makes the check.
                if _result_code(error) not in (*_NO_ROOM, sqlite3.SQLITE_READONLY):
                    raise

    def _connect(self, locking: str = "NORMAL") -> sqlite3.Connection:
        if not self.path.exists():
            self.path.touch(0o600)
        connection = sqlite3.connect(self.path, isolation_level=None, check_same_thread=False)
        try:
            connection.execute(f"PRAGMA locking_mode = {locking}")
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = FULL")
            connection.execute("PRAGMA temp_store = MEMORY")
            connection.execute(f"PRAGMA journal_size_limit = {_WAL_LIMIT_BYTES}")
            migrate(connection, self.path)
            # Only now, since a migration that rebuilds a table must not delete the rows that refer to it.
            connection.execute("PRAGMA foreign_keys = ON")
        except BaseException as error:
            connection.close()
            if locking == "NORMAL" and isinstance(error, sqlite3.Error) and _result_code(error) in _NO_ROOM:
                # This mode keeps the WAL's index in memory, so that the daemon can start on a full disk.
                self._exclusive = True
                return self._connect("EXCLUSIVE")
            raise
        return connection

    @contextmanager
    def reading(self) -> Iterator[Sql]:
        if (joined := getattr(self._in_use, "connection", None)) is not None:
            yield joined
            return
        try:
            with self._reader() as connection, self._using(connection, "BEGIN"):
                yield connection
        except sqlite3.DatabaseError as error:
            raise self._failure("read", error) from error

    def snapshot(self) -> AbstractContextManager[Sql]:
        return self.reading()

    @contextmanager
    def _reader(self) -> Iterator[sqlite3.Connection]:
        if self._exclusive:  # no second connection is possible
            with self._lock:
                yield self._connection
            return
        try:
            connection = self._idle_readers.pop()
        except IndexError:
            connection = sqlite3.connect(self.path, isolation_level=None, check_same_thread=False)
            connection.execute("PRAGMA query_only = ON")
            connection.execute("PRAGMA temp_store = MEMORY")
        try:
            yield connection
        finally:
            if len(self._idle_readers) < _IDLE_READERS:
                self._idle_readers.append(connection)
            else:
                connection.close()

    @contextmanager
    def _using(self, connection: sqlite3.Connection, begin: str) -> Iterator[None]:
        """A transaction that this thread's inner blocks join."""
        connection.execute(begin)
        self._in_use.connection = connection
        try:
            yield
            connection.commit()
        finally:
            self._in_use.connection = None
            connection.rollback()

    def transaction(self, app: str | None = None) -> AbstractContextManager[Sql]:
        return self.writing()

    def replacing(self) -> AbstractContextManager[Sql]:
        return self.writing()

    @contextmanager
    def writing(self, *, patient: bool = True) -> Iterator[Sql]:
        if (joined := getattr(self._in_use, "connection", None)) is not None:
            yield joined
            return
        if not self._lock.acquire(timeout=-1 if patient else _SHORT_WAIT_S):
            raise Busy
        try:
            changes = self._connection.total_changes
            with self._using(self._connection, "BEGIN IMMEDIATE"):
                yield self._connection
            if self._connection.total_changes != changes:
                self.problem = None
                if patient:
                    self._empty_a_long_log()
        except sqlite3.IntegrityError:
            raise
        except sqlite3.DatabaseError as error:
            failure = self._failure("change", error)
            self.problem = str(failure)
            raise failure from error
        finally:
            self._lock.release()

    def _empty_a_long_log(self) -> None:
        """Checkpoint a long write-ahead log now. The next change, which may be a launch's pin, must not pay for it."""
        with suppress(OSError, sqlite3.Error):  # The change itself is safe.
            if Path(f"{self.path}-wal").stat().st_size > _WAL_LIMIT_BYTES:
                self._connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()

    def lock_totals(self) -> None:
        """A transaction keeps out all others already."""

    def claim(self, work: str) -> AbstractContextManager[bool]:
        return nullcontext(True)

    def _failure(self, verb: str, error: sqlite3.Error) -> Unavailable:
        self.failures += 1
        if _result_code(error) in _NO_ROOM:
            remedy = f"free some space in {self.path.parent}"
        elif _result_code(error) in (sqlite3.SQLITE_ERROR, sqlite3.SQLITE_SCHEMA):
            remedy = f"SQLite {sqlite3.sqlite_version} refuses a statement, which is a bug unless the schema was edited"
        else:
            remedy = f"check {self.path}"
        return Unavailable(f"the daemon cannot {verb} its database ({error}); {remedy}")

    def backup(self, target: Path, check: Callable[[], None]) -> None:
        def between_steps(*_: int) -> None:
            # SQLite carries what this connection changes over into the copy, so the copy need not start again.
            self._lock.release()
            try:
                time.sleep(0.001)
                check()
            finally:
                self._lock.acquire()

        try:
            with closing(sqlite3.connect(target)) as copy, self._lock:
                self._connection.backup(copy, pages=_BACKUP_STEP_PAGES, progress=between_steps)
            self.make_standalone(target)
        except sqlite3.Error as error:
            raise Unavailable(f"the daemon cannot copy its database ({error}); make room in its TMPDIR") from error

    @staticmethod
    def make_standalone(path: Path) -> None:
        """Let a closed database be read where no write-ahead log can be made beside it."""
        with closing(sqlite3.connect(path)) as connection:
            connection.execute("PRAGMA journal_mode = DELETE")

    def size_bytes(self) -> int:
        return sum(path.stat().st_size for path in (self.path, Path(f"{self.path}-wal")) if path.exists())

    def close(self) -> None:
        with self._lock:
            while self._idle_readers:
                self._idle_readers.pop().close()
            self._connection.close()


def _result_code(error: sqlite3.Error) -> int:
    """The primary result code."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF
