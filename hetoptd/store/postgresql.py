"""A PostgreSQL database that any number of daemons share. All agreement between them is left to it.

A transaction begins by taking an advisory lock on its application, and only then reads. So the changes of one
application happen one after another, as on SQLite, while those of others go on. Locks are always taken in the order
site, application, totals.
"""

import functools
import hashlib
import re
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from hetopt.errors import BadInput, Unavailable
from hetoptd.store.connections import MAX_CONNECTIONS, Connection, Connections
from hetoptd.store.database import Cursor, Database, Sql, Values
from hetoptd.store.migrations import POSTGRESQL_MIGRATIONS, refuse_if_newer
from hetoptd.store.moving import TABLES, columns_of, copy_table
from hetoptd.store.sqlite import Sqlite

# The first that has tcp_user_timeout.
_LEAST_SERVER = 12
# They may all be waiting for one lock, so some connections are kept for reads and pins.
_MOST_TRANSACTIONS = MAX_CONNECTIONS - 6
_BACKUP_ROWS = 2000
_LONG_TIMEOUTS = "SET LOCAL idle_in_transaction_session_timeout = '10min'; SET LOCAL lock_timeout = '10min'"


def _lock_number(*words: str) -> int:
    """Two names that share a number would only wait for each other."""
    return int.from_bytes(hashlib.sha256(repr(("hetoptd", *words)).encode()).digest()[:8], signed=True)


_SITE, _TOTALS = _lock_number("site"), _lock_number("totals")
_BEGIN_ALONE = f"BEGIN; {_LONG_TIMEOUTS}; SELECT pg_advisory_xact_lock({_SITE})"


@functools.lru_cache(maxsize=1024)
def _translated(statement: str) -> bytes:
    """With psycopg's placeholders. Our statements have no `?`, `:` or `%` for any other purpose."""
    return re.sub(r":(\w+)", r"%(\1)s", statement).replace("?", "%s").encode()


def _storable(value: Any) -> Any:
    """PostgreSQL's text cannot hold NUL, and SQLite stores NaN as NULL."""
    if isinstance(value, str):
        return value.replace("\0", "\N{REPLACEMENT CHARACTER}")
    return None if isinstance(value, float) and value != value else value


def _adapted(values: Values) -> Values:
    if isinstance(values, Mapping):
        return {name: _storable(value) for name, value in values.items()}
    return [_storable(value) for value in values]


class _Sql:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection

    def execute(self, statement: str, values: Values = (), /) -> Cursor:
        return self.connection.execute(_translated(statement), _adapted(values), binary=True)

    def executemany(self, statement: str, rows: Iterable[Values], /) -> None:
        if adapted := [_adapted(row) for row in rows]:
            self.connection.cursor().executemany(_translated(statement), adapted)


