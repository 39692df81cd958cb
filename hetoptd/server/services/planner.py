"""Plans and fronts, through the same planning layer as the commands; and each application's defaults."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeVar

from hetopt.errors import BadInput, DeadlineExceeded, Infeasible, LimitExceeded
from hetopt.goal import Goal
from hetopt.host import hostlist
from hetopt.options import Defaults, Options
from hetopt.request import count_of
from hetopt.results import Answer, Front, Plan
from hetopt.rpc.wire import plans as wire
from hetopt.rpc.wire.nodes import decode_processors, encode_node
from hetopt.rpc.wire.options import decode_defaults, decode_goal, decode_learn, decode_options, encode_defaults
from hetopt.v1 import plans_pb2 as pb
from hetoptd import planning, solver
from hetoptd.planning.adjusted import AdjustedProblem
from hetoptd.prediction.predictor import History
from hetoptd.profiles import Profiles
from hetoptd.server.config.schema import MIB
from hetoptd.server.rpc.calls import Context, Method, Service
from hetoptd.server.scheduling.priority import time_sliced
from hetoptd.server.scheduling.queues import SolveQueue
from hetoptd.server.settings import DaemonSettings
from hetoptd.server.state.catalog import Snapshot
from hetoptd.server.state.pins import pin_id
from hetoptd.server.state.unmeasured import check_may_add, plan_next_run

A = TypeVar("A", bound=Answer)

# The longest wait for a table that is being built.
_TABLE_WAIT_S = 1.0
# No table has more processors, so past this their margins need not be worked out to look for one.
_MOST_ADJUSTED = 64
_NO_DEFAULTS = Defaults()


def solving_time_s(remaining_s: float) -> float:
    """Stop early enough for the best plan so far to be rebuilt, stored and sent before the caller's deadline."""
    return remaining_s - min(max(0.2 * remaining_s, 0.25), 0.5 * remaining_s, 5.0)


