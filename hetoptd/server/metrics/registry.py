"""Prometheus metrics. Every label is bounded: methods, status codes, and applications that exist."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

BUILD_OUTCOMES = ("built", "cancelled", "skipped", "refused", "failed")

_REQUEST_BUCKETS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 5, 10, 30, 120)
_BUILD_BUCKETS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300)


@dataclass(frozen=True, eq=False)
class _AtScrape(Collector):
    read: Callable[[], Iterable[Metric]]

    def collect(self) -> Iterable[Metric]:
        return self.read()


class Metrics:
    """The events that are counted as they happen. State is read at each scrape instead: see `read_at_scrape`."""

    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.requests = Counter(
            "hetopt_requests", "Calls, by method and gRPC status.", ["method", "code"], registry=registry
        )
        self.request_seconds = Histogram(
            "hetopt_request_duration_seconds",
            "Time to serve a call.",
            ["method"],
            buckets=_REQUEST_BUCKETS,
            registry=registry,
        )
        self.builds = Counter("hetopt_builds", "Builds of a table, by outcome.", ["outcome"], registry=registry)
        self.build_seconds = Histogram(
            "hetopt_build_duration_seconds", "Time to build a table.", buckets=_BUILD_BUCKETS, registry=registry
        )
        self.unmet = Counter(
            "hetopt_unmet_budgets", "Requests that no distribution could meet.", ["app"], registry=registry
        )
        self.unproved = Counter(
            "hetopt_unproved_answers", "Answers that a limit ended before their proof.", ["app"], registry=registry
        )
        for outcome in BUILD_OUTCOMES:
            self.builds.labels(outcome)

    def track(self, app: str, present: bool) -> None:
        """Counters start at zero, or `increase` would miss their first event, and they go with their application."""
        for counter in (self.unmet, self.unproved):
            if present:
                counter.labels(app)
            else:
                with suppress(KeyError):
                    counter.remove(app)

    def read_at_scrape(self, read: Callable[[], Iterable[Metric]]) -> None:
        self.registry.register(_AtScrape(read))
