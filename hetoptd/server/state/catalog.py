"""What the daemon keeps of every application in memory, and the one way to change it.

With replicas, memory is only a cache. Each change gives the application a new stamp in the database, and a request
begins by comparing that stamp with the one in memory. So it sees every change that was acknowledged before it came.
"""

import difflib
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NoReturn, TypeVar

from hetopt.errors import BadInput, NotFound
from hetopt.options import Defaults
from hetopt.records import Revision
from hetopt.sharing import Sharing, Use
from hetoptd.profiles import Profiles
from hetoptd.server.access import Caller
from hetoptd.server.config.schema import Config
from hetoptd.server.logs import log
from hetoptd.server.scheduling.queues import KeyedSemaphore
from hetoptd.server.state.owners import check_may, check_quotas, first_sharing
from hetoptd.server.state.pins import Pins
from hetoptd.store import Store
from hetoptd.store.codec import memory_bytes, to_bytes
from hetoptd.store.learning import Switches
from hetoptd.store.profiles import LEARNING

T = TypeVar("T")

MAX_APP_LENGTH = 128


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Never changes. A request works on one from start to end, so that its answer cannot mix revisions."""

    revision: Revision
    profiles: Profiles


@dataclass(frozen=True)
class AppConfig:
    """What is set for an application beside its profiles and defaults."""

    sharing: Sharing = field(default_factory=Sharing)
    switches: Switches = field(default_factory=Switches)


@dataclass
class Change:
    """One transaction on an application."""

    app: str
    published: Snapshot | None = None
    afterwards: list[Callable[[], None]] = field(default_factory=list)
    """Called once it is committed and served, to bring other things in memory up to date."""


class Superseded(Exception):
    """What a change was based on is no longer current."""


class Catalog:
    def __init__(self, store: Store, pins: Pins, config: Callable[[], Config]) -> None:
        self.snapshots: Mapping[str, Snapshot] = {}
        """Replaced whole on each change, so it can be read without a lock."""
        self.defaults: dict[str, Defaults] = {}
        """An application that never had any is not in it."""
        self.watchers: list[Callable[[str, Snapshot | None], None]] = []
        """Called after each change of profiles, in order, with the application and its new state (None if removed)."""
        self.readers: list[Callable[[str], None]] = []
        """Called with an application that another replica or a restore has changed, to read it from the store anew."""
        self._app_configs: dict[str, AppConfig] = {}
        self._stamps: dict[str, int] = {}
        self._store = store
        self._pins = pins
        self._config = config
        self._locks = KeyedSemaphore()
        self._serving = threading.Lock()
        self.read_all()

    def open(self, app: str, caller: Caller, use: Use | None) -> Snapshot:
        """How a request gets at an application: up to date, and only if the caller may. None: to change it."""
        return self.find(app, caller, use) or self._missing(app)

    def find(self, app: str, caller: Caller, use: Use | None) -> Snapshot | None:
        """Like `open`, but None if the application does not exist."""
        self.refresh(app)
        if (snapshot := self.snapshots.get(app)) is None or (app_config := self._app_configs.get(app)) is None:
            return None
        check_may(caller, app, app_config.sharing, use)
        return snapshot

    def current(self, app: str) -> Snapshot:
        """The snapshot in memory, without a look at the database or at rights."""
        return self.snapshots.get(app) or self._missing(app)

    def _missing(self, app: str) -> NoReturn:
        alike = difflib.get_close_matches(app[:80], self.snapshots, 1)
        remedy = f"did you mean {alike[0]!r}?" if alike else "upload its profiles with hetopt profiles put"
        raise NotFound(f"the daemon has no application {app[:80]!r}; {remedy}")

    def app_config(self, app: str) -> AppConfig:
        return self._app_configs.get(app) or self._missing(app)

    def at(self, app: str, revision: int | None) -> Snapshot:
        """A revision that is still kept; None is the current one."""
        snapshot = self.current(app)
        if revision is None or revision == snapshot.revision.revision:
            return snapshot
        return Snapshot(*self._store.profiles.get(app, revision))

    def refresh(self, app: str) -> None:
        """Catch up with what other replicas have done to the application. Raises `Unavailable` if that is unknown."""
        if not self._store.database.shared or len(app) > MAX_APP_LENGTH or not app.isprintable():
            return
        if self._store.applications.stamp(app) != self._stamps.get(app):
            with self._locks.hold(app):
                self._read(app)

    def refresh_all(self) -> None:
        if self._store.database.shared:
            self.read_all()

    def read_all(self) -> None:
        stamps = self._store.applications.stamps()
        for app in sorted({*stamps, *self.snapshots}):
            if stamps.get(app) != self._stamps.get(app):
                with self._locks.hold(app):
                    self._read(app)

    def _read(self, app: str) -> None:
        store = self._store
        with store.database.snapshot():
            if (stamp := store.applications.stamp(app)) == self._stamps.get(app):
                return
            snapshot, head = self.snapshots.get(app), store.profiles.head(app)
            if head is None:
                snapshot = None
            elif snapshot is None or snapshot.revision != head:
                snapshot = Snapshot(*store.profiles.get(app, head.revision))
            self._serve(app, snapshot, self._read_app_config(app), store.defaults.get(app))
            for reader in self.readers:
                reader(app)
        self._note_stamp(app, stamp)

    def _read_app_config(self, app: str) -> AppConfig:
        return AppConfig(self._store.applications.sharing(app), self._store.learning.switches(app))

    @contextmanager
    def changing(self, app: str, by: Caller | None = None) -> Iterator[Change]:
        """What the block writes to the store is committed together, and then served. Enter it outside any transaction.

        Inside it, what is in memory of the application is exactly what is stored. `by` must be allowed to change it.
        """
        store, change = self._store, Change(app)
        self.refresh(app)  # beforehand too, since reading large profiles would hold the lock for long
        with self._locks.hold(app):
            self._pins.save()
            with store.database.transaction(app):
                self._read(app)
                if by is not None and app in self._app_configs:
                    check_may(by, app, self._app_configs[app].sharing, None)
                yield change
                store.applications.restamp(app)
                stamp, app_config, defaults = (
                    store.applications.stamp(app),
                    self._read_app_config(app),
                    store.defaults.get(app),
                )
            self._serve(app, None if stamp is None else change.published or self.snapshots[app], app_config, defaults)
            for step in change.afterwards:
                step()
            self._note_stamp(app, stamp)

    def publish(
        self,
        app: str,
        profiles: Profiles,
        *,
        source: str,
        author: str,
        note: str = "",
        based_on: int | None = None,
        also: Callable[[Revision], None] | None = None,
        by: Caller | None = None,
        blob: bytes | memoryview | None = None,
    ) -> Revision:
        """Store the next revision and serve it. `blob` is the profiles as bytes, if those are at hand.

        With `based_on`, raise `Superseded` unless that revision is still the current one; 0 stands for none. What
        `also` writes to the store is committed together with the revision.
        """
        blob = to_bytes(profiles) if blob is None else blob
        with self.changing(app) as change:
            before = self.snapshots.get(app)
            if based_on is not None and based_on != (before.revision.revision if before else 0):
                raise Superseded
            if before is not None and by is not None:
                check_may(by, app, self.app_config(app).sharing, None)
            revision = self.add_revision(change, profiles, source=source, author=author, note=note, by=by, blob=blob)
            if also is not None:
                also(revision)
        return revision

    def add_revision(
        self,
        change: Change,
        profiles: Profiles,
        *,
        source: str,
        author: str,
        note: str,
        by: Caller | None = None,
        blob: bytes | memoryview | None = None,
    ) -> Revision:
        """Like `publish`, as a part of a change. An application that is new becomes `by`'s, if that caller may own."""
        app, store, config = change.app, self._store, self._config()
        before = self.snapshots.get(app)
        revision = store.profiles.add(
            app, profiles, source=source, author=author, note=note, keep=config.retention.revisions, blob=blob
        )
        if before is None and by is not None:
            store.applications.share(app, first_sharing(by))
        if source != LEARNING:
            grew = before is None or memory_bytes(profiles) > memory_bytes(before.profiles)
            owner = store.applications.sharing(app).owner
            check_quotas(store.applications, owner, config.limits, is_new=before is None, grew=grew)
        change.published = Snapshot(revision, profiles)
        change.afterwards.append(
            lambda: log(
                "info", "published", app=app, revision=revision.revision, source=source, author=author, note=note
            )
        )
        return revision

    def change_defaults(self, app: str, change: Callable[[Defaults], Defaults], by: Caller) -> Defaults:
        """Store what `change` makes of the current defaults, and serve it."""
        with self.changing(app, by):
            self.current(app)
            defaults = change(self.defaults.get(app, Defaults()))
            self._store.defaults.put(app, defaults)
        log("info", "defaults_set", app=app, author=by.name, defaults=defaults.words())
        return defaults

    def remove(self, app: str, author: str, by: Caller | None = None) -> None:
        with self.changing(app, by):
            self.current(app)
            self._store.profiles.remove(app)
        log("info", "removed", app=app, author=author)

    def _serve(self, app: str, snapshot: Snapshot | None, app_config: AppConfig, defaults: Defaults | None) -> None:
        """The sharing comes first, so that no request finds the profiles without it."""
        _set_or_drop(self._app_configs, app, app_config if snapshot else None)
        _set_or_drop(self.defaults, app, defaults)
        if snapshot is self.snapshots.get(app):
            return
        with self._serving:
            others = {name: other for name, other in self.snapshots.items() if name != app}
            self.snapshots = others if snapshot is None else others | {app: snapshot}
            for watcher in self.watchers:
                watcher(app, snapshot)

    def _note_stamp(self, app: str, stamp: int | None) -> None:
        """This comes last: a request that finds the stamp current does not wait."""
        _set_or_drop(self._stamps, app, stamp)


def _set_or_drop(values: dict[str, T], app: str, value: T | None) -> None:
    if value is None:
        values.pop(app, None)
    else:
        values[app] = value


def check_app(app: str) -> None:
    if not 0 < len(app) <= MAX_APP_LENGTH or not app.isprintable() or app != app.strip():
        raise BadInput(
            f"{app[:80]!r} cannot name an application; use 1 to {MAX_APP_LENGTH} printable characters, with no "
            "space at either end"
        )
