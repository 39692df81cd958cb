"""What holds for both databases. Each test runs on both."""

import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing

import pytest

from hetopt import BadInput, NotFound
from hetoptd.profiles.columns import from_columns
from hetoptd.store import Store
from hetoptd.store.moving import TABLES, columns_of
from hetoptd.store.pins import Pin, PinLimits
from tests.support.postgresql import shared_server
from tests.support.uploads import marked

LIMITS = PinLimits(max_age_s=60, max_count=100, max_bytes=1 << 20)


@pytest.fixture(params=["sqlite", "postgresql"])
def store(request, tmp_path):
    url = shared_server().url(shared_server().new_database()) if request.param == "postgresql" else None
    with closing(Store(tmp_path, url)) as store:
        yield store


def add(store, mark, source="upload", keep=50, note=""):
    return store.profiles.add("app", from_columns(marked(mark)), source=source, author="", note=note, keep=keep)


def test_a_damaged_revision_is_named(store):
    add(store, 1)
    with store.database.transaction() as sql:
        sql.execute("UPDATE revisions SET profiles = ?", [b"\xff\xff"])
    with pytest.raises(BadInput, match=r"revision 1 of 'app' .* is damaged"):
        store.profiles.get("app", 1)


def test_an_error_in_a_transaction_undoes_the_inner_ones_too(store):
    with pytest.raises(KeyError), store.database.transaction():
        add(store, 1)
        raise KeyError
    assert store.profiles.current() == []


def test_retention_is_bounded_and_learning_never_pushes_out_an_upload(store):
    for mark in range(1, 11):
        add(store, mark, "upload" if mark <= 3 else "learning", keep=2)
    assert [revision.revision for revision in store.profiles.history("app")] == [10, 9, 3, 2]
    assert [revision.revision for revision in store.profiles.current()] == [10]
    with pytest.raises(NotFound, match="no revision 1"):
        store.profiles.get("app", 1)


def test_a_read_neither_waits_for_a_change_nor_sees_it_before_its_end(store):
    add(store, 1)
    with ThreadPoolExecutor() as threads, store.database.transaction("app"):
        add(store, 2)
        assert threads.submit(store.profiles.head, "app").result(60).revision == 1
    assert store.profiles.head("app").revision == 2


def test_a_snapshot_sees_one_state(store):
    add(store, 1)
    with ThreadPoolExecutor() as threads, store.database.snapshot():
        before = store.profiles.history("app")
        threads.submit(add, store, 2).result(60)
        assert store.profiles.history("app") == before


def test_changes_that_come_together_get_a_number_each(store):
    with ThreadPoolExecutor(8) as threads:
        numbers = [revision.revision for revision in threads.map(lambda mark: add(store, mark), range(1, 25))]
    assert sorted(numbers) == list(range(1, 25))


def test_of_pins_that_come_together_one_holds_for_all_until_it_expires(store):
    def pin(answer, created_at):
        return store.pins.add(b"id", Pin("me", answer, False, created_at), LIMITS)[0].packed

    pin(b"expired", time.time() - 61)
    with ThreadPoolExecutor(8) as threads:
        (holding,) = set(threads.map(lambda number: pin(bytes([number]), time.time()), range(16)))
    assert holding == store.pins.get(b"id", 60).packed != b"expired"


def test_text_that_looks_like_sql_or_that_postgresql_cannot_hold_is_stored(store):
    add(store, 1, note="? :app %s %(x)s '\0")
    assert store.profiles.head("app").note[:-1] == "? :app %s %(x)s '"


def test_both_schemas_have_the_same_columns_and_a_backup_copies_every_table(tmp_path):
    server, columns = shared_server(), {}
    database = server.new_database()
    Store(tmp_path, server.url(database)).close()
    query = "SELECT table_name, column_name FROM information_schema.columns WHERE table_schema = 'public'"
    for table, column in server.execute(
        f"{query} AND table_name != 'hetoptd_schema' ORDER BY ordinal_position", database
    ):
        columns.setdefault(table, []).append(column)
    with closing(Store(tmp_path)) as sqlite, sqlite.database.reading() as sql:
        tables = sql.execute("SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%'")
        assert {table: columns_of(sql, table) for (table,) in tables.fetchall()} == columns
    assert set(TABLES) == set(columns)


def test_changes_that_wait_for_a_lock_leave_room_for_reads(store):
    add(store, 1)
    with ThreadPoolExecutor(41) as threads:
        with store.database.transaction("app"):
            changes = [threads.submit(add, store, 2) for _ in range(40)]
            assert not wait(changes, 0.3).done
            assert threads.submit(store.profiles.head, "app").result(20).revision == 1
        assert max(change.result().revision for change in changes) == 41