class PlannerService(Service):
    DESCRIPTOR = pb.DESCRIPTOR.services_by_name["Planner"]

    def methods(self) -> dict[str, Method]:
        return {
            "Plan": Method("plan", self.plan, is_prompt=True),
            "Front": Method("plan", self.front, is_prompt=True),
            "GetNodes": Method("plan", self.get_nodes, is_prompt=True),
            "GetDefaults": Method("plan", self.get_defaults, is_prompt=True),
            "SetDefaults": Method("own", self.set_defaults),
        }

    def plan(self, message: pb.PlanRequest, context: Context) -> bytes:
        if not (key := message.key):
            return self.solve(message, context)
        message.ClearField("key")
        caller = context.caller.name
        return self.core.pins.answer(
            pin_id(caller, key, message.SerializeToString(deterministic=True)),
            caller,
            lambda: self.solve(message, context, is_launch=True),
            context.check,
            pin_refusals=message.pin_refusals,
        )

    def solve(self, message: pb.PlanRequest, context: Context, *, is_launch: bool = False) -> bytes:
        """The plan as of now, whatever is pinned."""

        def solve(problem: planning.Problem, default: Goal, limits: solver.Limits, table: solver.Table | None) -> Plan:
            goal = decode_goal(message.goal) if message.goal.ByteSize() else default
            return planning.plan(problem, goal, limits, table, advise=message.advise)

        if message.HasField("learn"):
            return self._learning_plan(message, context, is_launch)
        return self._answer(message, context, solve, wire.encode_plan, is_launch)

    def front(self, message: pb.FrontRequest, context: Context) -> bytes:
        max_points = message.max_points if message.HasField("max_points") else None
        if max_points is not None and max_points < 1:
            raise BadInput(f"max_points must be a positive whole number, not {max_points}")

        def solve(problem: planning.Problem, _: Goal, limits: solver.Limits, table: solver.Table | None) -> Front:
            return planning.front(problem, max_points, limits, table)

        return self._answer(message, context, solve, wire.encode_front)

    def get_nodes(self, message: pb.GetNodesRequest, _: Context) -> bytes:
        """It is cached, since under the first release's hooks every node of a step asks for all of them."""
        settings = self.core.settings
        inventory, key = settings.inventory, ("nodes", settings, message.nodes)
        if (data := self.core.answers.get(key)) is None:
            nodes = map(inventory.node, hostlist.expand(message.nodes)) if message.nodes else iter(inventory)
            data = pb.GetNodesResponse(nodes=map(encode_node, nodes)).SerializeToString()
            self.core.answers.put(key, data, len(message.nodes) + len(data))
        return data

    def get_defaults(self, message: pb.GetDefaultsRequest, context: Context) -> pb.DefaultsResponse:
        catalog = self.core.catalog
        catalog.open(message.app, context.caller, "plan")
        return pb.DefaultsResponse(defaults=encode_defaults(catalog.defaults.get(message.app, _NO_DEFAULTS)))

    def set_defaults(self, message: pb.SetDefaultsRequest, context: Context) -> pb.DefaultsResponse:
        catalog, given = self.core.catalog, decode_defaults(message.defaults)
        profiles = catalog.open(message.app, context.caller, None).profiles

        def change(stored: Defaults) -> Defaults:
            if message.replace:
                stored = _NO_DEFAULTS
            planning.check_options(given.options, profiles)
            options = given.options.over(stored.options)
            planning.check_step(options)
            return Defaults(stored.goal if given.goal == Goal() else given.goal, options)

        stored = catalog.change_defaults(message.app, change, context.caller)
        return pb.DefaultsResponse(defaults=encode_defaults(stored))

    def _learning_plan(self, message: pb.PlanRequest, context: Context, is_launch: bool) -> bytes:
        """It changes with every run, so it is not cached."""
        core, app, learn = self.core, message.problem.app, decode_learn(message.learn)
        snapshot, learned = core.catalog.find(app, context.caller, "plan"), core.histories.of(app)
        profiles = snapshot.profiles if snapshot else {}
        stored = _NO_DEFAULTS if message.problem.no_defaults else core.catalog.defaults.get(app, _NO_DEFAULTS)
        problem, _ = _problem(message.problem, profiles, learned.history, stored.options, core.settings)
        problem = replace(problem, processors=problem.processors or tuple((name, 1) for name in profiles))
        settings = {setting for each in learn.settings.values() for setting in each}
        check_may_add(core, app, dict(problem.processors).keys(), settings, context.caller)
        goal = decode_goal(message.goal) if message.goal.ByteSize() else stored.goal
        with _queued_solve(core.solves, core.settings, context, problem, is_launch) as limits:
            plan = plan_next_run(learned, problem, goal, learn, limits)
        return wire.encode_plan(plan, snapshot.revision.revision if snapshot else 0)

    def _answer(
        self,
        message: pb.PlanRequest | pb.FrontRequest,
        context: Context,
        solve: Callable[[planning.Problem, Goal, solver.Limits, solver.Table | None], A],
        encode: Callable[[A, int], bytes],
        is_launch: bool = False,
    ) -> bytes:
        core, app = self.core, message.problem.app
        settings, snapshot = core.settings, core.catalog.open(app, context.caller, "plan")
        revision = snapshot.revision.revision
        defaults = None if message.problem.no_defaults else core.catalog.defaults.get(app)
        asked = message.SerializeToString()
        learned = core.histories.of(app)
        key = (encode, revision, learned.version, settings, defaults, asked)
        if (data := core.answers.get(key)) is not None:
            return data

        stored = defaults or _NO_DEFAULTS
        problem, filled_in = _problem(message.problem, snapshot.profiles, learned.history, stored.options, settings)
        if message.problem.power:
            planning.check_options(decode_options(message.problem), snapshot.profiles)
        table = self._table(snapshot, problem, settings, context) if problem.can_use_table else None
        try:
            if table is not None:
                answer = solve(problem, stored.goal, _limits(settings, context), table)
            else:
                with _queued_solve(core.solves, settings, context, problem, is_launch) as limits:
                    answer = solve(problem, stored.goal, limits, None)
        except Infeasible:
            core.metrics.unmet.labels(app).inc()
            raise
        if defaults is not None:
            took_goal = isinstance(message, pb.PlanRequest) and not message.goal.ByteSize()
            answer = replace(answer, defaults=Defaults(stored.goal if took_goal else Goal(), filled_in).words())
        data = encode(answer, revision)
        if answer.proved or answer.gap is not None:
            core.answers.put(key, data, len(asked) + len(data))
        else:
            core.metrics.unproved.labels(app).inc()
        return data

    def _table(
        self, snapshot: Snapshot, problem: planning.Problem, settings: DaemonSettings, context: Context
    ) -> solver.Table | None:
        max_wait_s = min(_allowed_s(settings, context) / 4, _TABLE_WAIT_S)
        if not problem.adjusts_profiles:
            return self.core.tables.find(snapshot, problem.processors, problem.options.step, max_wait_s)
        if (count_of(problem.processors) or len(problem.profiles)) > _MOST_ADJUSTED:
            return None
        return self.core.tables.find_adjusted(
            snapshot, AdjustedProblem(problem, _limits(settings, context)), max_wait_s
        )


