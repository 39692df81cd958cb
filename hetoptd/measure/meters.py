"""The meters in use, with their idle power."""

import time
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from hetopt.errors import BadInput
from hetopt.meters import Energy, TooCoarse
from hetopt.meters.coverage import Covered, check_apart
from hetopt.meters.interface import MIN_PERIODS
from hetoptd.measure.conditions import Conditions, digest
from hetoptd.measure.journal import SampleJournal
from hetoptd.measure.spec import Spec
from hetoptd.measure.worker import Worker

IDLE_WINDOWS = 5
# A counter that does not say how often it updates is watched in windows of these lengths.
_PROBES_S = [0.001 * 2**power for power in range(11)]
_PROBES_IN_A_ROW = 4


@dataclass(frozen=True)
class CampaignMeter:
    """One meter on one node. `reader` is the worker whose agent has it open."""

    node: str
    reader: Worker
    period_s: float
    static_power_w: float = 0.0
    static_ci_w: float | None = None
    """None if the static power was stated, not measured."""


def idle_window(reader: Worker, seconds: float) -> Energy:
    reader.ask("start_window")
    time.sleep(seconds)
    return Energy(**reader.ask("end_window"))


def open_meters(
    spec: Spec, workers: Mapping[str, Worker], nodes: Mapping[str, str], journal: SampleJournal, conditions: Conditions
) -> dict[str, CampaignMeter]:
    """The meter of each processor that has one, with its static power. No kernel may be running."""
    readers: dict[tuple[str, str], tuple[Worker, float]] = {}
    meters = {}
    for name, worker in workers.items():
        description, stated_w = spec.metering(name)
        if description is None:
            continue
        # A serial meter can be opened only once.
        if (key := (nodes[name], digest(spec.meter_identity(name)))) not in readers:
            is_own = spec.processors[name].meter is not None
            period_s = worker.ask("open_meter", description=description, is_own=is_own)
            readers[key] = worker, period_s or (0.0 if stated_w == 0 else _observed_period(worker))
        reader, period_s = readers[key]
        if stated_w is not None:
            meters[name] = CampaignMeter(nodes[name], reader, period_s, stated_w)
            continue
        series = conditions.idle(nodes[name], spec.meter_identity(name))
        while journal.tally(series).count < IDLE_WINDOWS:
            try:
                idle = idle_window(reader, max(spec.idle_time_s / IDLE_WINDOWS, (MIN_PERIODS + 1) * period_s))
            except TooCoarse as error:
                raise TooCoarse(f"{error}, or state static_power_w") from None
            journal.add(series, idle.power_w, idle.duration_s)
        tally = journal.tally(series)
        meters[name] = CampaignMeter(nodes[name], reader, period_s, tally.mean, tally.half_width(spec.confidence))
    return meters


def check_meters_apart(meters: Mapping[str, CampaignMeter]) -> None:
    """Refuse meters that cannot be added up, because two on one node see the same energy."""
    covers = defaultdict(list)
    for meter in {meter.reader: meter for meter in meters.values()}.values():
        covers[meter.node].append([Covered(**each) for each in meter.reader.ask("meter_covers")])
    for on_one_node in covers.values():
        try:
            check_apart(on_one_node)
        except BadInput as error:
            raise BadInput(f"--check-additivity adds up the processors' meters, but {error}") from None


def _observed_period(reader: Worker) -> float:
    """The shortest window in which the counter keeps advancing, or 0 if there is none up to a second."""
    for seconds in _PROBES_S:
        try:
            return max(idle_window(reader, seconds).duration_s for _ in range(_PROBES_IN_A_ROW))
        except TooCoarse:
            continue
    return 0.0
