"""The nodes of a step ask one by one. Each must get the same answer, or learn that its failure is its own."""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from hetopt import DeadlineExceeded, LimitExceeded, NotFound, Unavailable
from hetopt.rpc.wire import plans
from hetoptd.profiles import read_profiles
from hetoptd.server.scheduling.queues import SolveQueue
from hetoptd.server.services.planner import PlannerService
from tests.support.daemon import wait_for
from tests.support.needs import ROOT

SYNTHETIC = ROOT / "examples" / "synthetic.csv"


@pytest.fixture
def core(make_core):
    core = make_core()
    core.catalog.publish("app", read_profiles(SYNTHETIC), source="upload", author="")
    return core


def ask(core, remaining_s, app="app", key="step", pin_refusals=True):
    """The paper's algorithm has no plan to give when it is stopped early."""
    call = plans.plan(app, 57_600, processors="cpu1,gpu1,phi1", algorithm="hepopta", key=key, pin_refusals=pin_refusals)
    context = SimpleNamespace(caller=SimpleNamespace(name="local"), remaining_s=remaining_s, cancelled=bool, check=bool)
    return call.decode(PlannerService(core).plan(call.request, context))


def test_a_deadline_spent_in_the_queue_is_the_caller_s_own_failure(core):
    core.solves = SolveQueue(1, 1)
    clock = SimpleNamespace(remaining_s=600)
    with ThreadPoolExecutor() as threads, core.solves.take(bool):
        late = threads.submit(ask, core, lambda: clock.remaining_s)
        wait_for(lambda: core.solves.waiting, "the call to queue")
        clock.remaining_s = 0
    assert isinstance(late.exception(), DeadlineExceeded)
    assert sum(ask(core, lambda: 600).shares) == 57_600


def test_a_deadline_spent_in_solving_is_every_caller_s(core):
    for remaining_s in (lambda: 0, lambda: 600):
        with pytest.raises(LimitExceeded, match="reached the deadline"):
            ask(core, remaining_s)
    assert sum(ask(core, lambda: 600, key="next step").shares) == 57_600


def test_an_application_that_arrives_between_two_callers_is_unknown_to_both(core):
    for _ in range(2):
        with pytest.raises(NotFound):
            ask(core, lambda: 600, app="late")
        core.catalog.publish("late", read_profiles(SYNTHETIC), source="upload", author="")


def test_a_caller_who_pins_no_refusals_may_try_again_with_more_time(core):
    with pytest.raises(LimitExceeded):
        ask(core, lambda: 0, pin_refusals=False)
    assert sum(ask(core, lambda: 600, pin_refusals=False).shares) == 57_600


def test_a_daemon_short_of_memory_does_not_blame_the_request(core):
    def solve():
        raise MemoryError

    with pytest.raises(Unavailable, match="out of memory"):
        core.pins.answer(b"id", "me", solve, bool)
