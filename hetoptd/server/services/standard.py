"""gRPC's own services: health checks, which are open to all, and reflection, which needs any one right."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection, reflection_pb2_grpc

from hetopt.errors import HetoptError
from hetoptd.server.access import Caller
from hetoptd.server.rpc.calls import abort, identify, require
from hetoptd.server.state.core import Core

_HEALTH_THREADS = 8


class Health(health.HealthServicer):
    """It has threads of its own: busy workers do not fail a probe, and callers with no right never hold a worker."""

    def __init__(self, names: Sequence[str]) -> None:
        threads = ThreadPoolExecutor(_HEALTH_THREADS, "health")
        super().__init__(experimental_thread_pool=threads)
        vars(Health.Check)["experimental_thread_pool"] = threads
        self._names = ["", *names]
        self.set_all(serving=True)

    def set_all(self, *, serving: bool) -> None:
        statuses = health_pb2.HealthCheckResponse
        for name in self._names:
            self.set(name, statuses.SERVING if serving else statuses.NOT_SERVING)

    def Check(self, request: Any, context: Any) -> Any:
        return super().Check(request, context)


class _Reflection(reflection.ReflectionServicer):
    def __init__(self, names: Sequence[str], core: Core, anonymous: Caller) -> None:
        super().__init__([*names, health.SERVICE_NAME, reflection.SERVICE_NAME])
        self._core = core
        self._anonymous = anonymous

    def ServerReflectionInfo(self, request_iterator: Any, context: Any) -> Iterator[Any]:
        try:
            require(caller := identify(self._core, context, self._anonymous), None)
            with self._core.admission.admit(caller.name):
                yield from super().ServerReflectionInfo(request_iterator, context)
        except HetoptError as error:
            abort(context, error)


def add_standard_services(
    server: grpc.Server, checks: Health, names: Sequence[str], core: Core, anonymous: Caller
) -> None:
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    reflection_service = _Reflection(names, core, anonymous)
    reflection_pb2_grpc.add_ServerReflectionServicer_to_server(reflection_service, server)  # type: ignore[no-untyped-call]
