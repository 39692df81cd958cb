"""What is to be planned, on whichever nodes it is asked for."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from hetopt.goal import Goal
from hetopt.host import hostlist
from hetopt.options import Defaults, Options
from hetopt.records import DeviceFactor, Node
from hetopt.results import Plan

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
        from hetopt.rpc.transport import Unimplemented

        def solve(nodes: Sequence[Node], goal: Goal, options: Options) -> Plan:
            names = hostlist.compress(node.name for node in nodes)
            return client.plan(app, size, goal, nodes=names, use_defaults=False, **options.given)

        processors, stored, devices = client.history(app)[0].processors, Defaults(), {}
        with suppress(Unimplemented):  # a daemon that old is refused by its first plan
            stored = client.get_defaults(app) if use_defaults else stored
            devices = {(each.node, each.slot): each for each in client.devices(app)}
        goal = stored.goal if asked.goal == Goal() else asked.goal
        # A stored static power is that of some whole platform, and says nothing of the nodes that are free today.
        options = asked.options.over(replace(stored.options, static_power_w=None))
        return cls(size, goal, options, client.inventory(hosts), processors, solve, app, devices)

    def plan(self, nodes: Sequence[Node], goal: Goal) -> Plan:
        """On the best of these nodes."""
        return self.solve(nodes, goal, replace(self.options, release_idle=True))
