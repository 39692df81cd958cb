"""What runs have shown of each application, in memory for its plans."""

import itertools
import threading
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from hetopt.errors import HetoptError
from hetoptd.learning.state import State, load_state
from hetoptd.learning.witness import history_of
from hetoptd.prediction.devices import Device, Place
from hetoptd.prediction.predictor import NO_HISTORY, History
from hetoptd.server.state.catalog import Catalog, Snapshot
from hetoptd.store import Store
from hetoptd.store.profiles import LEARNING

# The limit is per application. Reports name their own nodes, so without a limit they could fill the memory.
MAX_DEVICES = 200_000


@dataclass(frozen=True)
class Learned:
    """What runs have shown of one application since its operator's last revision."""

    version: int
    """Changes whenever the history may have, and is never used again."""
    base_revision: int
    history: History
    sketches: Mapping[str, Any] = field(default_factory=dict)
    """The stored sketchbook."""

    def is_sketched(self, processor: str) -> bool:
        """Whether its profile was built from runs."""
        return bool(self.sketches and self.sketches["sketches"].get(processor, {}).get("spots"))


class Histories:
    """They are read from the store at the start and after another replica's change. This daemon notes its own."""

    def __init__(self, store: Store, catalog: Catalog) -> None:
        self._learned: dict[str, Learned] = {}
        self._devices: dict[str, dict[Place, Device]] = {}
        self._versions = itertools.count(1)
        self._lock = threading.Lock()
        self._store = store
        for app in catalog.snapshots:
            self._read(app)
        catalog.watchers.append(self._revise)
        catalog.readers.append(self._read)

    def _read(self, app: str) -> None:
        if learning := self._store.learning.get(app):
            state, devices = State(), self._store.devices.of(app)
            with suppress(HetoptError):  # a damaged state fails learning, loudly, but should not fail plans
                state = load_state(learning.state)
            with self._lock:
                self._devices[app] = devices
                self._set(app, learning.base_revision, state)

    def of(self, app: str) -> Learned:
        """Other threads change its devices, so copy those before going through them."""
        return self._learned.get(app, _NOTHING)

    def with_room(self, app: str, devices: Mapping[Place, Device]) -> dict[Place, Device]:
        """The devices that are known already, and as many new ones as fit."""
        known = self.of(app).history.devices
        new = [place for place in devices if place not in known]
        too_many = set(new[max(MAX_DEVICES - len(known), 0) :])
        return {place: device for place, device in devices.items() if place not in too_many}

    def note_state(self, app: str, base_revision: int, state: State) -> None:
        """This state has just been stored, and must not be changed any more."""
        with self._lock:
            if self.of(app).base_revision == base_revision:  # or else an upload has made it void meanwhile
                self._set(app, base_revision, state)

    def note_devices(self, app: str, devices: Mapping[Place, Device], forgotten: Collection[Place] = ()) -> None:
        """These have just been stored, or deleted."""
        with self._lock:
            if (devices or forgotten) and (learned := self._learned.get(app)) is not None:
                self._devices[app] |= devices
                for place in forgotten:
                    self._devices[app].pop(place, None)
                self._learned[app] = replace(learned, version=next(self._versions))

    def _set(self, app: str, base_revision: int, state: State) -> None:
        history = history_of(state, self._devices.setdefault(app, {}))
        self._learned[app] = Learned(next(self._versions), base_revision, history, state.sketches)

    def _revise(self, app: str, snapshot: Snapshot | None) -> None:
        """An upload or a rollback voids the state. Devices differ from their kind as before."""
        with self._lock:
            if snapshot is None:
                self._learned.pop(app, None)
                self._devices.pop(app, None)
            elif snapshot.revision.source != LEARNING:
                self._set(app, snapshot.revision.revision, State())


_NOTHING = Learned(0, 0, NO_HISTORY)
