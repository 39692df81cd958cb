"""The blocking client."""

import math
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from queue import Empty, SimpleQueue
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import grpc

from hetopt.rpc.failover import Attempt, pauses
from hetopt.rpc.transport import AmongReplicas, Transport, describe, prepare
from hetopt.rpc.wire import daemon, launches, plans, profiles, site
from hetopt.rpc.wire import devices as factors
from hetopt.rpc.wire import runs as reports
from hetopt.rpc.wire.call import Call

P = ParamSpec("P")
T = TypeVar("T")

_OPENING = threading.Lock()


def _method(build: Callable[P, Call[T]]) -> Callable[Concatenate["Client", P], T]:
    def method(self: "Client", /, *args: P.args, **kwargs: P.kwargs) -> T:
        return self._send(prepare(build, *args, **kwargs))

    describe(method, build)
    return method


class Client(Transport):
    """A connection to a daemon, safe to share between threads. Failures are subclasses of `HetoptError`.

    with Client() as client:
        plan = client.plan("dgemm", 57600, Goal(max_slowdown=0.05))
    """

    plan = _method(plans.plan)
    learning_plan = _method(plans.learning_plan)
    launch = _method(launches.launch)
    front = _method(plans.front)
    inventory = _method(plans.inventory)
    get_defaults = _method(plans.get_defaults)
    set_defaults = _method(plans.set_defaults)
    devices = _method(factors.devices)
    reset_devices = _method(factors.reset_devices)
    put_profiles = _method(profiles.put_profiles)
    get_profiles = _method(profiles.get_profiles)
    list_profiles = _method(profiles.list_profiles)
    history = _method(profiles.history)
    rollback = _method(profiles.rollback)
    remove = _method(profiles.remove)
    report = _method(reports.report)
    launch_advice = _method(reports.launch_advice)
    runs = _method(reports.runs)
    learning = _method(reports.learning)
    set_learning = _method(reports.set_learning)
    accept_moves = _method(reports.accept_moves)
    drop_moves = _method(reports.drop_moves)
    sharing = _method(site.sharing)
    set_sharing = _method(site.set_sharing)
    status = _method(daemon.status)
    ping = _method(daemon.ping)

    def backup(self, *, timeout_s: float = math.inf) -> Iterator[bytes]:
        """Yield a consistent copy of the daemon's database, in pieces to be written to one file."""
        call, replica = daemon.backup(timeout_s), self._for_a_stream()
        stream = self._connection(replica).unary_stream(call.method)
        try:
            yield from map(call.decode, stream(b"", timeout=self._time_limit(call), metadata=self._metadata()))
        except grpc.RpcError as error:
            raise self._failure(call, error, replica) from None

    def restore(self, pieces: Iterable[bytes], *, replace: bool = False, timeout_s: float = math.inf) -> int:
        """Make the daemon hold what a backup does, and return the number of applications.

        A daemon that has applications refuses, unless `replace` is true.
        """
        restore, replica = site.Restore(pieces, replace, timeout_s), self._for_a_stream()
        call, send = restore.call, self._connection(replica).stream_unary(restore.call.method)
        try:
            return call.decode(send(restore.messages(), self._time_limit(call), self._metadata()))
        except grpc.RpcError as error:
            restore.check()
            raise self._failure(call, error, replica) from None

    def close(self) -> None:
        self._closed = True
        if self._pid == os.getpid():
            for channel in list(self._channels.values()):
                channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _connection(self, replica: int) -> Any:
        with _OPENING:
            return self._open(grpc, replica)

    def _for_a_stream(self) -> int:
        if len(self._addresses) > 1:
            self._send(daemon.choose_replica())
        return self._preferred

    def _send(self, call: Call[T]) -> T:
        request = b"" if call.request is None else call.request.SerializeToString()
        return call.decode((self._ask_one if len(self._addresses) == 1 else self._ask_any)(call, request))

    def _ask_one(self, call: Call[T], request: bytes) -> bytes:
        send: Callable[..., bytes] = self._connection(0).unary_unary(call.method)
        deadline = time.monotonic() + self._time_limit(call)
        waits = pauses(deadline) if self._retry and call.repeatable else iter(())
        while True:
            metadata = self._metadata()
            try:
                return send(request, deadline - time.monotonic(), metadata, wait_for_ready=self._retry or None)
            except grpc.RpcError as error:
                if not self._is_passing(error) or (pause_s := next(waits, None)) is None:
                    raise self._failure(call, error, 0) from None
                time.sleep(pause_s)

    def _ask_any(self, call: Call[T], request: bytes) -> bytes:
        among = AmongReplicas(self, call, request)
        ended: SimpleQueue[tuple[Attempt, Any]] = SimpleQueue()

        def start(attempt: Attempt) -> Any:
            method, content = among.content(attempt)
            send = self._connection(attempt.replica).unary_unary(method)
            future = send.future(content, attempt.timeout_s, None if attempt.is_check else self._metadata())
            future.add_done_callback(lambda _: ended.put((attempt, future)))
            return future

        with ExitStack() as under_way:
            while True:
                if (attempt := among.course.due()) is not None:
                    under_way.callback(start(attempt).cancel)
                with suppress(Empty):
                    attempt, future = ended.get(timeout=among.course.pause_s())
                    outcome = future.result() if future.code() is grpc.StatusCode.OK else future
                    if (reply := among.ended(attempt, outcome)) is not None:
                        return reply
