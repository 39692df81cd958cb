"""The Planner service: requests, goals, plans, fronts and nodes."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

from hetopt.errors import BadInput
from hetopt.goal import Goal
from hetopt.learn import Learn, SettingsLike, SharesLike
from hetopt.options import OPTIONS, Defaults, Options, PowersLike
from hetopt.records import Node
from hetopt.request import ALGORITHMS, ProcessorsLike, parse_processors, size_of, whole_number
from hetopt.results import Answer, Front, Plan, Point, implied_static_power_w
from hetopt.rpc.wire.call import Call
from hetopt.rpc.wire.nodes import decode_node, encode_processors
from hetopt.rpc.wire.options import decode_defaults, encode_defaults, fill_goal, fill_learn, fill_options
from hetopt.units import MAX_SIZE
from hetopt.v1 import plans_pb2 as pb

A = TypeVar("A", bound=Answer)
NodesLike: TypeAlias = str | Iterable[str]

_ALGORITHMS = {"auto": pb.Problem.ALGORITHM_UNSPECIFIED, "hepopta": pb.Problem.HEPOPTA}
_ALGORITHM_NAMES = {number: name for name, number in _ALGORITHMS.items()}
_NEW_OPTIONS = {name: each.keyword for name, each in OPTIONS.items() if name not in ("static-power", "step", "exact")}
_PLAN_FIGURES = ("bound", "chance", "budget_time_s", "budget_energy_j", "static_power_w", "longest_time_s")
_PLAN_FIELDS = (*_PLAN_FIGURES, "learning")


def plan(
    app: str,
    size: int,
    goal: Goal | None = None,
    *,
    processors: ProcessorsLike = (),
    nodes: NodesLike | None = None,
    static_power_w: float | None = None,
    step: int | None = None,
    extrapolate: float | None = None,
    min_share: int | None = None,
    power: PowersLike | None = None,
    confidence: float | str | None = None,
    scatter: float | str | None = None,
    release_idle: bool = False,
    max_nodes: int | None = None,
    max_power_w: float | str | None = None,
    exact: bool = False,
    algorithm: str = "auto",
    use_defaults: bool = True,
    advise: bool = False,
    key: str | None = None,
    pin_refusals: bool = False,
    timeout_s: float | None = None,
) -> Call[Plan]:
    """Return the distribution of `size` that the goal picks; with no goal, the fastest.

    `nodes`, a Slurm host list or a sequence of names, takes the processors from the daemon's inventory, and the
    static power too unless one is given. `release_idle` and `max_nodes` choose among those nodes. What is not given
    comes from the application's defaults, unless `use_defaults` is false. With `advise`, the plan's `advice`, or a
    refusal, says if another option would do much better. With a `key`, this caller gets the same answer to the same
    request, even after the profiles change or the daemon restarts. With `pin_refusals`, that holds for `BadInput` too.
    """
    options = Options.among(locals())
    request = pb.PlanRequest(key=key or "", pin_refusals=pin_refusals, advise=advise)
    _fill_problem(request.problem, app, size, processors, nodes, options, algorithm, use_defaults)
    if goal is not None:
        fill_goal(request.goal, goal)
    return Call("/hetopt.v1.Planner/Plan", request, _checking(decode_plan, pb.PlanResponse, options), timeout_s)


def learning_plan(
    app: str,
    size: int,
    goal: Goal | None = None,
    *,
    max_shares: SharesLike | None = None,
    settings: SettingsLike | None = None,
    **keywords: Any,
) -> Call[Plan]:
    """Return the plan for the next run of a job that tunes itself. Report that run with `learn=True`.

    The application and the processors need not exist yet. `max_shares` bounds a processor's share, and `settings`
    lists those that a goal about energy is to try. The other keywords are `plan`'s.
    """

    def decode(data: bytes) -> Plan:
        if not (found := call.decode(data)).learning:
            raise BadInput("the daemon is too old for --learn; have it upgraded")
        return found if found.revision else replace(found, revision=None)

    call = plan(app, size, goal, **keywords)
    assert isinstance(call.request, pb.PlanRequest)
    fill_learn(call.request.learn, Learn.of(max_shares, settings))
    return replace(call, decode=decode)


def front(
    app: str,
    size: int,
    *,
    max_points: int | None = None,
    processors: ProcessorsLike = (),
    nodes: NodesLike | None = None,
    static_power_w: float | None = None,
    step: int | None = None,
    extrapolate: float | None = None,
    min_share: int | None = None,
    power: PowersLike | None = None,
    confidence: float | str | None = None,
    scatter: float | str | None = None,
    release_idle: bool = False,
    max_nodes: int | None = None,
    max_power_w: float | str | None = None,
    exact: bool = False,
    algorithm: str = "auto",
    use_defaults: bool = True,
    timeout_s: float | None = None,
) -> Call[Front]:
    """Return the distributions of `size` that no other beats in both time and energy. The keywords are `plan`'s."""
    options = Options.among(locals())
    request = pb.FrontRequest(max_points=None if max_points is None else min(whole_number(max_points), MAX_SIZE))
    _fill_problem(request.problem, app, size, processors, nodes, options, algorithm, use_defaults)
    return Call("/hetopt.v1.Planner/Front", request, _checking(decode_front, pb.FrontResponse, options), timeout_s)


