"""A database that the first release wrote opens whole, and its learning goes on where it stopped."""

import json
import sqlite3
import time
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

import pytest

from hetopt import Goal
from hetoptd.store.sqlite import FILE_NAME
from tests.support.daemon import Daemon
from tests.support.postgresql import shared_server
from tests.support.releases import FIRST, assert_holds, release
from tests.support.runs import result, run_of

RELEASED = Path(__file__).parent / "first_release"
ANSWERS = json.loads((RELEASED / "answers.json").read_text())


@pytest.fixture(params=["in place", "moved to PostgreSQL"])
def client(request):
    in_place = request.param == "in place"
    daemon = Daemon(None if in_place else shared_server().config(shared_server().new_database()), sqlite=True)
    daemon.state_dir.mkdir()
    path = daemon.state_dir / (FILE_NAME if in_place else "backup.db")
    with closing(sqlite3.connect(path)) as database:
        database.executescript((RELEASED / "database.sql").read_text())
        database.execute("UPDATE pins SET created_at = ?", [time.time()])  # they last only a day
        database.commit()
    with daemon:
        if not in_place:
            daemon.client().restore([path.read_bytes()])
        yield daemon.client()


def profiles(client):
    return {name: asdict(profile) for name, profile in client.get_profiles("app").profiles.items()}


def test_everything_stored_is_answered_as_before(client):
    assert_holds([asdict(revision) for revision in client.history("app")], ANSWERS["history"])
    assert_holds([asdict(run) for run in client.runs("app")], ANSWERS["runs"])
    assert_holds(asdict(client.learning("app")), ANSWERS["learning"])
    assert_holds(profiles(client), ANSWERS["profiles"])
    assert_holds(client.plan("app", 100, Goal(max_slowdown=0.2)).to_json(), ANSWERS["plan"])
    assert client.set_defaults("app", step=1).options.step == 1


def test_further_runs_teach_what_they_taught_that_release(client):
    for number in range(4, 10):
        ranks = result("cpu", 30, time=1.3 + number % 3 / 100, energy=1.1), result("gpu", 70, energy=1.0)
        client.report(run_of(*ranks, run_id=f"run{number}"), wait=True)
    assert ANSWERS["later profiles"] != ANSWERS["profiles"]
    assert_holds(profiles(client), ANSWERS["later profiles"])
    assert client.plan("app", 100, key="k").revision == ANSWERS["plan"]["revision"] < client.plan("app", 100).revision


RELEASED_CLIENT = """
import json, sys
from hetopt import Client, Goal, RankResult, Run
with Client(sys.argv[1], timeout_s=120) as client:
    answers = {"plan": client.plan("app", 100, Goal(max_slowdown=0.2)).to_json()}
    answers["runs"] = [run.to_json() for run in client.runs("app")]
    answers["pinned"] = client.plan("app", 100, key="k").revision
    client.put_profiles("new", client.get_profiles("app").profiles)
    for rank in (0, 1):
        ranks = (RankResult(rank=rank, processor="gpu", share=50, time_s=5.0),)
        answers["status"] = client.report(Run(app="new", run_id="7", rank_count=2, ranks=ranks), wait=True).status
    answers["revision"] = client.rollback("new", 1).revision
    answers["backup"] = b"".join(client.backup())[:6].decode()
    answers["applications"] = client.status().applications
print(json.dumps(answers))
"""


def test_that_release_s_own_client_works_unchanged(client):
    answers = json.loads(release(FIRST).script("-c", RELEASED_CLIENT, client.server))
    expected = {"plan": ANSWERS["plan"], "runs": ANSWERS["runs"], "pinned": ANSWERS["plan"]["revision"]}
    assert_holds(answers, expected | {"status": "learned", "backup": "SQLite", "applications": 2})
    assert answers["revision"] == client.plan("new", 100).revision > 1
