"""Starting, reloading and stopping the daemon."""

import os
import resource
import signal
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from functools import partial
from operator import attrgetter

import grpc

from hetopt.errors import BadInput, HetoptError, Unavailable
from hetoptd.files.locks import exclusively
from hetoptd.server.access import anonymous_caller
from hetoptd.server.config.database import read_password
from hetoptd.server.heap import collect_less, release_free_memory
from hetoptd.server.logs import log, set_level, start_logging
from hetoptd.server.metrics.endpoint import serving_metrics
from hetoptd.server.metrics.registry import Metrics
from hetoptd.server.reloading import taking_reloads
from hetoptd.server.rpc import listeners
from hetoptd.server.rpc.calls import Service, handlers
from hetoptd.server.scheduling.threads import CallThreads
from hetoptd.server.services import SERVICES
from hetoptd.server.services.standard import Health, add_standard_services
from hetoptd.server.settings import DaemonArguments, DaemonSettings, load_settings
from hetoptd.server.signals import signals
from hetoptd.server.state.core import Core
from hetoptd.server.state.gauges import state_metrics
from hetoptd.server.systemd import notify
from hetoptd.store import Store
from hetoptd.store.sqlite import FILE_NAME

GRACE_S = 5.0

_FIXED_AT_START = (
    "database", "database_password_file", "listeners", "metrics", "limits.message_mib", "limits.solves",
    "limits.spare_solves", "limits.queued_solves", "limits.calls",
)  # fmt: skip
_HOUSEKEEPING_S = 5.0
# How long a thread that is busy in Python can keep a call waiting, at each of the call's several hand-overs.
_SWITCH_INTERVAL_S = 0.0002


def serve(arguments: DaemonArguments) -> None:
    """Run until SIGTERM or SIGINT. The caller must have called `hold_signals`."""
    settings = load_settings(arguments)
    start_logging()
    set_level(settings.config.log_level)
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    _allow_many_connections()
    collect_less()
    with ExitStack() as stack:
        core = _start(settings, stack)
        _warn(settings)
        one_at_a_time = threading.Lock()

        def reload() -> str | None:
            with one_at_a_time:
                _reload(core, arguments)
                return core.reload_problem

        with taking_reloads(settings.state_dir, arguments.config, reload):
            facts = {"version": core.version, "pid": os.getpid(), "state_dir": settings.state_dir}
            log("info", "ready", traceback=False, listeners=core.listeners, metrics=core.metrics_address, **facts)
            notify("READY=1")
            for received in signals(_HOUSEKEEPING_S):
                if received is signal.SIGALRM:
                    _housekeeping(core)
                elif received is signal.SIGHUP:
                    reload()
                else:
                    break
        notify("STOPPING=1")
        log("info", "stopping", signal=received.name)
    log("info", "stopped")


def _allow_many_connections() -> None:
    """Every node of a step has one, and a shell's usual limit is 1,024 open files."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def _housekeeping(core: Core) -> None:
    # An outage is told once, and not at every tick.
    with suppress(Unavailable):
        core.pins.save()
        core.catalog.refresh_all()  # so that tables are built before they are asked for
        core.pins.expire()
    release_free_memory()


def _start(settings: DaemonSettings, stack: ExitStack) -> Core:
    """Everything that another daemon could hold is claimed before the database is opened."""
    try:
        settings.state_dir.mkdir(0o700, parents=True, exist_ok=True)
        what = f"the state directory {settings.state_dir}"
        stack.enter_context(exclusively(settings.state_dir / "lock", what, "choose another with --state-dir"))
        for listener in settings.config.listeners:
            stack.enter_context(listeners.claim(listener))
    except OSError as error:
        remedy = "choose a place that this user can write to with --state-dir and --listen"
        raise BadInput(f"cannot use {error.filename}: {error.strerror}; {remedy}") from None
    metrics = Metrics()
    metrics_address = stack.enter_context(serving_metrics(metrics.registry, settings.config.metrics))
    store = Store(
        settings.state_dir, settings.config.database, partial(read_password, settings.config.database_password_file)
    )
    stack.callback(store.close)
    core = Core(settings, store, metrics)
    core.metrics_address = metrics_address
    stack.callback(core.pins.try_to_save)
    metrics.read_at_scrape(lambda: state_metrics(core))
    core.tables.start()
    stack.callback(core.tables.stop)
    services = [service_class(core) for service_class in SERVICES]
    for service in services:
        service.start()
        stack.callback(service.stop)
    _listen(core, services, stack)
    return core


def _listen(core: Core, services: Sequence[Service], stack: ExitStack) -> None:
    threads = [stack.enter_context(CallThreads()) for _ in core.config.listeners]
    names = [service.DESCRIPTOR.full_name for service in services]
    health, servers = Health(names), list[grpc.Server]()

    def stop() -> None:
        health.enter_graceful_shutdown()
        for stopped in [server.stop(GRACE_S) for server in servers]:
            stopped.wait()

    def follow_database() -> None:
        if away := core.store.database.away:
            log("error", "database_away", error=away)
        else:
            log("info", "database_back")
        health.set_all(serving=not away)

    core.store.database.watchers.append(follow_database)
    stack.callback(stop)
    for listener, workers in zip(core.config.listeners, threads, strict=True):
        server, address = listeners.bind(listener, workers, lambda: core.settings)
        anonymous = anonymous_caller(listener)
        server.add_generic_rpc_handlers([handlers(service, anonymous) for service in services])
        add_standard_services(server, health, names, core, anonymous)
        servers.append(server)
        core.listeners.append(address)
    for server in servers:
        server.start()


def _reload(core: Core, arguments: DaemonArguments) -> None:
    """All of the file is taken, or none of it."""
    notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
    try:
        settings = load_settings(arguments)
        changed = [key for key in _FIXED_AT_START if attrgetter(key)(settings.config) != attrgetter(key)(core.config)]
        if settings.state_dir != core.settings.state_dir:
            changed.append("state_dir")
        if changed:
            raise BadInput(f"{arguments.config}: {', '.join(changed)} cannot change while hetoptd runs; restart it")
        _warn(settings)
    except Exception as error:
        core.reload_problem = f"the old configuration is still in use: {error}"
        log("error", "reload_failed", traceback=not isinstance(error, HetoptError | OSError), error=str(error))
    else:
        core.reconfigure(settings)
        core.reload_problem = None
        set_level(settings.config.log_level)
        log("info", "reloaded")
    notify("READY=1")


def _warn(settings: DaemonSettings) -> None:
    for warning in settings.warnings():
        log("warning", "secret_exposed", error=warning)
    if settings.config.database and (unused := settings.state_dir / FILE_NAME).exists():
        log("warning", "database_unused", error=f"{unused} is not read; hetopt restore moves it to PostgreSQL")
