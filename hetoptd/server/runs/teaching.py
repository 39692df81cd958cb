"""Learning from one stored run. Its record, the learned state and any new revision are committed together."""

import threading
from dataclasses import replace

from hetopt.errors import NotFound
from hetopt.runs import Run, RunRecord
from hetoptd.learning.comparison import predict_ranks, totals
from hetoptd.learning.learner import Learner, Lesson
from hetoptd.learning.predictions import Predictor
from hetoptd.learning.state import dump_state, load_state
from hetoptd.learning.windows import windows_of
from hetoptd.profiles import Profiles
from hetoptd.server.catalog import Superseded
from hetoptd.server.core import Core
from hetoptd.server.logs import log
from hetoptd.server.runs.lookup import Found, can_look_up
from hetoptd.store.learning import StoredLearning
from hetoptd.store.profiles import LEARNING
from hetoptd.store.runs import StoredRun


class Teacher:
    """A run's times are learned from at once. If its energy must be looked up, it comes back for that."""

    def __init__(self, core: Core) -> None:
        self._core = core
        self._store = core.store
        self._lock = threading.Lock()
        self._last_base: tuple[str, int, Profiles] | None = None

    def teach(self, key: int, found: Found | None = None) -> RunRecord | None:
        """Learn from a pending run or, with `found`, from one that awaited its energy. None if it is gone."""
        with self._lock:
            while stored := self._store.runs.get(key):
                try:
                    return self._attempt(stored, found)
                except (Superseded, NotFound):
                    continue  # an operator changed the application meanwhile
        return None

    def run_of(self, stored: StoredRun) -> Run | None:
        """The whole run. A node on which another run worked meanwhile was not its own, whatever it reported."""
        if (run := self._store.runs.whole(stored)) is None:
            return None
        shared = self._store.runs.shared_nodes(stored.key)
        return replace(run, nodes=tuple(replace(n, exclusive=False) if n.name in shared else n for n in run.nodes))

    def _attempt(self, stored: StoredRun, found: Found | None) -> RunRecord:
        record, run, learning = stored.record, self.run_of(stored), self._store.learning.get(stored.record.app)
        if run is None or learning is None:
            raise Superseded
        failed = next((rank for rank in run.ranks if rank.failed), None)
        windows = list(windows_of(run, found.all_nodes_j if found else None))
        awaiting = not found and not failed and can_look_up(run, self._core.config.learning)
        ranks = self._store.runs.ranks(stored.key) if found else predict_ranks(run, self._predictor(record))
        record = replace(record, ranks=ranks, awaiting_energy=awaiting, **vars(totals(ranks, windows)))

        lesson, learner = Lesson(), None
        if failed:
            lesson.notes.append(f"rank {failed.rank} failed, so the run teaches nothing")
        elif learning.frozen:
            lesson.notes.append("learning is frozen")
        elif record.revision < learning.base_revision:
            lesson.notes.append(f"planned before revision {learning.base_revision} replaced the profiles")
        else:
            base = self._base(record.app, learning.base_revision)
            learner = Learner(base, load_state(learning.state), self._core.config.learning.policy)
            run = replace(run, independent_ranks=run.independent_ranks or learning.independent_ranks)
            lesson = learner.learn(run, stored.completed_at, times=not found, windows=None if awaiting else windows)
        if found and found.problem:
            lesson.notes.append(f"energy not found: {found.problem}")
        record = _concluded(record, lesson, bool(failed))
        self._commit(stored.key, record, learning, learner, changed=lesson.changed)
        log("debug", "run", app=record.app, run_id=record.run_id, status=record.status, note=record.note)
        return record

    def _commit(
        self, key: int, record: RunRecord, learning: StoredLearning, learner: Learner | None, *, changed: bool
    ) -> None:
        state = learner and dump_state(learner.state)

        def write(published: int | None) -> None:
            now = self._store.learning.get(record.app)
            if now != replace(learning, revision=published or learning.revision):
                raise Superseded
            self._store.runs.update(key, replace(record, published_revision=published or record.published_revision))
            if state:
                self._store.learning.set_state(record.app, learning.base_revision, state)

        if learner is None or not changed:
            with self._store.database.transaction():
                write(None)
            return
        self._core.catalog.publish(
            record.app,
            learner.profiles(),
            source=LEARNING,
            author=record.reporter,
            note=f"after run {record.run_id}",
            based_on=learning.revision,
            also=lambda revision: write(revision.revision),
        )

    def _predictor(self, record: RunRecord) -> Predictor:
        """The revision that planned the run. If that is no longer kept, nothing is predicted."""
        try:
            return Predictor(self._core.catalog.at(record.app, record.revision).profiles)
        except NotFound:
            return Predictor({})

    def _base(self, app: str, revision: int) -> Profiles:
        if self._last_base is None or self._last_base[:2] != (app, revision):
            self._last_base = app, revision, self._core.catalog.at(app, revision).profiles
        return self._last_base[2]


def _concluded(record: RunRecord, lesson: Lesson, failed: bool) -> RunRecord:
    """Add a lesson to what the record says already."""
    status = "skipped"
    if failed:
        status = "failed"
    elif lesson.held or record.status == "held":
        status = "held"
    elif lesson.taught or record.status == "learned":
        status = "learned"
    notes = [record.note] if record.note else []
    notes += [note for note in lesson.notes if note not in record.note]
    if status == "skipped" and not notes and not record.awaiting_energy:
        notes = ["the run has no kernel time or energy to learn from"]
    return replace(record, status=status, note="; ".join(notes))
