"""`hetoptd.plan` and `hetoptd.front`: the client's calls, with profiles in place of an application and no daemon."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

from hetopt.errors import BadInput
from hetopt.goal import Goal
from hetopt.options import Options, PowersLike
from hetopt.records import Node, processors_of
from hetopt.request import ProcessorsLike, parse_processors, size_of, whole_number
from hetopt.results import Front, Plan
from hetoptd.files.text import FilePath
from hetoptd.planning import answers, solving
from hetoptd.planning.nodes import checked, read_nodes
from hetoptd.planning.problem import Problem, check_options
from hetoptd.planning.sources import ProfilesLike, profiles_from
from hetoptd.solver import Limits

NodesLike: TypeAlias = str | Iterable[str] | Iterable[Node]


def plan(
    profiles: ProfilesLike,
    size: int,
    goal: Goal | None = None,
    *,
    processors: ProcessorsLike = (),
    nodes: NodesLike | None = None,
    inventory: FilePath | None = None,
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
    **reading: Any,
) -> Plan:
    """Return the distribution of `size` that the goal picks; with no goal, the fastest.

    `profiles` is a path, an open file, a pandas DataFrame, a mapping of `hetopt.Profile`, or what `get_profiles`
    returns. `columns`, `where`, `encoding` and `decimal` say how to read the first three. `inventory` is a file
    that describes the `nodes`, which by default are all of its own. Without one, `nodes` are `hetopt.Node` records.
    The other keywords are those of `hetopt.Client.plan`. Here there are no defaults, and a request always gets the same
    answer, so `use_defaults`, `key` and `pin_refusals` change nothing.
    """
    if not isinstance(goal, Goal | None):
        raise BadInput(f'the goal is a {type(goal).__name__}; give one like hetopt.Goal(max_slowdown="5%")')
    options = Options.among(locals())
    problem = _problem(profiles, size, processors, _nodes_of(nodes, inventory), options, algorithm, reading)
    return answers.plan(problem, goal or Goal(), Limits.within(timeout_s), advise=advise)


def front(
    profiles: ProfilesLike,
    size: int,
    *,
    max_points: int | None = None,
    processors: ProcessorsLike = (),
    nodes: NodesLike | None = None,
    inventory: FilePath | None = None,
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
    **reading: Any,
) -> Front:
    """Return the distributions of `size` that no other beats in both time and energy. The keywords are `plan`'s."""
    options = Options.among(locals())
    problem = _problem(profiles, size, processors, _nodes_of(nodes, inventory), options, algorithm, reading)
    return solving.front(problem, None if max_points is None else whole_number(max_points), Limits.within(timeout_s))


def _problem(
    source: ProfilesLike,
    size: int,
    processors: ProcessorsLike,
    nodes: Sequence[Node],
    options: Options,
    algorithm: str,
    reading: dict[str, Any],
) -> Problem:
    if nodes and processors:
        raise BadInput("the request names both nodes and processors; give one of the two")
    if unknown := sorted(reading.keys() - {"columns", "where", "encoding", "decimal"}):
        is_budget = unknown[0].startswith(("max_time", "max_energy", "max_slowdown", "max_extra", "minimize"))
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}" + "; it belongs in a hetopt.Goal" * is_budget)
    profiles = profiles_from(source, stacklevel=3, **reading)
    check_options(options, profiles)
    if nodes:
        processors, options = processors_of(nodes), options.with_static_power_of(nodes)
    return Problem(profiles, size_of(size), parse_processors(processors), options, algorithm.lower(), nodes=nodes)


def _nodes_of(nodes: NodesLike | None, inventory: FilePath | None) -> Sequence[Node]:
    if nodes is None and inventory is None:
        return ()
    listed = [] if nodes is None else [nodes] if isinstance(nodes, str) else list(nodes)
    if nodes is not None and not any(listed):
        raise BadInput("the list of nodes is empty; write one like gpu[01-04]")
    if inventory is not None and all(isinstance(each, str) for each in listed):
        return read_nodes(inventory, ",".join(map(str, listed)) or None)
    if inventory is not None or len(records := [each for each in listed if isinstance(each, Node)]) < len(listed):
        raise BadInput(
            "nodes= takes names with an inventory=, or hetopt.Node records without one; for the daemon's inventory, use"
            " hetopt.Client"
        )
    return checked(records)