def _checking(
    decode: Callable[[bytes], A], kind: type[pb.PlanResponse | pb.FrontResponse], options: Options
) -> Callable[[bytes], A]:
    """A daemon ignores the fields that it does not know, and would answer another question without a word."""
    new = [name for name, keyword in _NEW_OPTIONS.items() if getattr(options, keyword)]
    new += ["max-power"] * (options.max_power_w == 0)

    def decode_if_understood(data: bytes) -> A:
        if not kind.FromString(data).answer.knows_options:
            raise BadInput(f"the daemon is too old for --{new[0]}; have it upgraded")
        return decode(data)

    return decode_if_understood if new else decode


def get_defaults(app: str, *, timeout_s: float | None = None) -> Call[Defaults]:
    """Return the goal and the options that the daemon fills in for the application."""
    return Call("/hetopt.v1.Planner/GetDefaults", pb.GetDefaultsRequest(app=app), _decode_stored, timeout_s)


def set_defaults(
    app: str, goal: Goal | None = None, *, replace: bool = False, timeout_s: float | None = None, **options: Any
) -> Call[Defaults]:
    """Store a goal and options, with `plan`'s keywords, and return all that is now stored.

    What is not given stays as it is, unless `replace` is true; so that alone clears them all.
    """
    defaults = encode_defaults(Defaults(goal or Goal(), Options.of(**options)))
    request = pb.SetDefaultsRequest(app=app, defaults=defaults, replace=replace)
    return Call("/hetopt.v1.Planner/SetDefaults", request, _decode_stored, timeout_s)


def _decode_stored(data: bytes) -> Defaults:
    return decode_defaults(pb.DefaultsResponse.FromString(data).defaults)


def inventory(nodes: NodesLike | None = None, *, timeout_s: float | None = None) -> Call[tuple[Node, ...]]:
    """Return what the daemon's inventory says about these nodes, in their order; by default, about all."""

    def decode(data: bytes) -> tuple[Node, ...]:
        return tuple(map(decode_node, pb.GetNodesResponse.FromString(data).nodes))

    request = pb.GetNodesRequest(nodes="" if nodes is None else _host_list(nodes))
    return Call("/hetopt.v1.Planner/GetNodes", request, decode, timeout_s)


def _host_list(nodes: NodesLike) -> str:
    if not (hosts := nodes if isinstance(nodes, str) else ",".join(nodes)):
        raise BadInput("the list of nodes is empty; write one like gpu[01-04]")
    return hosts


def _fill_problem(
    problem: pb.Problem,
    app: str,
    size: int,
    processors: ProcessorsLike,
    nodes: NodesLike | None,
    options: Options,
    algorithm: str,
    use_defaults: bool,
) -> None:
    if algorithm.lower() not in _ALGORITHMS:
        raise BadInput(f"there is no algorithm {algorithm!r}; choose one of {', '.join(ALGORITHMS)}")
    problem.app = app
    problem.size = size_of(size)
    problem.algorithm = _ALGORITHMS[algorithm.lower()]
    problem.no_defaults = not use_defaults
    if not isinstance(processors, tuple) or processors:
        problem.processors.extend(encode_processors(parse_processors(processors)))
    if nodes is not None:
        problem.nodes = _host_list(nodes)
    fill_options(problem, options)


def decode_algorithm(problem: pb.Problem) -> str:
    return _ALGORITHM_NAMES.get(problem.algorithm, str(problem.algorithm))


def encode_plan(result: Plan, revision: int) -> bytes:
    response = pb.PlanResponse()
    _fill_answer(response.answer, result, revision)
    _fill_point(response.point, result)
    for name in _PLAN_FIGURES:
        if (value := getattr(result, name)) is not None:
            setattr(response, name, value)
    if result.learning:
        response.learning = result.learning
    return response.SerializeToString()


