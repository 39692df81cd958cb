"""Matching a launch's ranks to the processors that the inventory lists for its nodes."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

from hetopt.errors import BadInput
from hetopt.request import count_of

if TYPE_CHECKING:
    from hetopt import Client, Node

# How many ranks or processors each node has, in the order of the node list.
Counts: TypeAlias = Mapping[str, int]


def listed_nodes(client: Client, nodes: str, timeout_s: float | None = None) -> Sequence[Node]:
    """What the inventory says of a host list; nothing if the daemon has no inventory at all."""
    try:
        return client.inventory(nodes, timeout_s=timeout_s)
    except BadInput:
        if client.status(timeout_s=timeout_s).nodes:
            raise
        return ()


def counts_of(nodes: Sequence[Node]) -> dict[str, int]:
    return {node.name: count_of(node.processors) for node in nodes}


def processor_counts(client: Client, nodes: str, timeout_s: float | None = None) -> dict[str, int]:
    return counts_of(listed_nodes(client, nodes, timeout_s))


def check_counts(ranks: Counts, processors: Counts) -> None:
    for node in {**processors, **ranks}:
        if ranks.get(node, 0) != processors.get(node, 0):
            raise BadInput(
                f"node {node} gets {ranks.get(node, 0)} rank(s) but has {processors.get(node, 0)} processor(s) in the "
                "inventory; start one rank per processor on each node, or list the processors in rank order"
            )


def known_name(names: Sequence[str], known: Collection[str]) -> str:
    return next((name for name in names if name in known), names[0])
