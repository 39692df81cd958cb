"""What is particular to SQLite. test_store.py has what holds for both databases."""

import shutil
import sqlite3
import threading
from contextlib import closing

import pytest

from hetopt import BadInput, Unavailable
from hetoptd.profiles.columns import from_columns
from hetoptd.store import Store
from hetoptd.store.migrations import MIGRATIONS, migrate
from hetoptd.store.sqlite import FILE_NAME
from tests.support.uploads import marked


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path)) as store:
        yield store


def add(store, mark, source="upload", keep=50, points=4):
    return store.profiles.add("app", from_columns(marked(mark, points)), source=source, author="", note="", keep=keep)


def query(path, statement):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(statement).fetchall()


def test_a_new_database_is_in_wal_mode_at_the_latest_version(store):
    assert query(store.database.path, "PRAGMA journal_mode") == [("wal",)]
    assert query(store.database.path, "PRAGMA user_version") == [(len(MIGRATIONS),)]
    assert [int(path.name[:4]) for path in MIGRATIONS] == list(range(1, len(MIGRATIONS) + 1))


def test_a_database_of_the_first_schema_is_migrated_with_its_profiles(tmp_path, store):
    add(store, 7)
    (tmp_path / "old").mkdir()
    path = tmp_path / "old" / FILE_NAME
    with closing(sqlite3.connect(path, isolation_level=None)) as old:
        migrate(old, path, MIGRATIONS[:1])
        old.execute("ATTACH ? AS source", [str(store.database.path)])
        for table in ("revision_counters", "applications", "revisions"):
            old.execute(f"INSERT INTO {table} SELECT {'name' if table == 'applications' else '*'} FROM source.{table}")
    with closing(Store(path.parent)) as migrated:
        assert migrated.profiles.get("app", 1)[1]["cpu"].times_s[0] == 7
        assert add(migrated, 8).revision == 2
    schema = "SELECT sql FROM sqlite_master ORDER BY name"
    assert query(path, schema) == query(store.database.path, schema)


def test_a_migration_that_fails_changes_nothing(tmp_path, store):
    (tmp_path / "next.sql").write_text("DROP TABLE pins; nonsense;")
    path = store.database.path
    with closing(sqlite3.connect(path, isolation_level=None)) as connection, pytest.raises(sqlite3.OperationalError):
        migrate(connection, path, [*MIGRATIONS, tmp_path / "next.sql"])
    assert (query(path, "PRAGMA user_version"), query(path, "SELECT * FROM pins")) == ([(len(MIGRATIONS),)], [])


@pytest.mark.parametrize("crashed", [False, True])
def test_a_database_from_a_newer_release_is_refused_untouched(tmp_path, store, crashed):
    with store.database.transaction() as sql:
        sql.execute(f"PRAGMA user_version = {len(MIGRATIONS) + 1}")
    if not crashed:
        store.close()
    files = {path.name: path.read_bytes() for path in tmp_path.iterdir() if not path.name.endswith("-shm")}
    folder = shutil.copytree(tmp_path, tmp_path / "a?b#c")
    with pytest.raises(BadInput, match="from a newer release"):
        Store(folder)
    assert {path.name: path.read_bytes() for path in folder.iterdir() if not path.name.endswith("-shm")} == files
    assert len(files) == 1 + crashed


def test_a_file_that_is_not_ours_is_refused_untouched(tmp_path):
    path = tmp_path / FILE_NAME
    query(path, "CREATE TABLE theirs (x)")
    for content, complaint in ((path.read_bytes(), "another program's"), (b"text" * 999, "restore a backup")):
        path.write_bytes(content)
        with pytest.raises(BadInput, match=complaint):
            Store(tmp_path)
        assert path.read_bytes() == content


def test_changes_go_on_during_a_backup_and_the_copy_is_whole(tmp_path, store):
    for mark in (1, 2, 3):
        add(store, mark, points=100_000)
    changes = []

    def change_meanwhile():
        if not changes:
            writer = threading.Thread(target=lambda: changes.append(add(store, 4)))
            writer.start()
            writer.join(60)
            assert changes

    (tmp_path / "copy").mkdir()
    store.database.backup(tmp_path / "copy" / FILE_NAME, change_meanwhile)
    assert query(tmp_path / "copy" / FILE_NAME, "PRAGMA integrity_check") == [("ok",)]
    with closing(Store(tmp_path / "copy")) as copy:
        assert copy.profiles.history("app") == store.profiles.history("app")


def test_too_old_an_sqlite_is_named_before_anything_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 7, 17))
    monkeypatch.setattr(sqlite3, "sqlite_version", "3.7.17")
    with pytest.raises(BadInput, match=r"has SQLite 3\.7\.17; use one with SQLite 3\.24 or later"):
        Store(tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_a_statement_that_sqlite_refuses_is_not_blamed_on_the_file(store):
    with pytest.raises(Unavailable, match=r"SQLite 3\.[.0-9]+ refuses a statement"), store.database.reading() as sql:
        sql.execute("SELECT syntax OF THE FUTURE")
