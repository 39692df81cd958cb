"""What well-known Prometheus exporters repeat, so that the series of one selector count each source once."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations

from hetopt.meters.interface import MeterError
from hetopt.meters.prometheus_api import TimeSeries

_HOSTNAME_LABEL = re.compile(r"(?<=[{,\s])([Hh])(ostname\s*=)")
_RAPL_METRIC = re.compile(r"node_rapl_(?:(\w+)_)?joules_total")


def spellings(selector: str) -> list[str]:
    """dcgm-exporter renamed its label `Hostname` to `hostname`, so a selector with either asks for both."""
    if "dcgm" not in selector.lower():
        return [selector]
    other = _HOSTNAME_LABEL.sub(lambda label: label[1].swapcase() + label[2], selector)
    return list(dict.fromkeys([selector, other]))


def by_source(found: Sequence[TimeSeries], selector: str) -> dict[str, list[TimeSeries]]:
    """Group the series by what they measure, under a name for that. Raises `MeterError` if sources overlap."""
    originals = [series for series in found if not _is_mmio_copy(series, found)]
    _check_rapl_zones(originals, selector)
    sources: dict[str, list[TimeSeries]] = {}
    for series in originals:
        sources.setdefault(_source_of(series.labels), []).append(series)
    for source, group in sources.items():
        if len(names := sorted({series.labels.get("__name__", "") for series in group})) > 1:
            raise MeterError(f"{selector} has both {names[0]} and {names[1]} for {source}; select one of them")
    return sources


def _source_of(labels: Mapping[str, str]) -> str:
    """A GPU's series comes again for each MIG slice and each pod, and any series for each job that scrapes it."""
    of_gpu = re.match(r"(?i)dcgm|nvidia", labels.get("__name__", ""))
    for key, uuid in labels.items():
        # Other exporters use `uuid` for a whole machine, which may have several sources.
        names_gpu = key == "UUID" or (key.lower() in ("uuid", "gpu_uuid") and (of_gpu or uuid.startswith("GPU-")))
        if names_gpu and not uuid.startswith("MIG-"):
            return uuid
    if "GPU_I_ID" in labels and "gpu" in labels:
        return f"GPU {labels['gpu']} of {labels.get('instance', '')}"
    if _rapl_zone(labels) and "path" in labels:
        return f"{labels['path']} of {labels.get('instance', '')}"
    return ", ".join(f"{key}={value!r}" for key, value in sorted(labels.items()))


def _rapl_zone(labels: Mapping[str, str]) -> str | None:
    """node_exporter puts a zone's name into the metric's, or on request into a label."""
    metric = _RAPL_METRIC.fullmatch(labels.get("__name__", ""))
    return (metric[1] or labels.get("rapl_zone")) if metric else None


def _is_mmio_copy(series: TimeSeries, found: Sequence[TimeSeries]) -> bool:
    def is_mmio(labels: Mapping[str, str]) -> bool:
        return "intel-rapl-mmio" in labels.get("path", "")

    def place(labels: Mapping[str, str]) -> tuple[str | None, str | None]:
        return labels.get("instance"), _rapl_zone(labels)

    others = (other.labels for other in found if not is_mmio(other.labels))
    return is_mmio(series.labels) and place(series.labels) in map(place, others)


def _check_rapl_zones(found: Sequence[TimeSeries], selector: str) -> None:
    """`psys` contains all other zones, those of the same name too, and a package contains `core` and `uncore`."""
    zones = {
        (series.labels.get("instance"), zone, series.labels.get("index"))
        for series in found
        if (zone := _rapl_zone(series.labels))
    }
    for (host, one, _), (other_host, other, _) in combinations(sorted(zones, key=str), 2):
        pair = {one, other}
        if host == other_host and ("psys" in pair or ("package" in pair and pair & {"core", "uncore"})):
            raise MeterError(
                f"{selector} has the RAPL zones {one} and {other}, which overlap; select package and dram, or one psys"
            )
