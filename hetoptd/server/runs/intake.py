"""Checking and storing reports. Each is stored whole or not at all.

The nodes of a large step report at the same moment. The parts of a run that arrive while a
transaction is being written go together into the next, so the disk and the database are waited for once for all.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

from hetopt.errors import BadInput, HetoptError, LimitExceeded, NotFound, Unavailable
from hetopt.runs import PROMISE, NodeResult, RankResult, Run, RunRecord
from hetoptd.learning.parts import new_in, rank_count
from hetoptd.server.access import Caller
from hetoptd.server.scheduling.batches import Batches
from hetoptd.server.state.catalog import Snapshot, Superseded
from hetoptd.server.state.core import Core
from hetoptd.server.state.unmeasured import check_may_add
from hetoptd.store.profiles import UPLOAD
from hetoptd.store.runs import StoredRun

_NAMES_SHOWN = 8


def admit_new(core: Core, part: Run, caller: Caller) -> None:
    """For a report that asks to learn: check what it names that is new, and create its application if that is."""
    exists = core.catalog.find(part.app, caller, "report") is not None
    check_may_add(
        core, part.app, {rank.processor for rank in part.ranks}, {rank.setting for rank in part.ranks}, caller
    )
    if not exists:
        note = "begun by --learn"
        with suppress(Superseded):  # another node's report was first
            core.catalog.publish(part.app, {}, source=UPLOAD, author=caller.name, note=note, based_on=0, by=caller)


@dataclass(frozen=True)
class _Report:
    part: Run
    reporter: str
    snapshot: Snapshot


@dataclass
class _Joined:
    """A run as it stands with those of a batch's parts that were accepted so far."""

    key: int | None
    """None until it is stored."""
    record: RunRecord | None
    ranks: dict[int, RankResult] = field(default_factory=dict)
    nodes: dict[str, NodeResult] = field(default_factory=dict)
    new_ranks: list[RankResult] = field(default_factory=list)
    new_nodes: dict[str, NodeResult] = field(default_factory=dict)
    independent_ranks: bool = True
    slurm_step: str = ""
    first_failure: _Report | None = None
    last_part: _Report | None = None


class Received(NamedTuple):
    stored: StoredRun
    is_first_failure: bool
    """This part brought the run's first failed rank."""
    completes_run: bool


class Intake:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._runs = core.store.runs
        self._batches = Batches(self._store)

    def receive(self, part: Run, reporter: str, snapshot: Snapshot) -> Received:
        """Return once the part is on disk."""
        current, most = snapshot.revision.revision, self._core.config.learning.ranks_kept
        if part.revision is not None and part.revision > current:
            raise BadInput(f"{part.app!r} has no revision {part.revision}; its newest is {current}")
        if rank_count(part) > most:
            raise LimitExceeded(f"the run has more than {most:,} ranks; raise learning.ranks_kept")
        return self._batches.submit((part.app, reporter, part.run_id), _Report(part, reporter, snapshot))

    def _store(self, reports: list[_Report]) -> list[Received | Exception]:
        """Parts of one run. One that is refused does not take the others with it."""
        first, config, now = reports[0].part, self._core.config.learning, time.time()
        with self._core.store.database.transaction(first.app):
            if self._core.store.applications.stamp(first.app) is None:
                raise NotFound(f"the application {first.app!r} has just been removed; upload its profiles again")
            run = _Joined(None, None)
            if stored := self._runs.find(first.app, first.run_id, reports[0].reporter):
                run = _Joined(stored.key, stored.record, *self._runs.known_of(stored.key, *(r.part for r in reports)))
            refusals = [self._join(run, report, now) for report in reports]
            first_failure = run.first_failure
            if first_failure and stored and self._runs.has_failed(stored.key):
                first_failure = None
            if run.new_ranks:
                key = self._write(run, now)
                if not self._runs.prune(first.app, max_runs=config.runs_kept, max_ranks=config.ranks_kept):
                    raise Unavailable(
                        f"the daemon has no room for more runs of {first.app!r} until it has learned from those that "
                        "wait; try again shortly, or raise learning.runs_kept or learning.ranks_kept"
                    )
                if (stored := self._runs.get(key)) is None:
                    raise Unavailable(
                        f"run {first.run_id!r} was dropped before its last part came; raise learning.ranks_kept"
                    )
        last_part = run.last_part if stored and stored.record.ranks_reported == stored.record.rank_count else None
        return [
            refusal or Received(cast(StoredRun, stored), report is first_failure, report is last_part)
            for report, refusal in zip(reports, refusals, strict=True)
        ]

    def _join(self, run: _Joined, report: _Report, now: float) -> HetoptError | None:
        """Add a part to the run, or return why it is refused."""
        part = report.part
        record = run.record or _first_record(report, now)
        try:
            ranks, nodes = new_in(part, record, run.ranks, run.nodes) if run.record else (part.ranks, part.nodes)
            if not part.learn and (unknown := [r for r in ranks if r.processor not in report.snapshot.profiles]):
                self._check_earlier_processors(record, unknown, report.snapshot.revision.processors)
        except BadInput as error:
            return error
        if ranks:
            promise: dict[str, Any] = {name: getattr(part, name) for name in PROMISE if getattr(record, name) is None}
            run.record = replace(record, ranks_reported=record.ranks_reported + len(ranks), **promise)
            run.ranks |= {rank.rank: rank for rank in ranks}
            run.new_ranks += ranks
            run.last_part = report
            for node in map(self._with_static_power, nodes):
                run.nodes[node.name] = run.new_nodes[node.name] = node
            run.independent_ranks &= part.independent_ranks
            run.slurm_step = run.slurm_step or part.slurm_step
            if run.first_failure is None and any(rank.failed for rank in ranks):
                run.first_failure = report
        return None

    def _write(self, run: _Joined, now: float) -> int:
        assert run.record is not None
        key = run.key or self._runs.create(replace(run.record, ranks_reported=0))
        of_whole_run = {name: getattr(run.record, name) for name in PROMISE}
        of_whole_run |= {"independent_ranks": run.independent_ranks, "slurm_step": run.slurm_step}
        self._runs.add_ranks(key, run.new_ranks, of_whole_run, now)
        self._runs.put_nodes(key, run.new_nodes.values())
        return key

    def _check_earlier_processors(self, record: RunRecord, ranks: list[RankResult], current: Sequence[str]) -> None:
        """An upload may have dropped a processor while the run was using it."""
        revisions = self._core.store.profiles.history(record.app)
        planned = next((set(each.processors) for each in revisions if each.revision == record.revision), set())
        for rank in ranks:
            if rank.processor not in planned:
                names = ", ".join(current[:_NAMES_SHOWN]) + (" and more" if len(current) > _NAMES_SHOWN else "")
                raise BadInput(f"rank {rank.rank}: {record.app!r} has no processor {rank.processor!r}; it has {names}")

    def _with_static_power(self, node: NodeResult) -> NodeResult:
        """The inventory's 0 W means that nobody said. Taking it as true would count static energy as dynamic."""
        inventory = self._core.settings.inventory
        if node.static_power_w is None and node.name in inventory:
            return replace(node, static_power_w=inventory.node(node.name).static_power_w or None)
        return node


def _first_record(report: _Report, now: float) -> RunRecord:
    part = report.part
    return RunRecord(
        app=part.app,
        run_id=part.run_id,
        status="incomplete",
        received_at=now,
        reporter=report.reporter,
        rank_count=rank_count(part),
        ranks_reported=0,
        revision=part.revision or report.snapshot.revision.revision,
    )
