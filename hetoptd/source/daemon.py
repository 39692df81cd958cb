"""An application of the daemon as the source of plans."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from hetopt.learn import Learn
from hetopt.options import Defaults
from hetopt.records import DeviceFactor, Node
from hetopt.results import Front, Plan
from hetoptd.source.interface import Source
from hetoptd.source.request import PlanningRequest

if TYPE_CHECKING:
    from hetopt import Client
    from hetoptd.profiles import Profiles


class DaemonSource(Source):
    """It keeps no connection open, since a launch forks and gRPC does not survive that."""

    def __init__(self, app: str, client_options: Mapping[str, Any] | None = None) -> None:
        """`client_options` are the keywords of `Client`."""
        self.app, self.client_options = app, client_options or {}
        super().__init__(self.client_options.get("timeout_s"))

    def connect(self) -> Client:
        from hetopt import Client

        return Client(**self.client_options)

    def plan(self, request: PlanningRequest, *, advise: bool = False) -> Plan:
        with self.connect() as client:
            return client.plan(self.app, request.size, request.goal, advise=advise, **_keywords(request))

    def learning_plan(self, request: PlanningRequest, learn: Learn) -> Plan:
        keywords = _keywords(request)
        keywords.update(max_shares=learn.max_shares or None, settings=learn.settings or None)
        with self.connect() as client:
            return client.learning_plan(self.app, request.size, request.goal, **keywords)

    def front(self, request: PlanningRequest, max_points: int | None = None) -> Front:
        with self.connect() as client:
            return client.front(self.app, request.size, max_points=max_points, **_keywords(request))

    def profiles(self, request: PlanningRequest, revision: int | None = None) -> Profiles:
        with self.connect() as client:
            stored = client.get_profiles(self.app, revision)
        from hetoptd.profiles.columns import from_columns

        return from_columns(stored.profiles)

    @cached_property
    def stored_defaults(self) -> Defaults:
        with self.connect() as client:
            return defaults_of(client, self.app)

    def devices(self) -> Sequence[DeviceFactor]:
        with self.connect() as client:
            return devices_of(client, self.app)

    def _read_nodes(self, hosts: str | None) -> tuple[Node, ...]:
        if hosts is None:
            return ()
        with self.connect() as client:
            return client.inventory(hosts)


def defaults_of(client: Client, app: str) -> Defaults:
    """Empty from a daemon that is too old to have any."""
    from hetopt.rpc.transport import Unimplemented

    try:
        return client.get_defaults(app)
    except Unimplemented:
        return Defaults()


def devices_of(client: Client, app: str) -> Sequence[DeviceFactor]:
    """Empty from a daemon that is too old to know any."""
    from hetopt.rpc.transport import Unimplemented

    try:
        return client.devices(app)
    except Unimplemented:
        return ()


def _keywords(request: PlanningRequest) -> dict[str, Any]:
    where = {"processors": request.processors, "nodes": request.hosts}
    return {**where, **request.options.given, "algorithm": request.algorithm, "use_defaults": request.use_defaults}
