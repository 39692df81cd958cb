"""Learning from one stored run. Its record, the learned state and any new revision are committed together.

The work is done outside any transaction. The commit then checks that the run's record and the learned state are still
those that it began with, and otherwise all is done again. So a run is learned once, however many replicas try.
"""

import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import accumulate

from hetopt.accounting.promises import kept
from hetopt.accounting.readings import NodeReading, readings_of
from hetopt.accounting.totals import measured_totals
from hetopt.errors import BadInput, NotFound
from hetopt.runs import Run, RunRecord
from hetoptd.learning.comparison import predict_ranks, windows_behind, with_totals
from hetoptd.learning.evidence import Sender
from hetoptd.learning.learner import Learner, Lesson
from hetoptd.learning.predictions import Predictor
from hetoptd.learning.sketching import is_worth_publishing, sketch_unmeasured
from hetoptd.learning.state import dump_state, load_state
from hetoptd.learning.witness import Witness, on_their_devices
from hetoptd.prediction.devices import Device, Place
from hetoptd.profiles import Profiles
from hetoptd.server.logs import log
from hetoptd.server.runs.lookup import EnergyLookup, can_look_up
from hetoptd.server.state.catalog import Change, Superseded
from hetoptd.server.state.core import Core
from hetoptd.store.codec import to_bytes
from hetoptd.store.learning import StoredLearning
from hetoptd.store.profiles import LEARNING
from hetoptd.store.runs import StoredRun

# Learning afresh goes back this far. The filter itself remembers only some tens of runs of each processor.
RELEARNED_RUNS = 500
RELEARNED_RANKS = 200_000


