"""Energy from the samples that a Prometheus server holds, for a window that is open or long past.

`increase()` extrapolates and takes a wrap for a reset, so this fetches raw samples and does the sums itself.
"""

import json
import math
import re
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from statistics import median

from hetopt.host.name import this_node
from hetopt.meters.coverage import Covered
from hetopt.meters.exporters import by_source, spellings
from hetopt.meters.interface import UNKNOWN_POWER_W, Energy, Meter, MeterError, NotYet, Window, checked
from hetopt.meters.options import MeterOptions, Unit
from hetopt.meters.prometheus_api import TimeSeries, check_url, raw_samples
from hetopt.meters.samples import Sample, around, integral, unwrapped, value_at

__all__ = ["Prometheus"]

KEYS = ("url", "selector", "unit", "wrap", "period_s", "wait_s", "timeout_s", "token_file", "ca_file")
# How far outside a window its nearest samples may be: Prometheus's own default for staleness.
MARGIN_S = 300.0
# A longer gap than this many usual intervals is an outage, in which anything may have happened.
MAX_GAP = 5
WAIT_S = 120.0
TIMEOUT_S = 10.0

_MATCHER = re.compile(r"""(=~|!~|=|!=)(\s*)("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`)""")


@dataclass(frozen=True, kw_only=True)
class Prometheus:
    """The sum of the series that `selector` matches. Creating one checks its fields and asks the server nothing.

    `unit` says whether they are counters (J, mJ, ...) or power (W, ...); `wrap` is in that unit. `update_s` is for
    an exporter that collects less often than it is scraped. `wait_s` bounds the wait at the end of an open window.
    """

    url: str
    selector: str
    unit: str
    wrap: float | None = None
    update_s: float = 0.0
    wait_s: float = WAIT_S
    timeout_s: float = TIMEOUT_S
    token_file: Path | None = None
    ca_file: Path | None = None

    def __post_init__(self) -> None:
        check_url(self.url)
        Unit.parse(self.unit)

    def for_node(self, node: str) -> "Prometheus":
        """Put a node's name, as text, in place of `{node}` in the selector's label values."""

        def fill(match: re.Match[str]) -> str:
            operator, space, value = match.groups()
            text = re.sub(r"([!-/:-@[-^`{-~])", r"\\\1", node) if "~" in operator else node
            if value[0] == "`":
                value = json.dumps(value[1:-1], ensure_ascii=False)
            escaped = "".join(c if c.isalnum() or c in "-_.:" else f"\\U{ord(c):08x}" for c in text)
            return f"{operator}{space}{value.replace('{node}', escaped)}"

        return replace(self, selector=_MATCHER.sub(fill, self.selector))

    def energy_between(self, start_s: float, end_s: float) -> Energy:
        """The energy between two Unix times. Raises `NotYet` until every series has a sample after the end."""
        if not -math.inf < start_s < end_s < math.inf:
            raise MeterError(f"a window from {start_s} to {end_s} holds no energy; its end must follow its start")
        sources = self._sources(start_s - MARGIN_S, end_s + MARGIN_S)
        joules = {source: self._joules(samples, start_s, end_s) for source, samples in sources.items()}
        energy = checked(self._name, Energy(sum(joules.values()), end_s - start_s), self._period(sources.values()))
        # The others would hide a counter that is stuck. A power may well be 0 W, as a spare supply's is.
        for source in sources if Unit.parse(self.unit).counter else ():
            checked(f"{self._name}, for {source},", Energy(joules[source], energy.duration_s), 0)
        return energy

    @property
    def period_s(self) -> float:
        return self._period(self._recent().values())

    @property
    def covers(self) -> Sequence[Covered]:
        """Its series may be another node's, so only a GPU's UUID says anything of other kinds of meter."""
        return [
            Covered(f"{self._name}, for {source},", "nvml" if source.startswith("GPU-") else self.url, (source,))
            for source in self._recent()
        ]

    def start(self) -> Window:
        return _OpenWindow(self)

    def close(self) -> None:
        """Nothing stays open between queries."""

    @property
    def _name(self) -> str:
        return f"the series {self.selector}"

    def _recent(self) -> dict[str, list[Sample]]:
        now_s = time.time()
        return self._sources(now_s - MARGIN_S, now_s)

    def _sources(self, start_s: float, end_s: float) -> dict[str, list[Sample]]:
        """Each source's samples, in joules or watts."""
        found: list[TimeSeries] = []
        for selector in spellings(self.selector):
            found += raw_samples(self.url, selector, start_s, end_s, self.timeout_s, self.token_file, self.ca_file)
        if not found:
            raise NotYet(f"Prometheus has no samples of {self.selector} near that time; check the selector and target")
        sources = {}
        for source, group in by_source(found, self.selector).items():
            merged = {time_s: value for series in group for time_s, value in self._usable(series)}
            sources[source] = _updates(sorted(merged.items()), self.update_s)
        return sources

    def _usable(self, series: TimeSeries) -> list[Sample]:
        unit = Unit.parse(self.unit)
        beyond = math.inf if unit.counter else UNKNOWN_POWER_W
        converted = ((time_s, value * unit.factor) for time_s, value in series.samples)
        if usable := [(time_s, value) for time_s, value in converted if 0 <= value < beyond]:
            return usable
        raise MeterError(f"{self._name} holds only NaN, negative or unknown values; check its exporter")

    def _period(self, sources: Iterable[Sequence[Sample]]) -> float:
        return max(self.update_s, *(median(_gaps(samples) or [0.0]) for samples in sources))

    def _joules(self, samples: Sequence[Sample], start_s: float, end_s: float) -> float:
        if samples[0][0] > start_s:
            raise MeterError(f"{self._name} has no sample before the run's start; check that its target was up")
        if samples[-1][0] < end_s:
            raise NotYet(f"{self._name} has no sample after the run's end; check that its target is up")
        near = around(samples, start_s, end_s)
        if (gap_s := max(_gaps(near))) > max(MAX_GAP * self._period([samples]), 5.0):
            raise MeterError(f"{self._name} has a gap of {gap_s:.0f} s in the run; check that its target was up")
        unit = Unit.parse(self.unit)
        if not unit.counter:
            return integral(near, start_s, end_s)
        totals = unwrapped(self._name, near, None if self.wrap is None else self.wrap * unit.factor)
        return value_at(totals, end_s) - value_at(totals, start_s)