def _allowed_s(settings: DaemonSettings, context: Context) -> float:
    return min(settings.config.limits.solver_time_s, solving_time_s(context.remaining_s()))


def _limits(settings: DaemonSettings, context: Context) -> solver.Limits:
    """The limits of a solve that starts now."""
    deadline = time.monotonic() + _allowed_s(settings, context)
    return solver.Limits(deadline, settings.config.limits.solver_memory_mib * MIB, context.cancelled)


@contextmanager
def _queued_solve(
    solves: SolveQueue, settings: DaemonSettings, context: Context, problem: planning.Problem, is_launch: bool
) -> Iterator[solver.Limits]:
    """Wait for a free solver. If the wait leaves it too little of the caller's time, the request is not at fault."""
    with solves.take(context.check, context.caller.name, is_launch=is_launch) as queued:
        cut_short = queued and _allowed_s(settings, context) < settings.config.limits.solver_time_s
        limits = _limits(settings, context)
        try:
            with time_sliced(context.cancelled, in_python=problem.algorithm == "hepopta") as cancelled:
                yield replace(limits, cancelled=cancelled)
        except LimitExceeded:
            if cut_short and limits.expired():
                raise DeadlineExceeded(
                    "the call's time ran out after it had waited for other solves; try again, allow a longer "
                    "timeout, or raise limits.solves"
                ) from None
            raise


def _problem(
    message: pb.Problem, profiles: Profiles, history: History, defaults: Options, settings: DaemonSettings
) -> tuple[planning.Problem, Options]:
    """The problem, and the defaults that went into it. A request's own options come first, then the inventory's."""
    most, options = settings.config.limits.processors, decode_options(message)
    if message.nodes and message.processors:
        raise BadInput("the request names both nodes and processors; give one of the two")
    if message.nodes:
        processors, static_power_w = settings.inventory.platform(message.nodes, most)
        options = options.over(Options(static_power_w=static_power_w or None))
        nodes = tuple(map(settings.inventory.node, hostlist.expand(message.nodes)))
    else:
        nodes = ()
        processors = decode_processors(message.processors[: most + 1])
    if processors and count_of(processors) > most:
        raise LimitExceeded(f"the request has more than the limit of {most:,} processors; raise limits.processors")
    if defaults is not _NO_DEFAULTS.options:
        defaults = defaults if nodes else defaults.on_all_nodes()
        options, defaults = options.over(defaults), replace(defaults, **dict.fromkeys(options.given))
    variants = history.variants(settings.inventory.places(message.nodes)) if message.nodes and history.devices else None
    algorithm = wire.decode_algorithm(message)
    return planning.Problem(profiles, message.size, processors, options, algorithm, history, variants, nodes), defaults
