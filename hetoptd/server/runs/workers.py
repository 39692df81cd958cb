"""The threads that work through stored runs. Looking up energy has its own, so that a slow server delays no times.

Every replica has them, and whichever claims the work first does it, so runs are learned from even if the replica that
took them in has died.
"""

import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from hetopt.errors import HetoptError, Unavailable
from hetoptd.server.logs import log
from hetoptd.server.rpc.calls import Context
from hetoptd.server.runs.learning import RunLearner, noted
from hetoptd.server.runs.lookup import EnergyLookup, look_up
from hetoptd.server.runs.summaries import Counters
from hetoptd.server.scheduling.queues import long_wait
from hetoptd.server.state.core import Core
from hetoptd.store.runs import StoredRun

# The limit is per caller. Each waiter keeps asking the database.
MAX_WAITERS = 24
_PART_OF_DEADLINE = 0.5
_STOP_WAIT_S = 2.0
_CHECK_EVERY_S = 0.1
_RETRY_S = 1.0
_LONGEST_RETRY_S = 30.0
_EXPIRE_EVERY_S = 60.0
# Nothing tells a replica of the runs that others have taken in.
_LOOK_FOR_WORK_S = 1.0


class Workers:
    def __init__(self, core: Core, counters: Counters) -> None:
        self._core = core
        self._runs = core.store.runs
        self._database = core.store.database
        self._counters = counters
        self.run_learner = RunLearner(core)
        self._stopping = threading.Event()
        self._pending, self._awaiting = threading.Event(), threading.Event()
        self._progress = threading.Condition()
        self._concluded = 0
        self._waiters = Counter[str]()
        self._busy: list[int] = []
        self._retry_at: dict[int, float] = {}
        self._expired_at = -math.inf
        self._threads = [
            threading.Thread(target=self._loop, args=(self._pending, self._learn_pending), name="learning"),
            threading.Thread(target=self._loop, args=(self._awaiting, self._look_up_due), name="energy", daemon=True),
        ]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        for event in (self._stopping, self._pending, self._awaiting):
            event.set()
        for thread in self._threads:
            # A look-up may hang until its timeout. It starts again with the next daemon.
            thread.join(_STOP_WAIT_S if thread.daemon else None)

    def wake(self) -> None:
        self._pending.set()

    def wake_all(self) -> None:
        self._pending.set()
        self._awaiting.set()

    def wait_for(self, keys: Sequence[int], context: Context) -> bool:
        """Wait until nothing more is to come of these runs. False if too many wait, or the deadline is near."""
        due, deadline = list(keys), time.monotonic() + _PART_OF_DEADLINE * context.remaining_s()

        def done() -> bool:
            while due and not self._is_due(due[-1]):
                due.pop()
            return not due

        caller = context.caller.name
        with self._progress:
            self._waiters[caller] += 1
            may_wait = self._waiters[caller] <= MAX_WAITERS
        try:
            with long_wait():
                concluded = self._concluded
                while not done() and may_wait and time.monotonic() < deadline:
                    context.check()
                    with self._progress:
                        if self._concluded == concluded:
                            self._progress.wait(_CHECK_EVERY_S)
                        concluded = self._concluded
        finally:
            with self._progress:
                self._waiters -= Counter([caller])
        return not due

    def _is_due(self, key: int) -> bool:
        """Whether more is to come of a run. Its record is stored a moment before its revision is served."""
        stored = self._runs.get(key)
        queued = stored is not None and (stored.record.status == "pending" or stored.record.awaiting_energy)
        return queued or key in self._busy

    def _loop(self, woken: threading.Event, work: Callable[[], float | None]) -> None:
        """`work` returns the seconds until it has more to do, if it knows of any."""
        while True:
            woken.clear()
            if self._stopping.is_set():
                return
            try:
                pause_s = work()
            except Exception as error:
                # Most likely a full disk, or a database that is away, which is told elsewhere. The runs stay queued.
                if not self._database.away:
                    log("error", "learning_paused", traceback=not isinstance(error, Unavailable), error=str(error))
                self._stopping.wait(5 * _RETRY_S if self._database.problem else _RETRY_S)
            else:
                if self._database.shared:
                    pause_s = _LOOK_FOR_WORK_S if pause_s is None else min(pause_s, _LOOK_FOR_WORK_S)
                woken.wait(pause_s)

    def _learn_pending(self) -> float:
        while not self._stopping.is_set() and (stored := self._runs.next_pending()):
            with self._database.claim("learning") as is_ours:
                if not is_ours:
                    return _CHECK_EVERY_S
                self._take_back_overlapped(stored)
                self._guarded(self._learn_from, stored)
        wait_s = self._core.config.learning.parts_wait_s
        every_s = min(max(wait_s, _CHECK_EVERY_S), _EXPIRE_EVERY_S)
        if time.monotonic() - self._expired_at >= every_s:
            for stored in self._runs.incomplete_since(time.time() - wait_s):
                self._take_back_overlapped(stored)
                self._expire(stored)
            self._expired_at = time.monotonic()
        return every_s

    def _take_back_overlapped(self, stored: StoredRun) -> None:
        """This comes before the run itself is concluded, so that after a crash it is done again."""
        for other in self._runs.overlapped_by(stored.key):
            self._guarded(lambda each: self.run_learner.take_back(each.key), other)

    def _expire(self, stored: StoredRun) -> None:
        """Stop waiting for the rest of a run, whose other nodes have most likely died with their job."""
        record = stored.record
        note = f"only {record.ranks_reported} of its {record.rank_count} ranks were reported, so it teaches nothing"
        record = replace(record, status="expired", note=note)
        with self._database.transaction(record.app):
            if self._runs.get(stored.key) != stored:
                return  # a part has just come
            self._runs.update(stored.key, record)
        self._counters.count(record)

    def _look_up_due(self) -> float | None:
        awaiting = self._runs.awaiting_energy()
        self._retry_at = {stored.key: self._retry_at.get(stored.key, 0.0) for stored in awaiting}
        for stored in awaiting:
            if self._retry_at[stored.key] <= time.monotonic() and not self._stopping.is_set():
                with self._database.claim(f"energy of run {stored.key}") as is_ours:
                    if is_ours:
                        self._guarded(self._look_up, stored)
                    else:
                        self._retry_at[stored.key] = time.monotonic() + _RETRY_S
        return max(0.0, min(self._retry_at.values()) - time.monotonic()) if awaiting else None

    def _look_up(self, stored: StoredRun) -> None:
        config = self._core.config.learning
        if (run := self.run_learner.run_of(stored)) is None:
            return
        found = look_up(run, config, self._stopping.is_set)
        if self._stopping.is_set():
            return
        with self._database.transaction(run.app):
            self._runs.put_nodes(stored.key, found.nodes)
        waited_s = time.time() - stored.completed_at
        if found.worth_retrying and waited_s < config.energy_wait_s:
            self._retry_at[stored.key] = time.monotonic() + min(max(_RETRY_S, waited_s / 4), _LONGEST_RETRY_S)
            return
        self._counters.lookups.labels("missing" if found.problem else "found").inc()
        if found.problem:
            log("warning", "energy_not_found", app=run.app, run_id=run.run_id, error=found.problem)
        self._learn_from(stored, found)

    def _learn_from(self, stored: StoredRun, found: EnergyLookup | None = None) -> None:
        self._busy.append(stored.key)
        try:
            record = self.run_learner.learn_from(stored.key, found)
            if record and record.awaiting_energy:
                self._awaiting.set()
            elif record:
                self._counters.count(record)
        finally:
            self._busy.remove(stored.key)

    def _guarded(self, action: Callable[[StoredRun], None], stored: StoredRun) -> None:
        """A run that meets a fault is set aside, or it would hold up all that come after it, restart after restart."""
        try:
            action(stored)
        except Unavailable:
            raise
        except Exception as error:
            log("error", "learning_failed", traceback=True, app=stored.record.app, run_id=stored.record.run_id)
            cause = str(error) if isinstance(error, HetoptError) else "that is a bug, and its log has the details"
            self._set_aside(stored.key, stored.record.app, cause)
        with self._progress:
            self._concluded += 1
            self._progress.notify_all()

    def _set_aside(self, key: int, app: str, cause: str) -> None:
        """A run whose times have been learned from keeps its status: only its energy is lost."""
        with self._database.transaction(app):
            if (stored := self._runs.get(key)) is None:
                return
            record = stored.record
            if record.status == "pending":
                record = replace(record, status="skipped", note=f"the daemon could not learn from this run: {cause}")
            else:
                note = noted(record, [f"the daemon could not deal with this run's energy: {cause}"])
                record = replace(record, note=note)
            self._runs.update(key, replace(record, awaiting_energy=False))
        if stored.record.status == "pending" or stored.record.awaiting_energy:
            self._counters.count(record)
