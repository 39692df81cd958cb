"""What every source answers. Its two kinds are a file and an application of the daemon."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from hetopt.learn import Learn
from hetopt.options import Defaults
from hetopt.records import DeviceFactor, Node, processors_of
from hetopt.request import Processors
from hetopt.results import Front, Plan
from hetoptd.source.request import PlanningRequest

if TYPE_CHECKING:
    from hetoptd.profiles import Profiles


class Source(ABC):
    """It serves one command, and reads each file, list of nodes and set of defaults only once."""

    def __init__(self, timeout_s: float | None) -> None:
        self.timeout_s = timeout_s
        self._nodes: dict[str | None, tuple[Node, ...]] = {}

    @abstractmethod
    def plan(self, request: PlanningRequest, *, advise: bool = False) -> Plan: ...

    @abstractmethod
    def learning_plan(self, request: PlanningRequest, learn: Learn) -> Plan:
        """The plan for the next run of a job that tunes itself."""

    @abstractmethod
    def front(self, request: PlanningRequest, max_points: int | None = None) -> Front: ...

    @abstractmethod
    def profiles(self, request: PlanningRequest, revision: int | None = None) -> Profiles:
        """The profiles themselves, for what the daemon does not compute. Only the daemon has revisions."""

    @abstractmethod
    def _read_nodes(self, hosts: str | None) -> tuple[Node, ...]: ...

    @cached_property
    def stored_defaults(self) -> Defaults:
        return Defaults()

    def devices(self) -> Sequence[DeviceFactor]:
        """What runs have shown of single devices."""
        return ()

    def nodes(self, hosts: str | None) -> tuple[Node, ...]:
        """The inventory's records of a host list. With no list there are none, except that a file gives all its own."""
        if hosts not in self._nodes:
            self._nodes[hosts] = self._read_nodes(hosts)
        return self._nodes[hosts]

    def processors(self, request: PlanningRequest) -> Processors:
        """Those that the request names, or those of its nodes."""
        return request.processors or processors_of(self.nodes(request.hosts))

    def completed(self, request: PlanningRequest) -> Defaults:
        """The goal and the options that the request is planned with: its own, the inventory's, and the defaults."""
        nodes = self.nodes(request.hosts)
        stored = self.stored_defaults if request.use_defaults else Defaults()
        if not nodes:
            stored = Defaults(stored.goal, stored.options.on_all_nodes())
        return Defaults(request.goal, request.options.with_static_power_of(nodes)).over(stored)
