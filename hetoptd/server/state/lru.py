"""A cache that is bounded in bytes and drops what was used longest ago."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")

# About what Python needs for an entry and its key. It also bounds the number of tiny entries.
ENTRY_BYTES = 512


class Lru(Generic[K, V]):
    def __init__(self, limit_bytes: int) -> None:
        self.limit_bytes = limit_bytes
        self.bytes = 0
        self.hits = self.misses = self.evictions = 0
        self._entries: OrderedDict[K, tuple[V, int]] = OrderedDict()
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._entries)

    def __contains__(self, key: K) -> bool:
        return key in self._entries

    def get(self, key: K) -> V | None:
        with self._lock:
            if (entry := self._entries.get(key)) is None:
                self.misses += 1
                return None
            self.hits += 1
            self._entries.move_to_end(key)
            return entry[0]

    def put(self, key: K, value: V, size_bytes: int) -> bool:
        """Return False, and evict nothing, if the value alone is over the limit."""
        size_bytes += ENTRY_BYTES
        with self._lock:
            if size_bytes > self.limit_bytes:
                return False
            if key in self._entries:
                self.bytes -= self._entries.pop(key)[1]
            self._entries[key] = value, size_bytes
            self.bytes += size_bytes
            self._evict()
        return True

    def pop(self, key: K) -> None:
        with self._lock:
            if key in self._entries:
                self.bytes -= self._entries.pop(key)[1]

    def discard(self, unwanted: Callable[[K], bool]) -> None:
        with self._lock:
            for key in [key for key in self._entries if unwanted(key)]:
                self.bytes -= self._entries.pop(key)[1]

    def resize(self, limit_bytes: int) -> None:
        with self._lock:
            self.limit_bytes = limit_bytes
            self._evict()

    def _evict(self) -> None:
        while self.bytes > self.limit_bytes:
            self.bytes -= self._entries.popitem(last=False)[1][1]
            self.evictions += 1
