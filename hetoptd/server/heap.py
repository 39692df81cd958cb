"""Keeping the resident size level under glibc's allocator. With another C library, nothing happens."""

import ctypes
from contextlib import suppress

_M_ARENA_MAX = -8
_LIBC = ctypes.CDLL(None)


def share_one_heap() -> None:
    """By default threads spread over many heaps, and each keeps as much as the largest solve that it has seen.

    Call this before any thread starts.
    """
    with suppress(AttributeError):
        _LIBC.mallopt(_M_ARENA_MAX, 1)


def release_free_memory() -> None:
    with suppress(AttributeError):
        _LIBC.malloc_trim(ctypes.c_size_t(0))
