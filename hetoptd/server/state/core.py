"""The state that the services share."""

import time
from collections.abc import Callable, Hashable

from hetopt import __version__
from hetoptd.server.config.schema import MIB, Config
from hetoptd.server.metrics.registry import Metrics
from hetoptd.server.scheduling.admission import Admission
from hetoptd.server.scheduling.queues import SolveQueue
from hetoptd.server.settings import DaemonSettings
from hetoptd.server.state.catalog import Catalog
from hetoptd.server.state.histories import Histories
from hetoptd.server.state.lru import Lru
from hetoptd.server.state.pins import Pins
from hetoptd.server.state.tables import Tables
from hetoptd.store import Store


class Core:
    def __init__(self, settings: DaemonSettings, store: Store, metrics: Metrics) -> None:
        self.settings = settings
        """Replaced whole by a reload: read it afresh for each piece of work."""
        self.store = store
        self.metrics = metrics
        self.version = __version__
        self.started = time.monotonic()
        self.listeners: list[str] = []
        self.metrics_address = ""
        self.reload_problem: str | None = None
        self.pins = Pins(store, lambda: self.config)
        self.catalog = Catalog(store, self.pins, lambda: self.config)
        self.histories = Histories(store, self.catalog)
        self.tables = Tables(self.catalog, store.platforms, metrics, lambda: self.config)
        self.answers: Lru[Hashable, bytes] = Lru(self.config.cache.answers_mib * MIB)
        limits = self.config.limits
        self.solves = SolveQueue(limits.solves, limits.queued_solves, limits.spare_solves)
        self.admission = Admission(limits.calls)
        self.on_new_runs: list[Callable[[], None]] = []
        """To be called when runs have come into the store other than by a report."""
        self.catalog.watchers.append(lambda app, snapshot: metrics.track(app, snapshot is not None))
        for app in self.catalog.snapshots:
            metrics.track(app, True)

    @property
    def config(self) -> Config:
        return self.settings.config

    def reconfigure(self, settings: DaemonSettings) -> None:
        self.settings = settings
        self.tables.reconfigure()
        self.answers.discard(lambda _: True)
        self.answers.resize(self.config.cache.answers_mib * MIB)
        self.pins.cache.resize(self.config.cache.pins_mib * MIB)

    def problems(self) -> list[str]:
        database = self.store.database
        return [problem for problem in (database.away or database.problem, self.reload_problem) if problem]