class RunLearner:
    """Feeds stored runs to the `Learner`: their times at once, and an energy that is looked up once it is found."""

    def __init__(self, core: Core) -> None:
        self._core = core
        self._store = core.store
        self._lock = threading.Lock()
        self._last_base: tuple[str, int, Profiles] | None = None
        core.catalog.readers.append(self._forget_base)  # after a restore, its number may name other profiles

    def learn_from(self, key: int, found: EnergyLookup | None = None) -> RunRecord | None:
        """Learn from a pending run or, with `found`, from one that awaited its energy. None if that is done."""
        with self._lock:
            while stored := self._store.runs.get(key):
                if not (stored.record.awaiting_energy if found else stored.record.status == "pending"):
                    break
                try:
                    return self._attempt(stored, found)
                except (Superseded, NotFound):
                    continue  # an operator changed the application meanwhile
        return None

    def take_back(self, key: int) -> None:
        """Undo what a concluded run made of the energy of nodes on which, as is known by now, another run worked.

        Of two runs that overlap, the first to be reported seems to have been alone.
        """
        with self._lock:
            while stored := self._store.runs.get(key):
                try:
                    return self._attempt_to_take_back(stored)
                except (Superseded, NotFound):
                    continue
        return None

    def decide(self, app: str, numbers: Collection[int], author: str, *, accept: bool) -> None:
        """Accept or drop held moves. Accepting them publishes a revision."""
        with self._lock:
            while learning := self._learning(app):
                if accept and learning.frozen:
                    raise BadInput("learning is frozen, so no move can be accepted; first hetopt learning resume")
                learner = self._learner(app, learning)
                learner.decide(numbers, accept=accept)
                try:
                    return self._save(app, learning, learner, author, "held moves were accepted" if accept else "")
                except Superseded:
                    continue
        return None

    def note_failure(self, part: Run) -> None:
        """Back off at once from a failed part of a run, since the other parts may never come."""
        with self._lock:
            while learning := self._learning(part.app):
                if (learner := self._after_failure(part, learning, Lesson())) is None:
                    break
                try:
                    return self._save(part.app, learning, learner, "", "")
                except Superseded:
                    continue
        return None

    def _after_failure(self, run: Run, learning: StoredLearning, lesson: Lesson) -> Learner | None:
        """None unless the run has processors that are sketched, and may teach."""
        if learning.frozen or (run.revision or learning.revision) < learning.base_revision:
            return None
        base = self._base(run.app, learning.base_revision)
        if all(rank.processor in base for rank in run.ranks):
            return None
        learner = self._learner(run.app, learning)
        sketch_unmeasured(learner, run, lesson, "", self._core.config.learning.policy)
        return learner

    def run_of(self, stored: StoredRun) -> Run | None:
        """The whole run. A node on which another run worked meanwhile was not its own, whatever it reported."""
        if (run := self._store.runs.whole(stored)) is None:
            return None
        shared = self._store.runs.shared_nodes(stored.key)
        return replace(run, nodes=tuple(replace(n, exclusive=False) if n.name in shared else n for n in run.nodes))

    def _attempt(self, stored: StoredRun, found: EnergyLookup | None) -> RunRecord:
        record, run, learning = stored.record, self.run_of(stored), self._learning(stored.record.app)
        if run is None or learning is None:
            raise Superseded
        failed = next((rank for rank in run.ranks if rank.failed), None)
        windows = list(readings_of(run, found.all_nodes_j if found else None))
        awaiting = not found and not failed and can_look_up(run, self._core.config.learning)
        history = self._core.histories.of(record.app).history
        if found:
            ranks = self._store.runs.ranks(stored.key)
        else:
            ranks = on_their_devices(predict_ranks(run, self._predictor(record)), history)
        record = with_totals(replace(record, ranks=ranks, awaiting_energy=awaiting), windows)
        run = _as_declared(run, learning)
        record = replace(record, kept=kept(record, run))

        lesson, learner, devices = Lesson(), None, {}
        if failed:
            # A sketch takes the failure at once, and its hole can wait for the next revision.
            if (learner := self._after_failure(run, learning, lesson)) is None:
                lesson.notes.append(f"rank {failed.rank} failed, so the run teaches nothing")
        elif learning.frozen:
            lesson.notes.append("learning is frozen")
        elif record.revision < learning.base_revision:
            lesson.notes.append(f"planned before revision {learning.base_revision} replaced the profiles")
        else:
            learner = self._learner(record.app, learning)
            published = self._core.catalog.at(record.app, learning.revision).profiles
            witness = Witness(run, published, learner.state, history.devices, times=not found)
            if measured := _of_processors(witness.run, learner.measured):
                lesson = learner.learn(
                    measured,
                    stored.completed_at,
                    times=not found,
                    windows=None if awaiting else windows,
                    reporter=record.reporter,
                )
            policy = self._core.config.learning.policy
            if not found and (book := sketch_unmeasured(learner, witness.run, lesson, record.reporter, policy)):
                lesson.changed |= is_worth_publishing(book, published, policy.tolerance)
            seen = witness.conclude(lesson, None if awaiting else record.measured_energy_j)
            devices = self._core.histories.with_room(record.app, seen)
        if found and found.problem:
            lesson.notes.append(f"energy not found: {found.problem}")
        record = _concluded(record, lesson, bool(failed))
        why = f"after run {record.run_id}" if lesson.changed else ""
        self._commit(stored, record, run, learning, learner, why, devices)
        log("debug", "run", app=record.app, run_id=record.run_id, status=record.status, note=record.note)
        return record

    def _attempt_to_take_back(self, stored: StoredRun) -> None:
        record, runs = stored.record, self._store.runs
        as_reported, run, learning = runs.whole(stored), self.run_of(stored), self._learning(record.app)
        if as_reported is None or run is None or learning is None:
            raise Superseded
        windows = windows_behind(run, record.measured_energy_j)
        withdrawn = set(windows_behind(as_reported, record.measured_energy_j)) - set(windows)
        if not withdrawn:
            return
        note = "a node's energy was taken back, since a run that was reported later worked there at the same time"
        record = replace(
            record,
            measured_energy_j=measured_totals(runs.ranks(stored.key), windows).dynamic_j,
            note=noted(record, [note]),
        )
        record = replace(record, kept=kept(record, _as_declared(run, learning)))
        learner, changed = None, False
        if record.status in ("learned", "held") and record.revision >= learning.base_revision:
            learner = self._learner(record.app, learning)
            affected = {rank.processor for window in withdrawn for rank in window.ranks if rank.share}
            earlier = self._that_taught_energy(record.app, learning.base_revision)
            senders = {each.record.run_id: Sender(each.record.reporter, each.completed_at) for each in earlier}
            history = self._with_readings(earlier)
            changed = learner.relearn_energy(affected, history, publish=not learning.frozen, senders=senders)
        why = f"without the shared energy of run {record.run_id}" if changed else ""
        self._commit(stored, record, run, learning, learner, why, {})
        log("info", "energy_taken_back", app=record.app, run_id=record.run_id)

    def _that_taught_energy(self, app: str, base_revision: int) -> list[StoredRun]:
        """The latest such runs, oldest first."""
        newest = self._store.runs.that_taught_energy(app, base_revision, RELEARNED_RUNS)
        ranks_in_newer = accumulate((stored.record.rank_count for stored in newest), initial=0)
        chosen = [stored for stored, ranks in zip(newest, ranks_in_newer, strict=False) if ranks < RELEARNED_RANKS]
        return chosen[::-1]

    def _with_readings(self, runs: Iterable[StoredRun]) -> Iterator[tuple[Run, list[NodeReading]]]:
        """Each run with the readings that still count."""
        for stored in runs:
            if run := self.run_of(stored):
                yield run, windows_behind(run, stored.record.measured_energy_j)

    def _learning(self, app: str) -> StoredLearning | None:
        """What is in memory is then at least as new. If it is newer, the commit will be refused."""
        learning = self._store.learning.get(app)
        self._core.catalog.refresh(app)
        return learning

    def _learner(self, app: str, learning: StoredLearning) -> Learner:
        base = self._base(app, learning.base_revision)
        return Learner(base, load_state(learning.state), self._core.config.learning.policy)

    def _commit(
        self,
        stored: StoredRun,
        record: RunRecord,
        run: Run,
        learning: StoredLearning,
        learner: Learner | None,
        revision_note: str,
        devices: Mapping[Place, Device],
    ) -> None:
        def write_run(change: Change) -> None:
            runs, published = self._store.runs, change.published and change.published.revision.revision
            if runs.get(stored.key) != stored:
                raise Superseded
            runs.update(stored.key, replace(record, published_revision=published or record.published_revision))
            # A node stays known as shared after the other run has been dropped.
            runs.put_nodes(stored.key, [node for node in run.nodes if not node.exclusive])
            self._store.devices.put(record.app, devices)
            change.afterwards.append(lambda: self._core.histories.note_devices(record.app, devices))

        self._save(record.app, learning, learner, record.reporter, revision_note, write_run)

    def _save(
        self,
        app: str,
        learning: StoredLearning,
        learner: Learner | None,
        author: str,
        revision_note: str,
        also: Callable[[Change], None] | None = None,
    ) -> None:
        """Store the learner's state with what `also` writes. With a `revision_note`, publish its profiles too.

        Raises `Superseded` if `learning` is no longer what is stored.
        """
        catalog, base = self._core.catalog, learning.base_revision
        state = learner and dump_state(learner.state)
        profiles = learner.profiles() if learner and revision_note else None
        blob = None if profiles is None else to_bytes(profiles)
        with catalog.changing(app) as change:
            if self._store.learning.get(app) != learning:
                raise Superseded
            if profiles is not None:
                catalog.add_revision(change, profiles, source=LEARNING, author=author, note=revision_note, blob=blob)
            if learner and state:
                self._store.learning.set_state(app, base, state)
                change.afterwards.append(lambda: self._core.histories.note_state(app, base, learner.state))
            if also:
                also(change)

    def _predictor(self, record: RunRecord) -> Predictor:
        """The revision that planned the run. If that is no longer kept, nothing is predicted."""
        try:
            return Predictor(self._core.catalog.at(record.app, record.revision).profiles)
        except NotFound:
            return Predictor({})

    def _base(self, app: str, revision: int) -> Profiles:
        if (last := self._last_base) is None or last[:2] != (app, revision):
            last = self._last_base = app, revision, self._core.catalog.at(app, revision).profiles
        return last[2]

    def _forget_base(self, app: str) -> None:
        if (last := self._last_base) is not None and last[0] == app:
            self._last_base = None


def _of_processors(run: Run, names: Collection[str]) -> Run | None:
    """The run with only these processors' ranks; None if it has none."""
    ranks = tuple(rank for rank in run.ranks if rank.processor in names)
    if len(ranks) == len(run.ranks):
        return run
    return replace(run, ranks=ranks, nodes=()) if ranks else None


def _as_declared(run: Run, learning: StoredLearning) -> Run:
    return replace(run, independent_ranks=run.independent_ranks or learning.independent_ranks)


def _concluded(record: RunRecord, lesson: Lesson, failed: bool) -> RunRecord:
    """Add a lesson to what the record says already."""
    status = "skipped"
    if failed:
        status = "failed"
    elif lesson.held or record.status == "held":
        status = "held"
    elif lesson.taught or record.status == "learned":
        status = "learned"
    note = noted(record, lesson.notes)
    if status == "skipped" and not note and not record.awaiting_energy:
        note = "the run has no kernel time or energy to learn from"
    return replace(record, status=status, note=note)


def noted(record: RunRecord, notes: Iterable[str]) -> str:
    """The record's note, followed by those of `notes` that it lacks."""
    return "; ".join(filter(None, [record.note, *(note for note in notes if note not in record.note)]))