def encode_front(result: Front, revision: int) -> bytes:
    response = pb.FrontResponse()
    _fill_answer(response.answer, result, revision)
    for point in result.points:
        _fill_point(response.points.add(), point)
    return response.SerializeToString()


def _fill_answer(message: pb.Answer, answer: Answer, revision: int) -> None:
    # In place, because a message given to another's constructor is copied, which takes three times as long.
    message.size = answer.size
    message.planned_size = answer.planned_size
    message.processors.extend(answer.processors)
    message.modelled = answer.modelled
    message.proved = answer.proved
    message.revision = revision
    message.knows_options = True
    if answer.gap is not None:
        message.gap = answer.gap
    if answer.confidence is not None:
        message.confidence = answer.confidence
    if answer.advice or answer.defaults:
        message.advice.extend(answer.advice)
        message.defaults = answer.defaults


def _fill_point(message: pb.Point, point: Point) -> None:
    message.time_s = point.time_s
    message.shares.extend(point.shares)
    message.settings.extend(point.settings)
    message.estimated = point.estimated
    message.times_s.extend(point.times_s)
    if point.dynamic_energy_j is None or point.total_energy_j is None:
        message.dynamic_energy_j = message.total_energy_j = math.nan
        message.energies_j.extend([math.nan if each is None else each for each in point.energies_j])
    else:
        message.dynamic_energy_j = point.dynamic_energy_j
        message.total_energy_j = point.total_energy_j
        message.energies_j.extend(point.energies_j)  # type: ignore[arg-type]  # all are known if the total is
    if point.power_w is not None:
        message.power_w = point.power_w
    if point.nodes:
        message.nodes.extend(point.nodes)
    if point.expected_time_s is not None:
        message.expected_time_s = point.expected_time_s
        message.time_band_s.extend(point.time_band_s or ())
    if point.expected_energy_j is not None:
        message.expected_energy_j = point.expected_energy_j
        message.energy_band_j.extend(point.energy_band_j or ())


def decode_plan(data: bytes) -> Plan:
    response = pb.PlanResponse.FromString(data)
    figures = {field.name: value for field, value in response.ListFields() if field.name in _PLAN_FIELDS}
    point = _point_fields(response.point)
    if "static_power_w" not in figures:
        figures["static_power_w"] = implied_static_power_w(point)
    return Plan(**figures, **_answer_fields(response.answer), **point)


def decode_front(data: bytes) -> Front:
    response = pb.FrontResponse.FromString(data)
    points = tuple(Point(**_point_fields(point)) for point in response.points)
    return Front(points=points, **_answer_fields(response.answer))


def _answer_fields(answer: pb.Answer) -> dict[str, Any]:
    fields: dict[str, Any] = {
        "size": answer.size,
        "planned_size": answer.planned_size,
        "processors": tuple(answer.processors[:]),
        "modelled": answer.modelled,
        "proved": answer.proved,
        "revision": answer.revision,
        "defaults": answer.defaults,
    }
    if not answer.proved and answer.HasField("gap"):
        fields["gap"] = answer.gap
    if answer.HasField("confidence"):
        fields["confidence"] = answer.confidence
    if answer.advice:
        fields["advice"] = tuple(answer.advice[:])
    return fields


def _point_fields(point: pb.Point) -> dict[str, Any]:
    # A slice copies a repeated field in one step; iterating over it ends in a costly IndexError.
    fields: dict[str, Any] = {
        "time_s": point.time_s,
        "dynamic_energy_j": point.dynamic_energy_j,
        "total_energy_j": point.total_energy_j,
        "shares": tuple(point.shares[:]),
        "settings": tuple(point.settings[:]),
        "estimated": point.estimated,
        "times_s": tuple(point.times_s[:]),
        "energies_j": tuple(point.energies_j[:]),
    }
    if math.isnan(fields["total_energy_j"]):
        known_j = tuple(None if math.isnan(each) else each for each in fields["energies_j"])
        fields |= {"dynamic_energy_j": None, "total_energy_j": None, "energies_j": known_j}
    if point.HasField("power_w"):
        fields["power_w"] = point.power_w
    if point.nodes:
        fields["nodes"] = tuple(point.nodes[:])
    if point.HasField("expected_time_s"):
        fields |= {"expected_time_s": point.expected_time_s, "time_band_s": tuple(point.time_band_s[:])}
        if point.HasField("expected_energy_j"):
            fields |= {"expected_energy_j": point.expected_energy_j, "energy_band_j": tuple(point.energy_band_j[:])}
    return fields
