import pytest

from hetopt.accounting.readings import readings_of
from hetoptd.learning.learner import Learner
from hetoptd.learning.state import Policy, describe, dump_state, held_moves, load_state
from tests.support.runs import linear_profiles, run_of


class Pupil:
    """Learns as the daemon does: the state is stored and loaded around each run, and profiles change when it says."""

    def __init__(self, base=None, **policy):
        self.base = self.profiles = base or linear_profiles()
        self.policy = Policy(**policy)
        self.stored = None
        self.revisions = 0

    def learn(self, *ranks, repeat=1, by="", now=0.0, **fields):
        run = run_of(*ranks, **fields)
        for _ in range(repeat):
            learner = Learner(self.base, load_state(self.stored), self.policy)
            lesson = learner.learn(run, now, windows=readings_of(run), reporter=by)
            self.stored = dump_state(learner.state)
            if lesson.changed:
                self.profiles, self.revisions = learner.profiles(), self.revisions + 1
        return lesson

    def moves(self):
        return held_moves(load_state(self.stored))

    def decide(self, *, accept):
        learner = Learner(self.base, load_state(self.stored), self.policy)
        learner.decide([move.number for move in self.moves()], accept=accept)
        self.stored, self.profiles = dump_state(learner.state), learner.profiles()

    def time_factors(self, name):
        return (self.profiles[name].times_s / self.base[name].times_s).tolist()

    def energy_factors(self, name):
        return (self.profiles[name].energies_j / self.base[name].energies_j).tolist()

    def described(self, name):
        return describe(load_state(self.stored), [name], self.policy)[0]


@pytest.fixture
def pupil_of():
    return Pupil


@pytest.fixture
def pupil():
    return Pupil()
