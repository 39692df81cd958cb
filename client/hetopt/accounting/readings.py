"""A run's dynamic energy, from the meters that see whole nodes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from hetopt.runs import NodeResult, RankResult


class RunResults(Protocol):
    """A `Run`, or what a launch has gathered of one."""

    @property
    def ranks(self) -> Sequence[RankResult]: ...

    @property
    def nodes(self) -> Sequence[NodeResult]: ...


class NodeReading(NamedTuple):
    """One reading that covers `ranks` and nothing else."""

    ranks: tuple[RankResult, ...]
    reading_j: float
    dynamic_j: float


def why_unusable(node: NodeResult) -> str | None:
    """Why this node's energy cannot count, whether or not it is known yet."""
    if not node.exclusive:
        return "a node's energy counts only if the run had the node to itself"
    if node.static_power_w is None:
        return "a node's energy counts only with its static power; report that, or put it in the inventory"
    return None


def covers_all_ranks(run: RunResults) -> bool:
    """Whether a reading of all the run's nodes together could count."""
    usable = {node.name for node in run.nodes if why_unusable(node) is None}
    return len(usable) == len(run.nodes) and all(rank.node in usable for rank in run.ranks)


def readings_of(run: RunResults, all_nodes_j: float | None = None) -> Iterator[NodeReading]:
    """The readings that count: one per node, or else `all_nodes_j`. A reading of 0 J is a missing one."""
    if all_nodes_j and covers_all_ranks(run):
        yield NodeReading(tuple(run.ranks), all_nodes_j, all_nodes_j - sum(map(static_energy_j, run.nodes)))
        return
    ranks = defaultdict(list)
    for rank in run.ranks:
        ranks[rank.node].append(rank)
    for node in run.nodes:
        if node.energy_j and why_unusable(node) is None:
            yield NodeReading(tuple(ranks[node.name]), node.energy_j, node.energy_j - static_energy_j(node))


def static_energy_j(node: NodeResult) -> float:
    return (node.static_power_w or 0.0) * node.duration_s
