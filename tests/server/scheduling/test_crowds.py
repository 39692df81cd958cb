"""No caller's crowd stops the others. benchmarks/crowds.py says how long they wait."""

import asyncio
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress

import pytest

from hetopt import AsyncClient, BadInput, Run, Unavailable
from hetoptd.server.config.schema import Config
from hetoptd.server.scheduling.admission import Admission
from hetoptd.server.scheduling.batches import Batches
from hetoptd.server.scheduling.priority import launch_priority, yield_to_launches
from hetoptd.server.scheduling.queues import KeyedSemaphore, SolveQueue, long_wait
from hetoptd.server.state.pins import Pins
from hetoptd.store import Store
from tests.support.credentials import token
from tests.support.daemon import Daemon, wait_for
from tests.support.needs import ROOT
from tests.support.runs import linear_profiles, result

# The paper's algorithm would need hours for this.
ENDLESS = {"app": "app", "size": 600_000, "processors": "cpu1:20,gpu1:20", "algorithm": "hepopta"}


@pytest.fixture(scope="module")
def daemon():
    daemon = Daemon()
    tokens = [token(daemon.folder, name, "plan", "report") for name in ("loud", "quiet")]
    daemon.configure({"access": {"tokens": tokens}, "limits": {"solves": 2, "queued_solves": 8}})
    with daemon:
        daemon.put("app", ROOT / "examples" / "synthetic.csv")
        yield daemon


def test_beside_a_full_solver_and_200_waiting_for_one_key_another_is_served(daemon):
    quiet = daemon.client(token_file=daemon.folder / "quiet")

    async def until(name, value):
        await asyncio.to_thread(wait_for, lambda: daemon.metric(f"hetopt_{name}") == value, f"{value} {name}")

    async def crowd():
        async with AsyncClient(daemon.address, timeout_s=3600, token_file=daemon.folder / "loud") as loud:
            calls = [asyncio.create_task(loud.plan(**ENDLESS, key="one")) for _ in range(200)]
            await until("calls_in_hand", 200)
            calls += [asyncio.create_task(loud.front(**ENDLESS)) for _ in range(9)]
            await until("queued_solves", 8)
            with pytest.raises(Unavailable, match="busy"):
                await loud.front(**ENDLESS)
            for client in (quiet, daemon.client(token_file=daemon.folder / "loud")):
                assert client.status().applications == 1
            for key in ("step", None):
                assert sum(quiet.plan("app", 640_000 + bool(key), processors="cpu1:20,gpu1:20", key=key).shares)
            assert not any(call.done() for call in calls)
            for call in calls:
                call.cancel()
            await until("calls_in_hand", 0)

    asyncio.run(crowd())


def test_parts_that_come_together_are_all_stored_and_a_wrong_one_fails_alone(daemon):
    daemon.put("wide", linear_profiles())
    parts = [Run(app="wide", run_id="7", rank_count=120, ranks=(result("gpu", rank=rank),)) for rank in range(120)]
    wrong = Run(app="wide", run_id="7", rank_count=121, ranks=(result("gpu", rank=120),))

    async def report():
        async with AsyncClient(daemon.address, timeout_s=120) as client:
            await client.report(parts[0])
            sent = map(client.report, [*parts[:60], wrong, *parts, *parts[60:]])
            return await asyncio.gather(*sent, return_exceptions=True)

    answers = asyncio.run(report())
    assert isinstance(answers.pop(60), BadInput)
    assert sum(record.completes_run for record in answers) == 1
    (run,) = daemon.client().runs("wide", run_id="7", wait=True)
    assert (run.status, len(run.ranks)) == ("learned", 120)


class Line:
    """Requests for the solver that hold their slots until they are let go."""

    def __init__(self, solves, threads):
        self.solves, self.started, self.turned_away = solves, [], []
        self._threads, self._ends = threads, {}

    def add(self, *names):
        """A name is its caller's letter and a number, with ! for a launch."""
        for name in names:
            self._ends[name] = threading.Event()
            self._threads.submit(self._solve, name)
            wait_for(lambda: len(self.started + self.turned_away) + self.solves.waiting == len(self._ends), name)

    def _solve(self, name):
        try:
            with self.solves.take(bool, name[0], is_launch="!" in name):
                self.started.append(name)
                self._ends[name].wait()
        except Unavailable:
            self.turned_away.append(name)

    def next_after(self, name):
        count = len(self.started)
        self._ends[name].set()
        return wait_for(lambda: self.started[count:], "the next solve")[0]

    def close(self):
        for end in self._ends.values():
            end.set()


