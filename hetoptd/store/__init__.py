"""All SQL. The rest of the daemon sees only `Store`, whose methods take and return plain values.

database      what the rest needs from a database: reads, transactions and backups
sqlite        the default one, a file that one daemon owns
postgresql    one that replicas share
connections   the connections to PostgreSQL, and knowing whether it is there
migrations/   the schema, one numbered .sql file per version
moving        a whole site, from one database to another

applications  their stamps, owners and sharing
profiles      their revisions
codec         profiles <-> their message and bytes
defaults      the planning options stored per application
pins          answers kept under a caller's key
pin_journal   pins that are on disk, but not yet in SQLite
platforms     the platforms asked about lately, for warming the cache
runs          reported runs
learning      what has been learned from them
devices       what has been learned of single devices

May import: prediction, profiles.
"""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from hetopt.errors import BadInput
from hetoptd.store.applications import ApplicationStore
from hetoptd.store.defaults import DefaultsStore
from hetoptd.store.devices import DeviceStore
from hetoptd.store.learning import LearningStore
from hetoptd.store.pin_journal import PinJournal
from hetoptd.store.pins import PinStore
from hetoptd.store.platforms import PlatformStore
from hetoptd.store.profiles import ProfileStore
from hetoptd.store.runs import RunStore
from hetoptd.store.sqlite import FILE_NAME, Sqlite

if TYPE_CHECKING:
    from hetoptd.store.postgresql import Postgresql


def postgresql_driver() -> "type[Postgresql]":
    """psycopg is an extra, and takes long to import."""
    try:
        from hetoptd.store.postgresql import Postgresql
    except ImportError as error:
        cause = str(error).partition("\n")[0]
        raise BadInput(f"PostgreSQL needs psycopg ({cause}); install hetoptd with the extra [postgresql]") from None
    return Postgresql


class Store:
    """Safe to share between threads. A change is on disk when its method, or the enclosing transaction, returns."""

    def __init__(
        self, state_dir: Path, url: str | None = None, password: Callable[[], str | None] = lambda: None
    ) -> None:
        """With a `url` the database is PostgreSQL, and otherwise a file in `state_dir`."""
        self.database = Sqlite(state_dir / FILE_NAME) if url is None else postgresql_driver()(url, password)
        self.pin_journal = PinJournal(state_dir)
        self.applications = ApplicationStore(self.database)
        self.profiles = ProfileStore(self.database)
        self.defaults = DefaultsStore(self.database)
        self.pins = PinStore(self.database)
        self.platforms = PlatformStore(self.database)
        self.runs = RunStore(self.database)
        self.learning = LearningStore(self.database)
        self.devices = DeviceStore(self.database)

    def close(self) -> None:
        self.database.close()
