"""What has been learned about each application, for callers and for Prometheus."""

import math
import statistics
from collections.abc import Iterable, Iterator
from contextlib import suppress

from prometheus_client import Counter, Gauge
from prometheus_client.core import GaugeMetricFamily, Metric

from hetopt.errors import HetoptError
from hetopt.runs import Learning, RunRecord
from hetoptd.learning.evidence import MAX_RATIO
from hetoptd.learning.state import describe, held_moves, load_state
from hetoptd.server.runs.savings import Savings
from hetoptd.server.state.core import Core

RECENT_RUNS = 20
OUTCOMES = ("learned", "held", "failed", "skipped", "expired")


def summarise(core: Core, app: str) -> Learning | None:
    """None if the application has just been removed."""
    snapshot, store = core.catalog.current(app), core.store
    with store.database.snapshot():
        learning, pending = store.learning.get(app), store.runs.count_pending(app)
        if learning is None:
            return None
        recent = store.runs.compared(app, learning.base_revision, RECENT_RUNS)
    state = load_state(learning.state)
    return Learning(
        app=app,
        frozen=learning.frozen,
        independent_ranks=learning.independent_ranks,
        revision=learning.revision,
        base_revision=learning.base_revision,
        pending_runs=pending,
        time_error=_median_error((run.predicted_time_s, run.measured_time_s) for run in recent),
        energy_error=_median_error((run.predicted_energy_j, run.measured_energy_j) for run in recent),
        processors=describe(state, snapshot.profiles, core.config.learning.policy),
        held_moves=held_moves(state),
    )


def _median_error(pairs: Iterable[tuple[float | None, float | None]]) -> float | None:
    errors = [abs(predicted / measured - 1) for predicted, measured in pairs if predicted is not None and measured]
    return min(statistics.median(errors), MAX_RATIO) if errors else None


class Counters:
    """Each starts at zero, or `increase` would miss its first event, and goes with its application."""

    def __init__(self, core: Core, savings: Savings) -> None:
        registry = core.metrics.registry
        self._core, self._savings = core, savings
        self._runs = Counter(
            "hetopt_runs", "Reported runs, by what became of them.", ["app", "status"], registry=registry
        )
        self.lookups = Counter(
            "hetopt_energy_lookups", "Runs whose energy was looked up, by outcome.", ["outcome"], registry=registry
        )
        self._judged, self._kept, self._promised = self._budgets = [
            Counter(f"hetopt_budgets_{name}", text, ["app"], registry=registry)
            for name, text in (
                ("judged", "Runs whose plans stated a chance of keeping their budgets, and that were measured."),
                ("kept", "Those of the judged runs that kept all their budgets."),
                ("promised", "The sum of the chances that the judged runs' plans stated."),
            )
        ]
        # It can fall, since a fast plan may take more energy than an even split. So it is no Counter.
        self._saved = Gauge(
            "hetopt_estimated_energy_saved_joules",
            "An estimate: an even split's predicted energy less the measured one, summed over runs.",
            ["app"],
            registry=registry,
        )
        for outcome in ("found", "missing"):
            self.lookups.labels(outcome)
        for app in core.catalog.snapshots:
            self._track(app, present=True)
        core.catalog.watchers.append(lambda app, snapshot: self._track(app, present=snapshot is not None))

    def count(self, record: RunRecord) -> None:
        if record.app in self._core.catalog.snapshots:
            self._runs.labels(record.app, record.status).inc()
            if record.kept is not None and record.chance is not None:
                self._judged.labels(record.app).inc()
                self._kept.labels(record.app).inc(record.kept)
                self._promised.labels(record.app).inc(record.chance)
            if saved_j := self._savings.saved_j(record):
                self._saved.labels(record.app).inc(saved_j)

    def _track(self, app: str, *, present: bool) -> None:
        for status in OUTCOMES:
            self._runs.labels(app, status)
            if not present:
                self._runs.remove(app, status)
        for counter in (*self._budgets, self._saved):
            counter.labels(app)
            if not present:
                counter.remove(app)


def readings(core: Core) -> Iterator[Metric]:
    """There can be thousands of processors, so none is a label; `hetopt learning show` names them."""

    def gauge(name: str, text: str, *labels: str) -> GaugeMetricFamily:
        return GaugeMetricFamily(f"hetopt_{name}", text, labels=["app", *labels])

    error = gauge("prediction_error_ratio", "Median of |predicted - measured| / measured over recent runs.", "quantity")
    drift = gauge("profile_drift_ratio", "The learned factor furthest from 1, the uploaded profile.", "quantity")
    stale = gauge("stale_processors", "Processors that were used once, but by none of many recent runs.")
    moves = gauge("held_moves", "Implausible moves that wait for the administrator to accept or drop them.")
    frozen = gauge("learning_frozen", "Whether learning is frozen.")
    pending = gauge("pending_runs", "Runs that wait to be learned from.")
    confirmed = gauge("profile_confirmed_timestamp_seconds", "When a run last taught, or else the last upload.")
    for app in core.catalog.snapshots:
        with suppress(HetoptError):
            if (learning := summarise(core, app)) is None:
                continue
            metered = any(profile.has_energies for profile in core.catalog.current(app).profiles.values())
            for quantity, median, factors in (
                ("time", learning.time_error, [each.time_factor for each in learning.processors]),
                ("energy", learning.energy_error, [each.energy_factor for each in learning.processors if metered]),
            ):
                if median is not None:
                    error.add_metric([app, quantity], median)
                if factors:
                    drift.add_metric([app, quantity], max(factors, key=lambda factor: abs(math.log(factor))))
            stale.add_metric([app], sum(each.stale for each in learning.processors))
            moves.add_metric([app], len(learning.held_moves))
            frozen.add_metric([app], learning.frozen)
            pending.add_metric([app], learning.pending_runs)
            confirmed.add_metric(
                [app], max(core.catalog.current(app).revision.created_at, core.store.runs.last_learned_at(app))
            )
    yield from (error, drift, stale, moves, frozen, pending, confirmed)