@pytest.fixture
def make_line():
    with ThreadPoolExecutor(32) as threads, ExitStack() as stack:
        yield lambda *limits: stack.enter_context(closing(Line(SolveQueue(*limits), threads)))


def test_a_free_slot_goes_to_a_launch_and_then_to_whoever_has_fewest(make_line):
    line = make_line(2, 9)
    line.add("a1", "a2", "a3", "b1", "a4!")
    assert [line.next_after(name) for name in ("a1", "a2", "b1")] == ["a4!", "b1", "a3"]


def test_spare_slots_are_for_first_launches_and_half_of_them_for_first_requests(make_line):
    line = make_line(1, 9, 4)
    line.add("a1", "a2", "b1", "b2", "c1", "d1", "a3!", "a4!", "d2!", "e1!")
    assert line.started == ["a1", "b1", "c1", "a3!", "d2!"]


def test_a_full_line_loses_the_last_of_whoever_has_most(make_line):
    line = make_line(1, 3)
    line.add("a1", "a2", "a3", "a4", "a5", "b1", "a6!")
    assert line.turned_away == ["a5", "a4", "a3"]


def test_each_further_caller_finds_places_left():
    admission, admitted = Admission(64), []
    with ExitStack() as stack:
        for caller in "abcd":
            with suppress(Unavailable):
                while True:
                    stack.enter_context(admission.admit(caller))
                    admitted.append(caller)
    assert ([admitted.count(caller) for caller in "abcd"], admission.in_hand) == ([32, 16, 8, 4], 0)


def test_a_call_in_a_long_wait_lets_its_caller_s_next_one_work():
    permits = KeyedSemaphore()

    def work():
        with permits.hold_for_call("me", bool):
            return True

    with ThreadPoolExecutor() as threads, permits.hold_for_call("me", bool):
        following = threads.submit(work)
        with pytest.raises(TimeoutError):
            following.result(0.05)
        with long_wait():
            assert following.result(60)


def test_those_who_come_during_a_batch_make_the_next():
    done, go_on = [], threading.Event()

    def work(items):
        done.append(sorted(items))
        go_on.wait()
        return [-item for item in items]

    batches = Batches(work)
    with ThreadPoolExecutor(4) as threads:
        futures = [threads.submit(batches.submit, "key", 0)]
        wait_for(lambda: done, "the first batch")
        futures += [threads.submit(batches.submit, "key", item) for item in (1, 2, 3)]
        wait_for(lambda: len(batches._open.get("key", ())) == 3, "the others")
        go_on.set()
    assert (done, [future.result() for future in futures]) == ([[0], [1, 2, 3]], [0, -1, -2, -3])


def test_long_work_gives_way_to_a_launch_but_not_for_ever():
    with ThreadPoolExecutor() as threads:
        began = time.monotonic()
        with launch_priority():
            threads.submit(yield_to_launches).result(60)
        assert time.monotonic() - began >= 0.09


def test_a_new_pin_does_not_wait_for_sqlite_s_writer_and_survives_a_crash(tmp_path):
    with closing(Store(tmp_path)) as store, ThreadPoolExecutor() as threads:
        pins = Pins(store, Config)
        with store.database.transaction():
            assert threads.submit(pins.answer, b"id", "me", lambda: b"first", bool).result(60) == b"first"
        with (tmp_path / "pins.journal").open("ab") as journal:
            journal.write(b'\n["cut sho')

        after_a_crash = Pins(store, Config)
        assert after_a_crash.answer(b"id", "me", lambda: b"second", bool) == b"first"
        after_a_crash.save()
        assert not (tmp_path / "pins.journal").exists()
        assert Pins(store, Config).answer(b"id", "me", lambda: b"third", bool) == b"first"
