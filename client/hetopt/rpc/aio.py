"""The asyncio client."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterable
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


def _method(build: Callable[P, Call[T]]) -> Callable[Concatenate["AsyncClient", P], Coroutine[Any, Any, T]]:
    async def method(self: "AsyncClient", /, *args: P.args, **kwargs: P.kwargs) -> T:
        return await self._send(prepare(build, *args, **kwargs))

    describe(method, build)
    return method


class AsyncClient(Transport):
    """`Client` for one event loop. Cancelling a task stops its work in the daemon.

    async with AsyncClient() as client:
        plan = await client.plan("dgemm", 57600, Goal(max_slowdown=0.05))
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

    async def backup(self, *, timeout_s: float = math.inf) -> AsyncIterator[bytes]:
        """Yield a consistent copy of the daemon's database, in pieces to be written to one file."""
        call, replica = daemon.backup(timeout_s), await self._for_a_stream()
        stream = self._open(grpc.aio, replica).unary_stream(call.method)
        try:
            async for data in stream(b"", timeout=self._time_limit(call), metadata=await self._credentials()):
                yield call.decode(data)
        except grpc.RpcError as error:
            raise self._failure(call, error, replica) from None

    async def restore(self, pieces: Iterable[bytes], *, replace: bool = False, timeout_s: float = math.inf) -> int:
        """Make the daemon hold what a backup does, and return the number of applications.

        A daemon that has applications refuses, unless `replace` is true.
        """
        restore, replica = site.Restore(pieces, replace, timeout_s), await self._for_a_stream()
        call, send = restore.call, self._open(grpc.aio, replica).stream_unary(restore.call.method)
        try:
            metadata = await self._credentials()
            return call.decode(await send(restore.messages(), timeout=self._time_limit(call), metadata=metadata))
        except grpc.RpcError as error:
            restore.check()
            raise self._failure(call, error, replica) from None

    async def close(self) -> None:
        self._closed = True
        for channel in list(self._channels.values()):
            await channel.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _credentials(self) -> tuple[tuple[str, str], ...] | None:
        """Asking munged blocks."""
        return await asyncio.to_thread(self._metadata) if self._munge else self._metadata()

    async def _for_a_stream(self) -> int:
        if len(self._addresses) > 1:
            await self._send(daemon.choose_replica())
        return self._preferred

    async def _send(self, call: Call[T]) -> T:
        request = b"" if call.request is None else call.request.SerializeToString()
        return call.decode(await (self._ask_one if len(self._addresses) == 1 else self._ask_any)(call, request))

    async def _ask_one(self, call: Call[T], request: bytes) -> bytes:
        send: Callable[..., Awaitable[bytes]] = self._open(grpc.aio, 0).unary_unary(call.method)
        deadline = time.monotonic() + self._time_limit(call)
        waits = pauses(deadline) if self._retry and call.repeatable else iter(())
        while True:
            metadata = await self._credentials()
            try:
                timeout_s = deadline - time.monotonic()
                return await send(request, timeout=timeout_s, metadata=metadata, wait_for_ready=self._retry or None)
            except grpc.RpcError as error:
                if not self._is_passing(error) or (pause_s := next(waits, None)) is None:
                    raise self._failure(call, error, 0) from None
                await asyncio.sleep(pause_s)

    async def _ask_any(self, call: Call[T], request: bytes) -> bytes:
        among = AmongReplicas(self, call, request)
        under_way: dict[asyncio.Task[bytes | Exception], Attempt] = {}

        async def outcome(attempt: Attempt) -> bytes | Exception:
            method, content = among.content(attempt)
            send: Callable[..., Awaitable[bytes]] = self._open(grpc.aio, attempt.replica).unary_unary(method)
            metadata = None if attempt.is_check else await self._credentials()
            try:
                return await send(content, timeout=attempt.timeout_s, metadata=metadata)
            except grpc.RpcError as error:
                return error

        try:
            while True:
                if (attempt := among.course.due()) is not None:
                    under_way[asyncio.create_task(outcome(attempt))] = attempt
                if not under_way:
                    await asyncio.sleep(among.course.pause_s() or 0)
                    continue
                ended, _ = await asyncio.wait(under_way, timeout=among.course.pause_s(), return_when="FIRST_COMPLETED")
                for task in ended:
                    if (reply := among.ended(under_way.pop(task), task.result())) is not None:
                        return reply
        finally:
            for task in under_way:
                task.cancel()