class Postgresql(Database):
    shared = True

    def __init__(self, url: str, password: Callable[[], str | None]) -> None:
        """`url` must hold no password, since it is shown in messages."""
        super().__init__()
        self.name = url
        self._in_use = threading.local()
        self._transactions = threading.BoundedSemaphore(_MOST_TRANSACTIONS)
        try:
            with ExitStack() as on_failure:
                self._connections = Connections(url, password, self._note_presence)
                on_failure.callback(self._connections.close)
                with self._connections.take() as connection:
                    self._migrate(connection)
                on_failure.pop_all()
        except psycopg.OperationalError as error:
            remedy = "check that it runs, and the keys database and database_password_file"
            raise Unavailable(f"cannot reach the database {url} ({_cause(error)}); {remedy}") from None
        except psycopg.Error as error:
            remedy = "check the address, and that its user owns the database"
            raise BadInput(f"cannot use the database {url} ({_cause(error)}); {remedy}") from None

    @staticmethod
    def check_url(url: str) -> None:
        try:
            conninfo_to_dict(url)
        except psycopg.Error as error:
            raise BadInput(f"database: {_cause(error)}; write postgresql://USER@HOST/DATABASE") from None

    def _migrate(self, connection: Connection) -> None:
        """Migrate in one transaction, under the site's lock. Of replicas that start together, one finds work to do."""
        info, known = connection.info, int(POSTGRESQL_MIGRATIONS[-1].name[:4])
        if info.server_version < _LEAST_SERVER * 10_000:
            raise BadInput(f"{self.name} is older than PostgreSQL {_LEAST_SERVER}; upgrade it")
        if (encoding := info.parameter_status("server_encoding")) not in ("UTF8", "SQL_ASCII"):
            raise BadInput(f"{self.name} has the encoding {encoding}; make one with createdb --encoding UTF8")
        if self._version(connection) == known:
            return  # with no lock taken, so that a restart holds up no other replica
        connection.execute(_BEGIN_ALONE.encode())
        version = self._version(connection)
        refuse_if_newer(self.name, version, known)
        if not version:
            connection.execute("CREATE TABLE hetoptd_schema AS SELECT 0 AS version")
        try:
            for migration in POSTGRESQL_MIGRATIONS:
                if int(migration.name[:4]) > version:
                    connection.execute(migration.read_bytes())
        except psycopg.errors.DuplicateTable as error:
            cause = f"has another program's tables ({_cause(error)}) and was left untouched"
            raise BadInput(f"{self.name} {cause}; give hetoptd a database of its own") from None
        connection.execute("UPDATE hetoptd_schema SET version = %s", [known])
        connection.commit()

    @staticmethod
    def _version(connection: Connection) -> int:
        """0 for a database that has no schema yet."""
        query = "SELECT 1 FROM pg_class WHERE relname = 'hetoptd_schema' AND pg_table_is_visible(oid)"
        if not connection.execute(query).fetchall():
            return 0
        return int(connection.execute("SELECT version FROM hetoptd_schema").fetchall()[0][0])

    def _note_presence(self, cause: str | None) -> None:
        self.away = cause and f"the daemon cannot reach its database ({_cause(cause)}); check {self.name}"
        for watcher in self.watchers:
            watcher()

    @contextmanager
    def _block(self, begin: str | None, *, changes: bool = False) -> Iterator[_Sql]:
        """With `begin`, a transaction that this thread's inner blocks join."""
        if (joined := getattr(self._in_use, "sql", None)) is not None:
            yield joined
            return
        try:
            with self._transactions if begin and changes else nullcontext(), self._connections.take() as connection:
                if begin is None:
                    yield _Sql(connection)
                else:
                    yield from self._transaction(connection, begin)
        except psycopg.IntegrityError:
            raise
        except psycopg.Error as error:
            self.failures += 1
            verb = "change" if changes else "read"
            failure = self.away or f"the daemon cannot {verb} its database ({_cause(error)}); check {self.name}"
            if changes and error.sqlstate and not error.sqlstate.startswith("57"):  # those are a server that stops
                self.problem = failure
            raise Unavailable(failure) from error
        if changes:
            self.problem = None

    def _transaction(self, connection: Connection, begin: str) -> Iterator[_Sql]:
        try:
            connection.execute(begin.encode(), prepare=False)
            self._in_use.sql = _Sql(connection)
            yield self._in_use.sql
            connection.commit()
        except BaseException:
            with suppress(psycopg.Error):
                connection.rollback()
            raise
        finally:
            self._in_use.sql = None

    def reading(self) -> AbstractContextManager[Sql]:
        return self._block(None)

    def snapshot(self) -> AbstractContextManager[_Sql]:
        return self._block("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")

    def transaction(self, app: str | None = None) -> AbstractContextManager[Sql]:
        begin = f"BEGIN; SELECT pg_advisory_xact_lock_shared({_SITE})"
        if app is not None:
            begin += f"; SELECT pg_advisory_xact_lock({_lock_number('application', app)})"
        return self._block(begin, changes=True)

    def writing(self, *, patient: bool = True) -> AbstractContextManager[Sql]:
        return self._block(None, changes=True)

    def lock_totals(self) -> None:
        self._in_use.sql.execute("SELECT pg_advisory_xact_lock(?)", [_TOTALS])

    @contextmanager
    def claim(self, work: str) -> Iterator[bool]:
        """The lock is a transaction's, so the server takes it from a replica that has frozen."""
        with ExitStack() as stack:
            try:
                connection = stack.enter_context(self._connections.take())
                connection.execute("BEGIN")
                query = "SELECT pg_try_advisory_xact_lock(%s)"
                (is_ours,) = connection.execute(query, [_lock_number("work", work)]).fetchall()[0]
            except psycopg.Error as error:
                raise Unavailable(self.away or f"the daemon cannot read its database ({_cause(error)})") from error
            try:
                yield is_ours
            finally:
                with suppress(psycopg.Error):
                    connection.rollback()

    @contextmanager
    def replacing(self) -> Iterator[Sql]:
        with self._block(_BEGIN_ALONE, changes=True) as sql:
            yield sql
            # Runs have come with ids of their own, which the next new ones must pass.
            sequence = "pg_get_serial_sequence('runs', 'id')"
            sql.execute(f"SELECT setval({sequence}, greatest(nextval({sequence}), max(id))) FROM runs")

    def backup(self, target: Path, check: Callable[[], None]) -> None:
        with closing(Sqlite(target)) as copy, copy.replacing() as into, self.snapshot() as sql:
            sql.connection.execute(_LONG_TIMEOUTS)
            for table in TABLES:
                columns = columns_of(into, table)
                # A named cursor leaves the rows on the server until they are asked for.
                with sql.connection.cursor(f"backup_of_{table}", binary=True) as rows:
                    rows.itersize = 1 if table in ("revisions", "learning") else _BACKUP_ROWS
                    rows.execute(f"SELECT {', '.join(columns)} FROM {table}".encode())
                    copy_table(rows, into, table, columns, check)
        Sqlite.make_standalone(target)

    def size_bytes(self) -> int:
        with self.reading() as sql:
            return int(sql.execute("SELECT pg_database_size(current_database())").fetchone()[0])

    def close(self) -> None:
        self._connections.close()


def _cause(error: object) -> str:
    """libpq's messages have several lines, of which the first says enough."""
    return " ".join(str(error).partition("\n")[0].split())[:300]
