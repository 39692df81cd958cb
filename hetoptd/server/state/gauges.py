"""The metrics that are read from the daemon's state at each scrape."""

from collections.abc import Iterator
from contextlib import suppress

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily, Metric

from hetopt.errors import Unavailable
from hetoptd.server.state.core import Core


def state_metrics(core: Core) -> Iterator[Metric]:
    database = core.store.database
    yield InfoMetricFamily("hetopt_build", "The daemon's release.", {"version": core.version})
    yield GaugeMetricFamily(
        "hetopt_config_last_reload_successful", "Whether the last reload was taken.", core.reload_problem is None
    )
    with suppress(Unavailable):
        core.catalog.refresh_all()
        yield GaugeMetricFamily("hetopt_store_bytes", "Size of the database.", database.size_bytes())
    yield GaugeMetricFamily("hetopt_store_reachable", "Whether the database answers.", not database.away)
    writable = not (database.away or database.problem)
    yield GaugeMetricFamily("hetopt_store_writable", "Whether the last change was stored.", writable)
    yield GaugeMetricFamily("hetopt_calls_in_hand", "Calls that work or wait.", core.admission.in_hand)
    yield CounterMetricFamily("hetopt_store_errors", "Failed reads and changes of the database.", database.failures)
    yield GaugeMetricFamily("hetopt_unsaved_pins", "Pinned plans not yet in the database.", core.pins.unsaved)
    yield GaugeMetricFamily("hetopt_pending_builds", "Tables being built or waiting to be.", core.tables.pending)
    yield GaugeMetricFamily("hetopt_running_solves", "Requests being solved without a table.", core.solves.running)
    yield GaugeMetricFamily("hetopt_queued_solves", "Requests that wait to be solved.", core.solves.waiting)
    yield from _caches(core)
    yield from _profiles(core)


def _caches(core: Core) -> Iterator[Metric]:
    for family, name, attribute, text in (
        (CounterMetricFamily, "hits", "hits", "Look-ups that found an entry."),
        (CounterMetricFamily, "misses", "misses", "Look-ups that found none."),
        (CounterMetricFamily, "evictions", "evictions", "Entries dropped to make room."),
        (GaugeMetricFamily, "bytes", "bytes", "Memory that the cache holds."),
        (GaugeMetricFamily, "limit_bytes", "limit_bytes", "Memory that the cache may hold."),
    ):
        metric = family(f"hetopt_cache_{name}", text, labels=["cache"])
        metric.add_metric(["tables"], getattr(core.tables.cache, attribute))
        metric.add_metric(["answers"], getattr(core.answers, attribute))
        metric.add_metric(["pins"], getattr(core.pins.cache, attribute))
        yield metric


def _profiles(core: Core) -> Iterator[Metric]:
    revisions = [snapshot.revision for snapshot in core.catalog.snapshots.values()]
    for name, attribute, text in (
        ("revision", "revision", "The current revision."),
        ("points", "points", "Points in the current revision."),
        ("updated_timestamp_seconds", "created_at", "When the current revision was made; time() less this is its age."),
    ):
        metric = GaugeMetricFamily(f"hetopt_profile_{name}", text, labels=["app"])
        for revision in revisions:
            metric.add_metric([revision.app], getattr(revision, attribute))
        yield metric
