"""Intel's and AMD's RAPL counters, through Linux's powercap files."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from hetopt.errors import BadInput
from hetopt.meters.file import read_number, read_text
from hetopt.meters.interface import Meter, MeterError
from hetopt.meters.options import POLLING_KEYS, Options
from hetopt.meters.polled import Sensor

KEYS = ("zones", "root", *POLLING_KEYS)
ROOT = "/sys/class/powercap"
PERIOD_S = 0.001


def build(options: Options) -> Meter:
    root = options.path("root", ROOT)
    if not (zones := zones_in(root)):
        raise MeterError(f"there are no RAPL zones in {root}; try modprobe intel_rapl_msr (virtual machines have none)")
    wanted = options.texts("zones")
    names = _chosen(zones, wanted) if wanted else _default(zones)
    sensors = [
        Sensor(partial(_joules, zones[name] / "energy_uj"), _joules(zones[name] / "max_energy_range_uj") or None)
        for name in _without_mirrors(zones, names)
    ]
    return options.polled("RAPL", sensors, counter=True, period_s=PERIOD_S)


def offered(root: Path) -> Iterator[dict[str, object]]:
    yield {"kind": "rapl"}
    zones = zones_in(root)
    if "psys" in zones and len(zones) > 1:
        yield {"kind": "rapl", "zones": ["psys"]}


def zones_in(root: Path) -> dict[str, Path]:
    """Folders by names like `package-0` and `package-0/dram`; their numbers say nothing about what they hold."""
    zones: dict[str, Path] = {}
    # The MMIO interface repeats zones under the same names, so it only fills in what the other lacks.
    for interface in ("intel-rapl", "intel-rapl-mmio"):
        for folder in sorted(root.glob(f"{interface}:*")):
            name = read_text(folder / "name")
            if folder.name.count(":") > 1:
                name = f"{read_text(root / folder.name.rpartition(':')[0] / 'name')}/{name}"
            zones.setdefault(name, folder)
    return zones


def _joules(path: Path) -> float:
    return read_number(path) / 1e6


def _default(zones: Mapping[str, Path]) -> list[str]:
    """Packages and their memory, which do not overlap."""
    return [name for name in zones if re.fullmatch(r"package-[^/]*|(.*/)?dram", name)] or _chosen(zones, ["psys"])


def _chosen(zones: Mapping[str, Path], wanted: Sequence[str]) -> list[str]:
    """`dram` and `package` choose that zone of every socket."""

    def matches(word: str, name: str) -> bool:
        last = name.rpartition("/")[2]
        return word in (name, last) or last.startswith(f"{word}-")

    for word in wanted:
        if not any(matches(word, name) for name in zones):
            raise BadInput(f"there is no RAPL zone {word!r}; this host has {', '.join(zones)}")
    names = [name for name in zones if any(matches(word, name) for word in wanted)]
    for name in names:
        parent, _, last = name.rpartition("/")
        for outer in ("psys", parent if last != "dram" else ""):
            if outer in names and outer != name:
                raise BadInput(f"the RAPL zone {outer} already contains {name}; name only one of them")
    return names


def _without_mirrors(zones: Mapping[str, Path], names: Sequence[str]) -> list[str]:
    """On some AMD processors each die shows its package's counter; on Intel's, each has its own."""

    def mirrors(first: str, second: str) -> bool:
        if re.sub(r"-die-\d+", "", first) != re.sub(r"-die-\d+", "", second):
            return False
        before, between, after = (read_number(zones[name] / "energy_uj") for name in (first, second, first))
        return before <= between <= after if before <= after else not after < between < before

    kept: list[str] = []
    for name in names:
        if not any(mirrors(other, name) for other in kept):
            kept.append(name)
    return kept
