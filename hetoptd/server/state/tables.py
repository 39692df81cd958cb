"""The cache of fronts: a table per revision and multiset of processors, built in the background.

A table only saves time. A request that finds none is solved directly. Only if the table is being built at that
moment does it wait a little, since a crowd that each solved for itself would starve the one build that serves all.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, field, replace

from hetopt.errors import BadInput, Cancelled, LimitExceeded, Unavailable
from hetopt.request import Processors
from hetoptd import solver
from hetoptd.planning.adjusted import AdjustedProblem
from hetoptd.server.config.schema import MIB, Config
from hetoptd.server.logs import log
from hetoptd.server.metrics.registry import Metrics
from hetoptd.server.scheduling.priority import time_sliced
from hetoptd.server.scheduling.queues import long_wait
from hetoptd.server.state.catalog import Catalog, Snapshot
from hetoptd.server.state.lru import Lru
from hetoptd.store.platforms import PlatformStore

# The application, its revision, the solver's key of the platform, and the digest of any adjusted profiles.
Key = tuple[str, int, Hashable, bytes]

_UNFIT_BYTES = 4 * MIB
# Far above any platform that gets a table. The solver's own estimate costs too much to ask for on every miss.
_MOST_PROCESSORS = 256


@dataclass(frozen=True)
class _Build:
    snapshot: Snapshot
    platform: solver.Platform
    asked: tuple[Processors, int | None] | None
    """The processors and step of the request that wanted it; None in a warm-up, and for adjusted profiles."""
    digest: bytes = b""
    ended: threading.Event = field(default_factory=threading.Event)


def _key(snapshot: Snapshot, platform: solver.Platform, digest: bytes = b"") -> Key:
    return snapshot.revision.app, snapshot.revision.revision, platform.key, digest


class Tables:
    def __init__(
        self, catalog: Catalog, platforms: PlatformStore, metrics: Metrics, config: Callable[[], Config]
    ) -> None:
        self.cache: Lru[Key, solver.Table] = Lru(config().cache.tables_mib * MIB)
        self._unfit: Lru[Key, None] = Lru(_UNFIT_BYTES)
        self._catalog = catalog
        self._platforms = platforms
        self._metrics = metrics
        self._config = config
        # In order of arrival. The first stays here while it is built, so that later askers do not queue it again.
        self._builds: dict[Key, _Build] = {}
        self._to_warm = dict.fromkeys(catalog.snapshots)
        self._warming: deque[tuple[Snapshot, Processors, int | None]] = deque()
        self._busy = self._stopping = False
        self._changed = threading.Condition()
        self._builder = threading.Thread(target=self._work, name="builder")
        catalog.watchers.append(self._revise)

    @property
    def pending(self) -> int:
        """Tables being built or waiting to be; an application that waits for its warm-up counts as one."""
        with self._changed:
            return max(len(self._builds) + len(self._to_warm) + len(self._warming), int(self._busy))

    def start(self) -> None:
        self._builder.start()

    def stop(self) -> None:
        with self._changed:
            self._stopping = True
            self._changed.notify()
        self._builder.join()

    def reconfigure(self) -> None:
        self.cache.resize(self._config().cache.tables_mib * MIB)
        self._unfit.discard(lambda _: True)

    def find(
        self, snapshot: Snapshot, processors: Processors, step: int | None, max_wait_s: float = 0.0
    ) -> solver.Table | None:
        """Return the table if it is ready, or if it is being built and is ready within `max_wait_s`.

        Otherwise queue its build, unless that was done before.
        """
        platform = solver.platform_of(snapshot.profiles, processors, step)
        return self._find(snapshot, platform, (processors, step), b"", max_wait_s)

    def find_adjusted(self, snapshot: Snapshot, adjusted: AdjustedProblem, max_wait_s: float) -> solver.Table | None:
        """Like `find`, for profiles with margins or devices' factors."""
        return self._find(snapshot, adjusted.platform, None, adjusted.digest(), max_wait_s)

    def _find(
        self,
        snapshot: Snapshot,
        platform: solver.Platform,
        asked: tuple[Processors, int | None] | None,
        digest: bytes,
        max_wait_s: float,
    ) -> solver.Table | None:
        key = _key(snapshot, platform, digest)
        if (table := self.cache.get(key)) is not None:
            return table
        with self._changed:
            running = self._builds[key] if next(iter(self._builds), None) == key else None
            if self._wanted(key, platform):
                self._queue(key, _Build(snapshot, platform, asked, digest))
        if running is not None:
            with long_wait():
                running.ended.wait(max_wait_s)
        return self.cache.get(key) if key in self.cache else None

    def _queue(self, key: Key, build: _Build) -> None:
        if len(self._builds) < self._config().limits.queued_builds:
            self._builds[key] = build
            self._changed.notify()
        else:
            self._metrics.builds.labels("refused").inc()
            log("debug", "build_refused", app=key[0], cause="the queue is at limits.queued_builds")

    def _wanted(self, key: Key, platform: solver.Platform) -> bool:
        known = key in self._builds or key in self._unfit or key in self.cache
        return not known and platform.count <= _MOST_PROCESSORS and self.cache.limit_bytes > 0

    def _revise(self, app: str, snapshot: Snapshot | None) -> None:
        with self._changed:
            self.cache.discard(lambda key: key[0] == app)
            for key in [key for key in self._builds if key[0] == app]:
                self._builds.pop(key).ended.set()
            if snapshot is not None:
                self._to_warm[app] = None
                self._changed.notify()

    def _needed(self, snapshot: Snapshot) -> bool:
        return not self._stopping and self._catalog.snapshots.get(snapshot.revision.app) is snapshot

    def _work(self) -> None:
        while True:
            with self._changed:
                self._busy = False
                self._changed.wait_for(lambda: self._stopping or self._builds or self._warming or self._to_warm)
                if self._stopping:
                    return
                self._busy = True
                asked = next(iter(self._builds.values()), None)
            try:
                if asked is not None:
                    self._build(asked)
                elif self._warming:
                    self._warm(*self._warming.popleft())
                else:
                    self._plan_warm_up()
            except Unavailable:
                pass  # The database is away, which is told elsewhere. The tables are built when they are asked for.
            except Exception:
                log("error", "build_failed", traceback=True)

    def _plan_warm_up(self) -> None:
        """One of each processor, then the platforms asked about lately."""
        with self._changed:
            app = next(iter(self._to_warm))
            del self._to_warm[app]
        if snapshot := self._catalog.snapshots.get(app):
            self._warming.extend((snapshot, *platform) for platform in [((), None), *self._platforms.recent(app)])

    def _warm(self, snapshot: Snapshot, processors: Processors, step: int | None) -> None:
        try:
            platform = solver.platform_of(snapshot.profiles, processors, step)
        except BadInput:  # the new revision lacks one of these processors
            return
        key = _key(snapshot, platform)
        # A guess at what will be asked should not push out what has been.
        if self._needed(snapshot) and self._wanted(key, platform) and self.cache.bytes < self.cache.limit_bytes / 2:
            with self._changed:
                self._builds.setdefault(key, _Build(snapshot, platform, None))

    def _build(self, build: _Build) -> None:
        key = _key(build.snapshot, build.platform, build.digest)
        started, outcome, size = time.monotonic(), "failed", 0
        allowed = self._config().limits
        limits = solver.Limits(started + allowed.solver_time_s, allowed.solver_memory_mib * MIB)
        try:
            estimate = solver.table_bytes(build.platform)
            if estimate is None or estimate > limits.memory_bytes:
                raise LimitExceeded("the table would be too large")
            with time_sliced(lambda: not self._needed(build.snapshot), in_python=False) as cancelled:
                table = solver.build_table(build.platform, replace(limits, cancelled=cancelled))
            with self._changed:
                if not self._needed(build.snapshot):
                    raise Cancelled("the revision was replaced")
                size = table.nbytes
                outcome = "built" if self.cache.put(key, table, size) else "skipped"
            if outcome == "built" and build.asked is not None:
                with suppress(Unavailable):
                    self._platforms.note(key[0], *build.asked)
        except Cancelled:
            outcome = "cancelled"
        except (BadInput, MemoryError):  # past a limit, or with a step that fits no profile
            outcome = "skipped"
        finally:
            if outcome in ("failed", "skipped"):
                self._unfit.put(key, None, 64 * build.platform.count)
            seconds = time.monotonic() - started
            self._metrics.builds.labels(outcome).inc()
            if outcome == "built":
                self._metrics.build_seconds.observe(seconds)
            facts = {"app": key[0], "revision": key[1], "processors": build.platform.count, "bytes": size}
            log("info", "build_ended", traceback=False, outcome=outcome, seconds=round(seconds, 4), **facts)
            with self._changed:
                self._builds.pop(key, None)
            build.ended.set()
