"""Two daemons on one PostgreSQL database. test_faults.py puts three through kills and partitions."""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from hetopt import BadInput, Goal, LimitExceeded, NotFound, Run, Unavailable
from hetoptd.store import Store
from tests.support.daemon import Daemon, wait_for
from tests.support.postgresql import Postgresql, free_port, shared_server
from tests.support.runs import linear_profiles, result
from tests.support.uploads import marked


@pytest.fixture(scope="module")
def server():
    """On TCP, so that it asks for the password."""
    with Postgresql(host="127.0.0.1", port=free_port()) as server:
        yield server


@pytest.fixture(scope="module")
def replicas(server):
    config = server.config(server.new_database()) | {"limits": {"applications": 12}, "log_level": "debug"}
    with ExitStack() as stack, ThreadPoolExecutor() as threads:
        yield list(threads.map(stack.enter_context, [Daemon(config), Daemon(config)]))


@pytest.fixture
def clients(replicas):
    return [replica.client() for replica in replicas]


def test_every_kind_of_change_is_seen_by_the_next_request_on_the_other(clients):
    one, other = clients
    for mark in (1, 2):
        one.put_profiles("app", marked(mark))
        assert other.plan("app", 8).time_s == mark
    other.rollback("app", 1)
    assert one.front("app", 8).points[0].time_s == 1
    one.set_defaults("app", Goal(max_time_s=9), static_power_w=7)
    assert other.plan("app", 8).total_energy_j == 2 + 7
    one.set_learning("app", frozen=True)
    assert "frozen" in other.launch_advice("app")
    assert other.set_sharing("app", runs="uid:5") == one.sharing("app")
    one.remove("app")
    with pytest.raises(NotFound):
        other.plan("app", 8)
    assert one.put_profiles("app", marked(5)).revision == other.plan("app", 8).revision == 4
    assert other.get_defaults("app").goal == Goal()


def test_the_parts_of_runs_may_go_to_either_and_both_know_what_was_learned(replicas, clients):
    replicas[0].put("taught", linear_profiles())
    for number in range(4):
        for rank, client in enumerate(clients):
            ranks = (result("gpu", time=1.2 + 0.4 * rank, rank=rank, node=f"n{rank}", slot=0),)
            record = client.report(Run(app="taught", run_id=str(number), ranks=ranks, rank_count=2), wait=True)
    assert record.status in ("learned", "held")
    # A replica waits only for a run's record, which the other may have stored before it has counted the run.
    for client in clients:
        client.runs("taught", wait=True)
    assert sum(replica.metric("hetopt_runs_total", app="taught") for replica in replicas) == 4
    for ask in (lambda c: c.learning("taught"), lambda c: c.devices("taught"), lambda c: c.plan("taught", 50)):
        assert ask(clients[0]) == ask(clients[1])
    assert clients[0].devices("taught") and clients[0].plan("taught", 50).revision > 1


def test_a_limit_on_the_site_holds_for_uploads_to_both_at_once(clients):
    def upload(number):
        with suppress(LimitExceeded):
            return clients[number % 2].put_profiles(f"many{number}", marked(1)).app

    with ThreadPoolExecutor(8) as threads:
        taken = list(filter(None, threads.map(upload, range(24))))
    assert len(clients[0].list_profiles()) == 12
    for app in taken:
        clients[1].remove(app)


def health(daemon):
    with grpc.insecure_channel(daemon.address) as channel:
        status = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), timeout=60).status
    return health_pb2.HealthCheckResponse.ServingStatus.Name(status)


@pytest.mark.parametrize("how", ["stopped", "frozen"])
def test_without_the_database_only_known_pins_are_served_and_that_is_told(server, replicas, clients, how):
    (daemon, _), (client, other) = replicas, clients
    client.put_profiles(how, marked(1))
    pinned = client.plan(how, 8, key="before")
    with server.stopped() if how == "stopped" else server.frozen():
        for ask in (lambda: client.plan(how, 8), lambda: client.plan(how, 8, key="new"), client.list_profiles):
            with pytest.raises(Unavailable, match="its database"):
                ask()
        with pytest.raises(Unavailable):
            other.plan(how, 8, key="before")
        assert client.plan(how, 8, key="before") == pinned
        wait_for(lambda: health(daemon) == "NOT_SERVING", "the health check to fail")
        assert "cannot reach its database" in client.status().problems[0]
        assert daemon.metric("hetopt_store_reachable") == 0
    for replica in replicas:
        wait_for(lambda replica=replica: health(replica) == "SERVING", "the database to be back")
    assert (client.status().problems, daemon.metric("hetopt_store_reachable")) == ((), 1)
    other.put_profiles(how, marked(2))
    assert [other.plan(how, 8, key=key).time_s for key in ("before", "new")] == [1, 2]
    assert [event["event"] for event in daemon.events("database_away", "database_back")][-1] == "database_back"
    assert server.password not in daemon.log_file.read_text() + daemon.metrics_text()


@pytest.mark.parametrize(
    ("database", "password", "status", "cause"),
    [
        ("postgresql://hetoptd:SECRET@127.0.0.1:{port}/x", None, 2, "holds a password"),
        ("postgresql://hetoptd:SEC/RET?@127.0.0.1:{port}/x", None, 2, "holds a password"),
        ("postgresql://127.0.0.1:{port}/x?user=hetoptd&pass%77ord=SECRET", None, 2, "holds a password"),
        ("mysql://hetoptd:SECRET@127.0.0.1:{port}/x", None, 2, "write postgresql://"),
        ("postgresql://hetoptd@127.0.0.1:{port}/x?colour=red", None, 2, "colour"),
        ("postgresql://hetoptd@127.0.0.1:{port}/x", "SECRET\nSECRET", 2, "on one line"),
        ("postgresql://hetoptd@127.0.0.1:{port}/x", "SECRET", 4, "password authentication failed"),
    ],
)
def test_a_wrong_database_is_named_in_one_line_that_holds_no_secret(
    server, tmp_path, database, password, status, cause
):
    config = {"database": database.format(port=server.port)}
    if password:
        (tmp_path / "password").write_text(password)
        config["database_password_file"] = str(tmp_path / "password")
    with closing(Daemon(config)) as daemon:
        done = subprocess.run(daemon.command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr.count("\n")) == (status, 1)
    assert cause in done.stderr and "SEC" not in done.stderr


def test_stores_that_open_together_migrate_once(tmp_path):
    database = shared_server().new_database()
    with ThreadPoolExecutor(6) as threads:
        for store in list(threads.map(lambda _: Store(tmp_path, shared_server().url(database)), range(6))):
            assert store.profiles.current() == []
            store.close()
    assert len(shared_server().execute("SELECT * FROM hetoptd_schema", database)) == 1


@pytest.mark.parametrize(
    ("statement", "cause"),
    [("CREATE TABLE hetoptd_schema AS SELECT 99 AS version", "newer release"), ("CREATE TABLE runs ()", "another")],
)
def test_a_database_that_is_not_ours_to_change_is_refused_untouched(tmp_path, statement, cause):
    server = shared_server()
    database = server.new_database()
    server.execute(f"SET ROLE hetoptd; {statement}", database)
    with pytest.raises(BadInput, match=cause):
        Store(tmp_path, server.url(database))
    assert server.execute("SELECT count(*) FROM pg_tables WHERE schemaname = 'public'", database) == [(1,)]
