"""The Runs service."""

from dataclasses import replace
from functools import partial

from hetopt.accounting.totals import Totals
from hetopt.errors import BadInput, NotFound, Unavailable
from hetopt.rpc.wire.run_records import plain, run_of
from hetopt.runs import Run
from hetopt.v1 import runs_pb2 as pb
from hetoptd.server.logs import log
from hetoptd.server.rpc.calls import Context, Method, Service
from hetoptd.server.runs.advice import advice_before_launch, advice_on
from hetoptd.server.runs.intake import Intake, admit_new
from hetoptd.server.runs.savings import Savings
from hetoptd.server.runs.summaries import Counters, readings, summarise
from hetoptd.server.runs.workers import Workers
from hetoptd.server.scheduling.priority import yield_to_launches
from hetoptd.server.state.core import Core
from hetoptd.store.runs import StoredRun

DEFAULT_LIMIT = 20


class RunsService(Service):
    DESCRIPTOR = pb.DESCRIPTOR.services_by_name["Runs"]

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._runs = core.store.runs
        self._savings = Savings(core)
        self._workers = Workers(core, Counters(core, self._savings))
        self._intake = Intake(core)
        core.on_new_runs.append(self._workers.wake_all)
        core.metrics.read_at_scrape(lambda: readings(core))

    def methods(self) -> dict[str, Method]:
        return {
            "ReportRun": Method("report", self._report),
            "GetLaunchAdvice": Method("report", self._advise, is_prompt=True),
            "ListRuns": Method("plan", self._list),
            "GetLearning": Method("plan", self._get_learning),
            "SetLearning": Method("own", self._set_learning),
            "AcceptMoves": Method("own", partial(self._decide, accept=True)),
            "DropMoves": Method("own", partial(self._decide, accept=False)),
        }

    def start(self) -> None:
        self._workers.start()

    def stop(self) -> None:
        self._workers.stop()

    def _report(self, request: pb.ReportRunRequest, context: Context) -> pb.ReportRunResponse:
        part = run_of(request.run, yield_to_launches)
        if part.learn:
            admit_new(self.core, part, context.caller)
        snapshot = self.core.catalog.open(part.app, context.caller, "report")
        advice = advice_on(self.core, part)
        stored, is_first_failure, completes_run = self._intake.receive(part, context.caller.name, snapshot)
        if part.learn and is_first_failure and stored.record.status == "incomplete":
            self._workers.run_learner.note_failure(part)
        if stored.record.status == "pending":
            self._workers.wake()
        if request.wait and stored.record.status != "incomplete":
            # The run is stored, so running out of time is no error: that would have the caller report it again.
            self._workers.wait_for([stored.key], context)
            stored = self._runs.get(stored.key) or stored
        record = replace(stored.record, advice=advice, completes_run=completes_run)
        if completes_run:
            even = self._even_split_if_metered(part, stored)
            record = replace(record, even_time_s=even.time_s, even_energy_j=even.dynamic_j)
        return pb.ReportRunResponse(record=pb.RunRecord(**plain(record)))

    def _even_split_if_metered(self, part: Run, stored: StoredRun) -> Totals:
        ranks = part.ranks if len(part.ranks) == stored.record.rank_count else self._runs.ranks(stored.key)
        is_metered = any(rank.energy_j for rank in ranks) or any(node.energy_j for node in part.nodes)
        return self._savings.even_split(stored.record, ranks) if is_metered else Totals()

    def _advise(self, request: pb.GetLearningRequest, context: Context) -> pb.LaunchAdvice:
        self.core.catalog.open(request.app, context.caller, "report")
        return pb.LaunchAdvice(advice=advice_before_launch(self.core, request.app, context.caller.name))

    def _list(self, request: pb.ListRunsRequest, context: Context) -> pb.ListRunsResponse:
        self.core.catalog.open(request.app, context.caller, "runs")
        if request.limit < 0:
            raise BadInput(f"the limit must be 1 or more, not {request.limit}")
        if not request.run_id:
            found = self._runs.newest(request.app, request.limit or DEFAULT_LIMIT)
        elif stored := self._named(request.app, request.run_id, context):
            found = [stored]
        else:
            raise NotFound(f"{request.app!r} has no run {request.run_id[:80]!r}; hetopt runs shows those that are kept")
        if request.wait:
            if not self._workers.wait_for([stored.key for stored in found], context):
                raise Unavailable(
                    "some runs are still pending or awaiting energy; ask again, or allow a longer timeout"
                )
            found = [self._runs.get(stored.key) or stored for stored in found]
        records = [stored.record for stored in found]
        if request.run_id:
            records = [replace(record, ranks=self._runs.ranks(found[0].key)) for record in records]
        return pb.ListRunsResponse(records=[pb.RunRecord(**plain(record)) for record in records])

    def _named(self, app: str, run_id: str, context: Context) -> StoredRun | None:
        """Several reporters may have used one id. The caller's own run comes first."""
        return self._runs.find(app, run_id, context.caller.name) or self._runs.find(app, run_id)

    def _get_learning(self, request: pb.GetLearningRequest, context: Context) -> pb.Learning:
        self.core.catalog.open(request.app, context.caller, "runs")
        return self._learning(request.app)

    def _set_learning(self, request: pb.SetLearningRequest, context: Context) -> pb.Learning:
        self.core.catalog.open(request.app, context.caller, None)
        switches = {
            name: getattr(request, name) if request.HasField(name) else None for name in ("frozen", "independent_ranks")
        }
        with self.core.catalog.changing(request.app, context.caller):
            self.core.store.learning.set_switches(request.app, **switches)
        log("info", "learning_set", traceback=False, app=request.app, author=context.caller.name, **switches)
        return self._learning(request.app)

    def _decide(self, request: pb.MovesRequest, context: Context, *, accept: bool) -> pb.Learning:
        self.core.catalog.open(request.app, context.caller, None)
        numbers, author = list(request.numbers), context.caller.name
        if not numbers:
            raise BadInput("no move is named; give the numbers that hetopt learning show lists")
        self._workers.run_learner.decide(request.app, numbers, author, accept=accept)
        log("info", "moves_accepted" if accept else "moves_dropped", app=request.app, author=author, moves=numbers)
        return self._learning(request.app)

    def _learning(self, app: str) -> pb.Learning:
        if (learning := summarise(self.core, app)) is None:
            raise NotFound(f"the application {app!r} has just been removed; upload its profiles again")
        return pb.Learning(**plain(learning))
