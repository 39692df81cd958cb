"""One answer per key, so that all nodes of a job agree even if the profiles change or they ask different replicas."""

import hashlib
import json
import threading
import time
import zlib
from collections.abc import Callable
from contextlib import suppress

from hetopt.errors import BadInput, HetoptError, Infeasible, LimitExceeded, Unavailable
from hetopt.rpc.wire.errors import decode_error, encode_error
from hetoptd.server.config.schema import MIB, Config
from hetoptd.server.logs import log
from hetoptd.server.scheduling.priority import launch_priority
from hetoptd.server.scheduling.queues import KeyedSemaphore
from hetoptd.server.state.lru import ENTRY_BYTES, Lru
from hetoptd.store import Store
from hetoptd.store.database import Busy
from hetoptd.store.pins import Pin, PinLimits

MAX_KEY_LENGTH = 256
# zlib's. The higher levels take much longer over a large plan, and save little more.
_COMPRESSION = 4


def pin_id(caller: str, key: str, request: bytes) -> bytes:
    """The caller and the request are part of it, so that nobody can plant an answer under another's key."""
    if len(key) > MAX_KEY_LENGTH:
        raise LimitExceeded(f"the key has {len(key):,} characters, over the limit of {MAX_KEY_LENGTH}; shorten it")
    return hashlib.sha256(json.dumps([caller, key]).encode() + request).digest()


def new_pin(caller: str, solve: Callable[[], bytes], *, pin_refusals: bool = False) -> Pin:
    """An unmet budget is pinned too, or some nodes of a job could start while others fail.

    With `pin_refusals` so is all `BadInput`, and a caller who gets one knows that every other caller does.
    """
    pinned_errors: tuple[type[HetoptError], ...] = (Infeasible, BadInput) if pin_refusals else (Infeasible,)
    try:
        return Pin(caller, zlib.compress(solve(), _COMPRESSION), refused=False)
    except pinned_errors as error:
        return Pin(caller, zlib.compress(encode_error(error)[1].SerializeToString()), refused=True)
    except MemoryError:
        raise Unavailable("the daemon ran out of memory; try again, or ask for less") from None


def accepted(pin: Pin) -> Pin:
    """Raise the error that is pinned, if it is one."""
    if pin.refused:
        raise decode_error(pin.answer)
    return pin


class Pins:
    """A pin is on disk before its answer leaves. It never changes, so a copy in memory serves without the database.

    SQLite has two exceptions, which are safe since no other daemon reads it. While it is writing something else, a pin
    goes to the journal. When the disk is full, a pin waits in memory, and jobs go on starting. The catalog calls `save`
    before any change, so an answer that is not on disk is one that the stored profiles would give again.
    """

    def __init__(self, store: Store, config: Callable[[], Config]) -> None:
        self.cache: Lru[bytes, Pin] = Lru(config().cache.pins_mib * MIB)
        self._store = store
        self._config = config
        self._locks = KeyedSemaphore()
        self._unsaved: dict[bytes, Pin] = {}
        self._unsaved_bytes: dict[str, int] = {}
        self._lock = threading.Lock()
        if not store.database.shared:
            for identifier, pin in store.pin_journal.read().items():
                self._hold(identifier, pin)

    @property
    def unsaved(self) -> int:
        return len(self._unsaved)

    def answer(
        self,
        identifier: bytes,
        caller: str,
        solve: Callable[[], bytes],
        check: Callable[[], None],
        *,
        pin_refusals: bool = False,
    ) -> bytes:
        return accepted(self.pin(identifier, lambda: new_pin(caller, solve, pin_refusals=pin_refusals), check)).answer

    def pin(self, identifier: bytes, make: Callable[[], Pin], check: Callable[[], None]) -> Pin:
        """The pin of this id. If there is none yet, one of those who ask together makes it."""
        if pin := self._in_memory(identifier):
            return pin
        with self._locks.hold(identifier, check):
            if pin := self._in_memory(identifier):
                return pin
            with launch_priority():
                pin = self._store.pins.get(identifier, self._limits().max_age_s) or self._keep(identifier, make())
            self.cache.put(identifier, pin, len(pin.packed))
            return pin

    def _in_memory(self, identifier: bytes) -> Pin | None:
        pin = self._unsaved.get(identifier) or self.cache.get(identifier)
        return pin if pin and pin.created_at >= time.time() - self._config().retention.pin_age_s else None

    def save(self) -> None:
        """Move the pins that wait to the database, or raise `Unavailable`."""
        if not self._unsaved:
            return
        with self._store.database.writing():
            waiting = self._unsaved.copy()
            for identifier, pin in waiting.items():
                self._write(identifier, pin)
        with self._lock:
            for identifier in waiting.keys() & self._unsaved.keys():
                self._forget(identifier)
            if not self._unsaved:
                self._store.pin_journal.clear()

    def try_to_save(self) -> None:
        with suppress(Unavailable):
            self.save()

    def expire(self) -> None:
        self._store.pins.expire(self._limits().max_age_s)

    def _keep(self, identifier: bytes, pin: Pin) -> Pin:
        """Return the pin that holds, which is another replica's if that was first."""
        try:
            return self._write(identifier, pin, patient=False)
        except (Busy, Unavailable):
            if self._store.database.shared:
                raise
        with self._lock:
            try:
                self._store.pin_journal.append(identifier, pin)
            except OSError as error:
                log("warning", "pin_not_saved", caller=pin.caller, error=self._store.database.problem or str(error))
            self._hold(identifier, pin)
        return pin

    def _limits(self) -> PinLimits:
        retention = self._config().retention
        return PinLimits(retention.pin_age_s, retention.pins_per_caller, retention.pin_mib_per_caller * MIB)

    def _write(self, identifier: bytes, pin: Pin, *, patient: bool = True) -> Pin:
        holding, dropped = self._store.pins.add(identifier, pin, self._limits(), patient=patient)
        for each in dropped:
            self.cache.pop(each)
        return holding

    def _hold(self, identifier: bytes, pin: Pin) -> None:
        if identifier in self._unsaved:  # and has expired
            self._forget(identifier)
        self._unsaved[identifier] = pin
        self._unsaved_bytes[pin.caller] = self._unsaved_bytes.get(pin.caller, 0) + len(pin.packed) + ENTRY_BYTES
        while self._unsaved_bytes[pin.caller] > self._limits().max_bytes:
            oldest = next(key for key, held in self._unsaved.items() if held.caller == pin.caller)
            if oldest == identifier:
                break
            self._forget(oldest)

    def _forget(self, identifier: bytes) -> None:
        pin = self._unsaved.pop(identifier)
        self._unsaved_bytes[pin.caller] -= len(pin.packed) + ENTRY_BYTES
