"""What is kept of an application as a whole: its stamp, its owner, whom it is shared with, and the site's totals."""

import json
import secrets
from dataclasses import dataclass

from hetopt.sharing import USES, Sharing
from hetoptd.store.database import Database


@dataclass(frozen=True)
class QuotaUsage:
    applications: int
    memory_bytes: int


def new_stamp() -> int:
    """Random and not counted up, so that none comes again after the database was restored to an earlier state."""
    return secrets.randbits(63)


class ApplicationStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def stamp(self, app: str) -> int | None:
        """It changes with the profiles, the defaults, the sharing and what is learned. None: no such application."""
        with self._database.reading() as sql:
            row = sql.execute("SELECT stamp FROM applications WHERE name = ?", (app,)).fetchone()
        return None if row is None else int(row[0])

    def stamps(self) -> dict[str, int]:
        with self._database.reading() as sql:
            return dict(sql.execute("SELECT name, stamp FROM applications").fetchall())

    def restamp(self, app: str) -> None:
        with self._database.transaction(app) as sql:
            sql.execute("UPDATE applications SET stamp = ? WHERE name = ?", (new_stamp(), app))

    def sharing(self, app: str) -> Sharing:
        with self._database.reading() as sql:
            row = sql.execute("SELECT owner, sharing FROM applications WHERE name = ?", (app,)).fetchone()
        if row is None or row[1] is None:
            return Sharing()
        lists = json.loads(row[1])
        return Sharing(owner=row[0], **{use: tuple(lists[use]) for use in USES})

    def share(self, app: str, sharing: Sharing) -> None:
        lists = json.dumps({use: getattr(sharing, use) for use in USES})
        with self._database.transaction(app) as sql:
            sql.execute("UPDATE applications SET owner = ?, sharing = ? WHERE name = ?", (sharing.owner, lists, app))

    def totals(self, owner: str | None = None) -> QuotaUsage:
        """What one owner or the whole site holds. Nobody else adds to it until the enclosing transaction ends."""
        query = "SELECT count(*), coalesce(sum(memory_bytes), 0) FROM applications"
        with self._database.transaction() as sql:
            self._database.lock_totals()
            rows = sql.execute(query) if owner is None else sql.execute(f"{query} WHERE owner = ?", (owner,))
            return QuotaUsage(*map(int, rows.fetchone()))
