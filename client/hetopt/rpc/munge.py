"""MUNGE credentials, through libmunge: proof of a user and group that every host of a cluster accepts."""

import ctypes
import functools
import os
from collections.abc import Iterator
from contextlib import contextmanager

from hetopt.errors import Denied, Unavailable
from hetopt.rpc.credentials import Unauthenticated

# A credential carries this, so that one made for Slurm or another service is of no use here.
PAYLOAD = b"hetopt.v1"

_OPTION_SOCKET = 8
_ERROR_SOCKET = 6
_ERROR_TIMEOUT = 7


@functools.cache
def library() -> ctypes.CDLL:
    try:
        munge = ctypes.CDLL("libmunge.so.2")
    except OSError:
        raise Denied("MUNGE needs libmunge.so.2 on this host; install munge, or use a token") from None
    munge.munge_ctx_create.restype = ctypes.c_void_p
    munge.munge_strerror.restype = ctypes.c_char_p
    return munge


@functools.cache
def _process() -> ctypes.CDLL:
    return ctypes.CDLL(None)


def _free(memory: ctypes.c_void_p | ctypes.c_char_p) -> None:
    """libmunge allocates with the process's `malloc`, which may be a preloaded one and not that of its own libc."""
    _process().free(memory)


@contextmanager
def _context(socket: str | None) -> Iterator[ctypes.c_void_p]:
    context = ctypes.c_void_p(library().munge_ctx_create())
    if not context:
        raise MemoryError
    try:
        if socket is not None:
            _check(library().munge_ctx_set(context, _OPTION_SOCKET, os.fsencode(socket)), socket)
        yield context
    finally:
        library().munge_ctx_destroy(context)


def _check(code: int, socket: str | None) -> None:
    if code in (_ERROR_SOCKET, _ERROR_TIMEOUT):
        where = f" at {socket}" if socket else ""
        raise Unavailable(f"munged on {os.uname().nodename} does not answer{where}; start it, or name its socket")
    if code:
        reason = library().munge_strerror(code).decode()
        raise Unauthenticated(f"MUNGE refused the credential ({reason}); check that the hosts share its key and time")


def encode(socket: str | None = None) -> str:
    """Return a credential for the effective user. It can be used once."""
    credential = ctypes.c_char_p()
    with _context(socket) as context:
        _check(library().munge_encode(ctypes.byref(credential), context, PAYLOAD, len(PAYLOAD)), socket)
    text = (credential.value or b"").decode()
    _free(credential)
    return text


def decode(credential: str, socket: str | None = None) -> tuple[int, int]:
    """Return the user and group id that a credential proves."""
    buffer, length, uid, gid = ctypes.c_void_p(), ctypes.c_int(), ctypes.c_uint32(), ctypes.c_uint32()
    with _context(socket) as context:
        code = library().munge_decode(credential.encode(), context, *map(ctypes.byref, (buffer, length, uid, gid)))
    # An expired or replayed credential returns its payload too.
    payload = ctypes.string_at(buffer, length.value) if buffer else b""
    _free(buffer)
    _check(code, socket)
    if payload != PAYLOAD:
        raise Unauthenticated(f"the MUNGE credential is for another service; encode {PAYLOAD.decode()} in it")
    return uid.value, gid.value
