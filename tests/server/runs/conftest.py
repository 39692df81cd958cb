import itertools

import pytest

from tests.support.daemon import Daemon
from tests.support.runs import linear_profiles, run_of

_NUMBERS = itertools.count()


class Application:
    """One with the linear profiles, under a name of its own."""

    def __init__(self, daemon):
        self.daemon = daemon
        self.client = daemon.client(retry=True)
        self.name = f"app{next(_NUMBERS)}"
        self.upload()

    def upload(self, profiles=None):
        return self.daemon.put(self.name, profiles or linear_profiles())

    def report(self, *ranks, repeat=1, wait=True, **fields):
        return [self.client.report(run_of(*ranks, app=self.name, **fields), wait=wait) for _ in range(repeat)][-1]

    def runs(self, **options):
        return self.client.runs(self.name, **{"limit": 1000, "wait": True} | options)

    def learning(self):
        return self.client.learning(self.name)

    def gpu_time_s(self):
        """What a plan predicts for 50 units: 5 s as uploaded."""
        return self.client.plan(self.name, 50, processors="gpu").time_s


@pytest.fixture(scope="module")
def daemon():
    with Daemon() as running:
        yield running
        assert not running.events("learning_failed", "learning_paused")


@pytest.fixture
def app_in():
    return Application


@pytest.fixture
def app(daemon):
    return Application(daemon)
