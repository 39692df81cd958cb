"""What is to be planned, on whichever nodes it is asked for."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from hetopt.goal import Goal
from hetopt.host import hostlist
from hetopt.options import Defaults, Options
from hetopt.records import DeviceFactor, Node
from hetopt.results import Plan
from hetoptd.source.daemon import defaults_of, devices_of

if TYPE_CHECKING:
    from hetopt import Client


@dataclass(frozen=True)
class Workload:
    """The goal and the options include any defaults."""

    size: int
    goal: Goal
    options: Options
    inventory: Sequence[Node]
    processors: Collection[str]
    """Those that have a profile."""
    solve: Callable[[Sequence[Node], Goal, Options], Plan]
    app: str | None = None
    devices: Mapping[tuple[str, int], DeviceFactor] = field(default_factory=dict)
    """By node and slot."""

    @classmethod
    def in_daemon(
        cls, client: Client, app: str, size: int, asked: Defaults, hosts: str | None, *, use_defaults: bool
    ) -> Workload:
        def solve(nodes: Sequence[Node], goal: Goal, options: Options) -> Plan:
            names = hostlist.compress(node.name for node in nodes)
            return client.plan(app, size, goal, nodes=names, use_defaults=False, **options.given)

        processors = client.history(app)[0].processors
        stored = defaults_of(client, app) if use_defaults else Defaults()
        devices = {(each.node, each.slot): each for each in devices_of(client, app)}
        # A stored static power is that of some whole platform, and says nothing of the nodes that are free today.
        asked = asked.over(stored.without(["static-power"]))
        return cls(size, asked.goal, asked.options, client.inventory(hosts), processors, solve, app, devices)

    def plan(self, nodes: Sequence[Node], goal: Goal) -> Plan:
        """On the best of these nodes."""
        return self.solve(nodes, goal, replace(self.options, release_idle=True))
