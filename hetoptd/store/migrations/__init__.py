"""The schema. `NNNN_name.sql` takes it from version NNNN - 1 to NNNN; a file that was released never changes.

The files here are SQLite's, and describe the columns. A test holds the two schemas to the same tables and columns.

postgresql/  the same for PostgreSQL, except that the first file there makes all of version 6 at once

May import: no folder beside it.
"""

import sqlite3
from collections.abc import Sequence
from pathlib import Path

from hetopt.errors import BadInput

APPLICATION_ID = int.from_bytes(b"hopt")
MIGRATIONS = tuple(sorted(Path(__file__).parent.glob("[0-9][0-9][0-9][0-9]_*.sql")))
POSTGRESQL_MIGRATIONS = tuple(sorted(Path(__file__).parent.glob("postgresql/[0-9][0-9][0-9][0-9]_*.sql")))


def refuse_if_newer(name: object, version: int, known: int) -> None:
    if version > known:
        raise BadInput(
            f"{name} is from a newer release (schema {version}; this one knows {known}) and was left "
            "untouched; upgrade hetoptd, or restore an older backup"
        )


def check_version(connection: sqlite3.Connection, path: Path, migrations: Sequence[Path] = MIGRATIONS) -> int:
    """Return the schema's version, or refuse a database that this release must not touch."""
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    refuse_if_newer(path, version, len(migrations))
    ours = connection.execute("PRAGMA application_id").fetchone()[0] == APPLICATION_ID
    if not ours and (version or connection.execute("SELECT 1 FROM sqlite_master").fetchone()):
        raise BadInput(f"{path} is another program's database and was left untouched; use another state directory")
    return version


def migrate(connection: sqlite3.Connection, path: Path, migrations: Sequence[Path] = MIGRATIONS) -> None:
    """Apply all that are missing in one transaction, so that after a failure the older release still starts."""
    missing = migrations[check_version(connection, path, migrations) :]
    if not missing:
        return
    scripts = "\n".join(migration.read_text(encoding="utf-8") for migration in missing)
    stamps = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {len(migrations)};"
    try:
        connection.executescript(f"BEGIN IMMEDIATE;\n{scripts}\n{stamps} COMMIT;")
    finally:
        connection.rollback()