@dataclass
class _OpenWindow:
    meter: Prometheus
    start_s: float = field(default_factory=time.time)
    end_s: float | None = None

    def stop(self) -> None:
        self.end_s = self.end_s or time.time()

    def energy(self) -> Energy:
        self.stop()
        assert self.end_s is not None
        pause_s = 0.05
        while True:
            try:
                return self.meter.energy_between(self.start_s, self.end_s)
            except NotYet:
                if time.time() > self.end_s + self.meter.wait_s:
                    raise
            time.sleep(pause_s)
            pause_s = min(2 * pause_s, 2.0)


def build(options: MeterOptions) -> Meter:
    meter = Prometheus(
        url=options.text("url"),
        selector=options.text("selector"),
        unit=options.text("unit"),
        wrap=options.wrap(),
        update_s=options.seconds("period_s", 0),
        wait_s=options.seconds("wait_s", WAIT_S),
        timeout_s=options.seconds("timeout_s", TIMEOUT_S),
        token_file=options.path("token_file") if "token_file" in options else None,
        ca_file=options.path("ca_file") if "ca_file" in options else None,
    ).for_node(this_node())
    if not meter.period_s:
        raise NotYet(f"Prometheus has only one sample of {meter.selector}; wait for its next scrape")
    return meter


def _updates(samples: list[Sample], update_s: float) -> list[Sample]:
    """Drop the scrapes that only repeat the exporter's last collection."""
    kept = samples[:1]
    for time_s, value in samples[1:]:
        if value != kept[-1][1] or time_s - kept[-1][0] > 1.5 * update_s:
            kept.append((time_s, value))
    return kept


def _gaps(samples: Sequence[Sample]) -> list[float]:
    return [after[0] - before[0] for before, after in pairwise(samples)]
