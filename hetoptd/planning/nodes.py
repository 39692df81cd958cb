"""A problem on named nodes: the rules that the solver chooses them under, and which of them an answer uses."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, compress, groupby
from operator import attrgetter

from hetopt.errors import BadInput
from hetopt.host import hostlist
from hetopt.records import Node, static_power_of
from hetopt.request import MAX_PROCESSORS, Processors, Request, count_of, parse_processors, real_number, runs_of
from hetoptd.files.text import FilePath
from hetoptd.planning.problem import Problem
from hetoptd.solver import NodeGroup, Rules

_KIND = attrgetter("processors", "static_power_w")


def read_nodes(path: FilePath, hosts: str | None) -> tuple[Node, ...]:
    """What an inventory file says of a host list's nodes; with no list, of all its own."""
    from hetoptd.inventory import read_inventory  # it loads pydantic, which few plans need

    inventory = read_inventory(path)
    if hosts is None:
        return tuple(inventory)
    inventory.platform(hosts, MAX_PROCESSORS)  # refuses a list that is empty or too long
    return tuple(map(inventory.node, hostlist.expand(hosts)))


def checked(nodes: Sequence[Node]) -> list[Node]:
    """A program's own records, whose processors and static power may be written in any way that a request takes."""
    kinds: dict[int, Processors] = {}
    for node in nodes:
        if id(node.processors) not in kinds:
            kinds[id(node.processors)] = parse_processors(node.processors)
        if not (kinds[id(node.processors)] and 0 <= real_number(node.static_power_w) < math.inf):
            raise BadInput(f"the node {node.name!r:.64} needs processors, and a finite static power of zero or more")
    return [
        node if kinds[id(node.processors)] == node.processors else replace(node, processors=kinds[id(node.processors)])
        for node in nodes
    ]


def solver_input(problem: Problem, names: Sequence[str] | None = None) -> tuple[Request, Rules | None]:
    """`names` has each rank's processor, if the solver knows them by other names than the problem's."""
    options = problem.options
    if not options.chooses_nodes:
        return problem.request(), None if options.max_power_w is None else Rules(max_power_w=options.max_power_w)
    _check_nodes(problem)
    scale, extra_w = _released_power(problem)
    kinds = map(_KIND, problem.nodes) if names is None else _renamed(problem.nodes, names)
    groups = tuple(NodeGroup(own, watts * scale + extra_w, len(list(run))) for (own, watts), run in groupby(kinds))
    totals: Counter[str] = Counter()
    for group in groups:
        for name, count in group.processors:
            totals[name] += count * group.nodes
    request = replace(problem, processors=tuple(totals.items())).request()
    rules = Rules(groups, options.max_nodes, options.max_power_w)
    return replace(request, static_power_w=0.0) if options.release_idle else request, rules


class NodeUsage:
    """Which nodes a distribution uses, and the static power that then counts."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._hosts: list[str] = []
        """Each rank's."""
        for processors, run in groupby(problem.nodes, attrgetter("processors")):
            names = [node.name for node in run]
            self._hosts += chain.from_iterable(zip(*[names] * count_of(processors), strict=True))

    def nodes(self, shares: Sequence[int]) -> tuple[str, ...] | None:
        return tuple(dict.fromkeys(compress(self._hosts, shares))) if self._hosts else None

    def static_power_w(self, shares: Sequence[int]) -> float:
        problem = self._problem
        if not problem.options.release_idle:
            return problem.options.static_power_w or 0.0
        (scale, extra_w), busy = _released_power(problem), set(compress(self._hosts, shares))
        return math.fsum(node.static_power_w * scale + extra_w for node in problem.nodes if node.name in busy)


def _released_power(problem: Problem) -> tuple[float, float]:
    """What a node saves by getting no work, as a factor on its static power in the inventory, and watts to add.

    A stated static power is the whole platform's. It is divided as the inventory's is, or evenly if that has none.
    """
    if not problem.options.release_idle:
        return 0.0, 0.0
    stated_w, listed_w = problem.options.static_power_w or 0.0, static_power_of(problem.nodes)
    return (stated_w / listed_w, 0.0) if listed_w else (0.0, stated_w / len(problem.nodes))


def _renamed(nodes: Sequence[Node], names: Sequence[str]) -> list[tuple[Processors, float]]:
    kinds, first = [], 0
    for node in nodes:
        past = first + count_of(node.processors)
        kinds.append((runs_of(names[first:past]), node.static_power_w))
        first = past
    return kinds


def _check_nodes(problem: Problem) -> None:
    option = "--release-idle" if problem.options.release_idle else "--max-nodes"
    if not problem.nodes:
        raise BadInput(f"{option} chooses among the nodes of an inventory; name them with --nodes, not the processors")
    names = [node.name for node in problem.nodes]
    if len(set(names)) < len(names):
        [(name, _)] = Counter(names).most_common(1)
        raise BadInput(f"the node {name!r} is listed twice, and {option} takes a node once or not at all; list it once")
