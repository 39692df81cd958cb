"""Clients with several addresses. The daemons here share no database, so an answer shows which one gave it."""

import asyncio
import signal
import time
from contextlib import ExitStack, contextmanager

import pytest

from hetopt import AsyncClient, BadInput, Client, DeadlineExceeded, NotFound, Unavailable
from hetopt.rpc import transport
from hetopt.rpc.address import parse_addresses
from hetopt.rpc.failover import pauses
from tests.support.daemon import Daemon
from tests.support.uploads import marked

ABSENT = "unix:/nonexistent/hetoptd.sock"


@pytest.fixture(scope="module")
def daemons():
    with ExitStack() as stack:
        daemons = [stack.enter_context(Daemon(sqlite=True)) for _ in range(2)]
        for mark, daemon in enumerate(daemons, 1):
            daemon.client().put_profiles("app", marked(mark))
        yield daemons


@pytest.fixture(params=["blocking", "asyncio"])
def ask(request, monkeypatch):
    """Make one call with a new client, which starts at the first address."""
    monkeypatch.setattr(transport, "any_of", lambda _: 0)

    async def with_asyncio(server, call, options):
        async with AsyncClient(server, **options) as client:
            return await call(client)

    def ask(addresses, call, **options):
        server, options = ",".join(addresses), {"timeout_s": 120} | options
        if request.param == "asyncio":
            return asyncio.run(with_asyncio(server, call, options))
        with Client(server, **options) as client:
            return call(client)

    return ask


@contextmanager
def frozen(daemon):
    daemon.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        daemon.process.send_signal(signal.SIGCONT)


def plan(client):
    return client.plan("app", 8)


def test_a_replica_that_is_down_or_silent_is_passed_over(daemons, ask):
    first, second = (daemon.address for daemon in daemons)
    assert ask([ABSENT, second], plan).time_s == 2
    with frozen(daemons[0]):
        assert ask([first, ABSENT, second], plan).time_s == 2


def test_an_upload_goes_to_one_replica_only(daemons, ask):
    addresses = [daemons[0].address, ABSENT, daemons[1].address]
    with frozen(daemons[0]):
        ask(addresses, lambda client: client.put_profiles("once", marked(1)), retry=True)
    assert [len(daemon.client().list_profiles()) for daemon in daemons] == [1, 2]
    daemons[1].client().remove("once")


def test_a_refusal_of_the_request_is_final(daemons, ask):
    with pytest.raises(NotFound, match="did you mean"):
        ask([daemons[0].address, ABSENT], lambda client: client.plan("apps", 8), retry=True)


@pytest.mark.parametrize("call", [plan, lambda client: client.remove("app")])
@pytest.mark.parametrize("options", [{}, {"retry": True, "timeout_s": 0.4}])
def test_when_all_are_down_each_is_named(ask, call, options):
    with pytest.raises(Unavailable, match=r"\.sock" if options else r"hetoptd\.sock.*other\.sock"):
        ask([ABSENT, "unix:/nonexistent/other.sock"], call, **options)


def test_when_all_are_silent_the_timeout_ends_the_call(daemons, ask):
    with frozen(daemons[0]), frozen(daemons[1]), pytest.raises(DeadlineExceeded, match=r"within 0\.3 s"):
        ask([daemon.address for daemon in daemons], plan, retry=True, timeout_s=0.3)


def test_new_clients_spread_over_the_replicas(daemons):
    server = ",".join(daemon.address for daemon in daemons)
    assert {plan(daemons[0].client(server)).time_s for _ in range(40)} == {1, 2}


def test_pauses_grow_differ_and_end_before_the_deadline():
    first, second = ([next(each) for _ in range(8)] for each in (pauses(time.monotonic() + 999) for _ in range(2)))
    assert first != second and first[0] <= 0.05 < 0.5 <= first[-1] <= 1
    assert list(pauses(time.monotonic())) == []


def test_commas_part_addresses_but_may_be_in_a_socket_s_path(tmp_path):
    def parsed(text):
        return list(map(str, parse_addresses(text)))

    assert parsed("a:1, [::1]:2,unix:/b,a:1,") == ["a:1", "[::1]:2", "unix:/b"]
    assert parsed("unix:/a,b/c.sock") == ["unix:/a,b/c.sock"]
    (tmp_path / "a,b:1").touch()
    assert len(parsed(f"{tmp_path}/a,b:1")) == 1
    for text, named in (("a:1,b", "'b'"), (",", "','")):
        with pytest.raises(BadInput, match=f"{named} is not an address"):
            parse_addresses(text)
