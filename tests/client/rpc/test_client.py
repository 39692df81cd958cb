import asyncio
import inspect
import math
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from hetopt import (
    AsyncClient,
    BadInput,
    Client,
    DeadlineExceeded,
    Goal,
    HetoptError,
    Infeasible,
    LimitExceeded,
    NotFound,
    Profile,
    Unauthenticated,
    Unavailable,
    errors,
)
from hetopt.rpc.wire.errors import decode_error, encode_error
from tests.support.commands import PAPER_EXAMPLE
from tests.support.daemon import Daemon
from tests.support.uploads import marked


@pytest.fixture(scope="module")
def daemon():
    with Daemon({"inventory": [{"nodes": "n[1-2]", "processors": "P0,P1"}]}) as daemon:
        daemon.put("paper", PAPER_EXAMPLE)
        yield daemon


def test_both_clients_have_the_same_methods():
    def methods(kind):
        public = {name: value for name, value in vars(kind).items() if not name.startswith("_")}
        return {name: list(inspect.signature(value).parameters) for name, value in public.items()}

    assert methods(Client) == methods(AsyncClient)
    assert methods(Client)["plan"][:4] == ["self", "app", "size", "goal"]


def test_the_asyncio_client_gets_what_the_blocking_one_gets(daemon):
    async def ask():
        async with AsyncClient(daemon.address) as client:
            await client.put_profiles("async", marked(3))
            with pytest.raises(Infeasible) as caught:
                await client.plan("paper", 4, Goal(max_time_s=1))
            assert caught.value.best_time_s == 2
            assert b"".join([piece async for piece in client.backup()]).startswith(b"SQLite format 3")
            return await asyncio.gather(client.plan("async", 8), client.front("paper", 4), client.inventory(["n2"]))

    answers, client = asyncio.run(ask()), daemon.client()
    assert answers == [client.plan("async", 8), client.front("paper", 4), client.inventory("n2")]
    assert answers[0].time_s == 3


def test_every_column_of_a_profile_comes_back(daemon):
    sent = Profile((1, 1, 2), (0.1, 0.2, 0.3), (1e-9, 0, 3), ("a", "b", "ü"), (3, 1, 0), (0.5,) * 3, (2.5,) * 3, True)
    client = daemon.client()
    revision = client.put_profiles("columns", {"z": sent, "a": Profile((4,), (1,), (2,))}, note="why")
    stored = client.get_profiles("columns")
    assert list(stored.profiles.items()) == [("z", sent), ("a", Profile((4,), (1,), (2,)))]
    assert stored.revision == revision
    assert (revision.points, revision.modelled, revision.note, revision.author) == (4, True, "why", "local")


@pytest.mark.parametrize(
    "kind",
    [
        Unauthenticated,
        *(kind for kind in vars(errors).values() if inspect.isclass(kind) and issubclass(kind, HetoptError)),
    ],
)
def test_every_error_keeps_its_type_on_the_wire(kind):
    error = decode_error(encode_error(kind("why"))[1].SerializeToString())
    assert (type(error), str(error)) == (kind, "why")


def test_errors_keep_their_attributes(daemon):
    client = daemon.client()
    with pytest.raises(Infeasible) as caught:
        client.plan("paper", 4, Goal(max_energy_j=1))
    assert (caught.value.best_time_s, caught.value.best_energy_j) == (None, 2)
    with pytest.raises(Infeasible) as caught:
        client.plan("paper", 99)
    assert caught.value.nearest_sizes == (15,)
    with pytest.raises(NotFound, match="did you mean 'paper'"):
        client.front("papre", 4)
    with pytest.raises(BadInput, match=r"unknown processor .* the profiles have P0"):
        client.plan("paper", 4, processors=["é" * 100_000])


@pytest.mark.parametrize(
    "wrong",
    [
        {"size": 1.5},
        {"size": 0},
        {"size": 2**70},
        {"size": "4"},
        {"app": "\udcff"},
        {"step": 0},
        {"static_power_w": math.nan},
        {"algorithm": "quick"},
        {"nodes": []},
        {"nodes": "n1", "processors": "P0"},
        {"timeout_s": -1},
    ],
    ids=ascii,
)
def test_wrong_arguments_are_bad_input(daemon, wrong):
    with pytest.raises(BadInput):
        daemon.client().plan(**({"app": "paper", "size": 4} | wrong))


def test_an_overlong_key_is_refused(daemon):
    with pytest.raises(LimitExceeded, match="256"):
        daemon.client().plan("paper", 4, key="k" * 257)


def test_an_endless_timeout_is_no_deadline(daemon):
    assert daemon.client(timeout_s=math.inf).plan("paper", 4).time_s == 2


def test_a_closed_client_says_so(daemon):
    with daemon.client() as client:
        client.ping()
    with pytest.raises(BadInput, match="closed"):
        client.ping()


def test_a_hung_daemon_costs_no_more_than_the_timeout(daemon):
    daemon.process.send_signal(signal.SIGSTOP)
    try:
        with pytest.raises(DeadlineExceeded, match=r"within 0\.2 s"):
            daemon.client().status(timeout_s=0.2)
    finally:
        daemon.process.send_signal(signal.SIGCONT)


def test_only_a_client_that_retries_rides_out_a_restart(daemon):
    patient = daemon.client(retry=True)
    patient.ping()
    daemon.stop(signal.SIGKILL)
    with ThreadPoolExecutor() as threads:
        plan = threads.submit(patient.plan, "paper", 4)
        try:
            with pytest.raises(Unavailable, match=f"cannot reach the daemon at {daemon.address}.*start hetoptd"):
                daemon.client().plan("paper", 4)
        finally:
            daemon.start()
        assert plan.result().shares == (2, 0, 2, 0)
