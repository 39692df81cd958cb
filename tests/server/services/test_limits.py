import asyncio
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from hetopt import AsyncClient, Goal, LimitExceeded, Unavailable
from hetopt.rpc.wire import plans
from hetoptd import solver
from hetoptd.profiles import read_profiles
from hetoptd.server.services.planner import PlannerService, solving_time_s
from tests.support.commands import PAPER_EXAMPLE
from tests.support.daemon import Daemon, wait_for
from tests.support.needs import ROOT
from tests.support.uploads import marked

SYNTHETIC = ROOT / "examples" / "synthetic.csv"
LIMITS = {
    "applications": 3,
    "profiles_per_application": 5,
    "points_per_profile": 1000,
    "points_per_application": 2500,
    "processors": 100,
    "message_mib": 1,
    "solves": 1,
    "queued_solves": 1,
}
# The paper's algorithm would need hours for this.
ENDLESS = {"app": "synthetic", "size": 600_000, "processors": "cpu1:20,gpu1:20", "algorithm": "hepopta"}


@pytest.fixture(scope="module")
def daemon():
    with Daemon({"limits": LIMITS, "inventory": [{"nodes": "n[1-200]", "processors": "P0"}]}) as daemon:
        daemon.put("synthetic", SYNTHETIC)
        daemon.put("paper", PAPER_EXAMPLE)
        yield daemon


@pytest.mark.parametrize(
    ("profiles", "key"),
    [
        (marked(1, points=1001), "points_per_profile"),
        (dict.fromkeys("abc", marked(1, points=1000)["cpu"]), "points_per_application"),
        (dict.fromkeys("abcdef", marked(1)["cpu"]), "profiles_per_application"),
        (marked(1, points=40_000), "message_mib"),
    ],
)
def test_an_upload_past_a_limit_is_refused_with_the_key_to_raise(daemon, profiles, key):
    with pytest.raises(LimitExceeded, match=f"raise limits.{key}"):
        daemon.client().put_profiles("paper", profiles)
    assert daemon.client().plan("paper", 4).revision == 1


def test_the_limits_themselves_are_allowed(daemon):
    client = daemon.client()
    for _ in range(2):
        client.put_profiles("third", marked(1, points=1000))
    with pytest.raises(LimitExceeded, match=r"raise limits\.applications"):
        client.put_profiles("fourth", marked(1))
    assert len(client.plan("paper", 4, nodes="n[1-100]").shares) == 100
    for platform in ({"nodes": "n[1-101]"}, {"processors": "P0:100,P1"}, {"processors": ["P0"] * 500}):
        with pytest.raises(LimitExceeded, match="limit of 100 processors"):
            client.plan("paper", 4, **platform)


def test_a_busy_solver_refuses_more_serves_tables_and_stops_for_callers_who_leave(daemon):
    client = daemon.client()
    wait_for(lambda: not client.status().pending_builds, "the tables")

    def solves():
        return daemon.metric("hetopt_running_solves"), daemon.metric("hetopt_queued_solves")

    async def crowd():
        async with AsyncClient(daemon.address, timeout_s=3600) as other:
            calls = [asyncio.create_task(other.front(**ENDLESS)) for _ in range(2)]
            await asyncio.to_thread(wait_for, lambda: solves() == (1, 1), "the solver to be busy")
            with pytest.raises(Unavailable, match=r"busy.*limits\.queued_solves"):
                await other.front(**ENDLESS)
            assert (await other.plan("paper", 5)).size == 5
            for call in calls:
                call.cancel()
            await asyncio.to_thread(wait_for, lambda: solves() == (0, 0), "the solver to stop")

    asyncio.run(crowd())
    wait_for(lambda: daemon.metric("hetopt_requests_total", method="Front", code="CANCELLED") == 2, "the count")


def test_a_solve_ends_at_the_time_limit_and_at_shutdown():
    with Daemon({"limits": {"solver_time_s": "50ms"}}) as daemon, ThreadPoolExecutor() as threads:
        daemon.put("synthetic", SYNTHETIC)
        with pytest.raises(LimitExceeded, match="reached the deadline"):
            daemon.client().front(**ENDLESS)
        daemon.configure({})
        daemon.reload()
        call = threads.submit(daemon.client().front, **ENDLESS)
        wait_for(lambda: daemon.metric("hetopt_running_solves"), "the solve")
        assert daemon.stop() == 0
        assert isinstance(call.exception(), Unavailable)


@pytest.mark.parametrize(("remaining_s", "solving_s"), [(0, 0), (0.2, 0.1), (1, 0.75), (5, 4), (600, 595)])
def test_the_solver_stops_early_enough_for_its_answer_to_arrive(remaining_s, solving_s):
    assert solving_time_s(remaining_s) == pytest.approx(solving_s)


def test_an_answer_cut_short_is_marked_and_is_kept_only_under_a_key(make_core, monkeypatch):
    core = make_core(limits={"solver_memory_mib": 512})
    core.catalog.publish("app", read_profiles(SYNTHETIC), source="upload", author="")
    given, plan = [], solver.plan
    monkeypatch.setattr(solver, "plan", lambda *arguments: given.append(arguments[3]) or plan(*arguments))

    def ask(remaining_s, key=None):
        call = plans.plan("app", 6_400_064, Goal(minimize="edp"), processors="cpu1:200,gpu1:200", key=key)
        caller = SimpleNamespace(name="local")
        context = SimpleNamespace(caller=caller, remaining_s=lambda: remaining_s, cancelled=bool, check=bool)
        return call.decode(PlannerService(core).plan(call.request, context))

    hurried, pinned, exact = ask(0), ask(0, "job"), ask(600)
    assert (hurried.proved, exact.proved, ask(600, "job")) == (False, True, pinned)
    assert hurried.bound <= exact.time_s * exact.total_energy_j <= hurried.time_s * hurried.total_energy_j
    assert ask(0) == exact
    assert [limits.memory_bytes for limits in given] == [512 << 20] * 3
