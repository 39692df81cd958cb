"""Intel's and AMD's RAPL counters, through Linux's powercap files."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import combinations
from pathlib import Path

from hetopt.errors import BadInput
from hetopt.meters.coverage import CPUS, MEMORY, NODE, Covered, covered_file
from hetopt.meters.file import read_number, read_text
from hetopt.meters.interface import Meter, MeterError
from hetopt.meters.options import POLLING_KEYS, MeterOptions
from hetopt.meters.polled import Sensor

KEYS = ("zones", "root", *POLLING_KEYS)
ROOT = "/sys/class/powercap"
PERIOD_S = 0.001


def build(options: MeterOptions) -> Meter:
    root = options.path("root", ROOT)
    if not (zones := zones_in(root)):
        raise MeterError(f"there are no RAPL zones in {root}; try modprobe intel_rapl_msr (virtual machines have none)")
    wanted = options.texts("zones")
    names = _chosen(zones, wanted) if wanted else _default(zones)
    kept = _without_mirrors(zones, names)
    sensors = [
        Sensor(
            partial(_joules, zones[name] / "energy_uj"),
            _joules(zones[name] / "max_energy_range_uj") or None,
            [f"the RAPL zone {name}"],
            may_rest=name.endswith("core"),
        )
        for name in kept
    ]
    # A zone that mirrors a chosen one shows the same energy, so it is covered too.
    mirrored = [name for name in zones if name not in kept and any(_mirrors(zones, each, name) for each in kept)]
    covers = [each for name in kept + mirrored for each in (_covered(name), covered_file(zones[name] / "energy_uj"))]
    return options.polled("RAPL", sensors, counter=True, period_s=PERIOD_S, covers=covers)


def offered(root: Path) -> Iterator[dict[str, object]]:
    yield {"kind": "rapl"}
    zones = zones_in(root)
    if any(map(_is_platform, zones)) and not all(map(_is_platform, zones)):
        yield {"kind": "rapl", "zones": ["psys"]}


def zones_in(root: Path) -> dict[str, Path]:
    """Folders by names like `package-0` and `package-0/dram`; their numbers say nothing about what they hold."""
    zones: dict[str, Path] = {}
    # The MMIO interface repeats zones, though not die by die, so it only fills in what the other lacks.
    for interface in ("intel-rapl", "intel-rapl-mmio"):
        known = set(map(_without_die, zones))
        for folder in sorted(root.glob(f"{interface}:*")):
            name = read_text(folder / "name")
            if folder.name.count(":") > 1:
                name = f"{read_text(root / folder.name.rpartition(':')[0] / 'name')}/{name}"
            if _without_die(name) not in known:
                zones.setdefault(name, folder)
    return zones


def _without_die(name: str) -> str:
    return re.sub(r"-die-\d+", "", name)


def _is_platform(name: str) -> bool:
    """Each socket can show the whole platform's energy, as `psys`, `psys-1` and so on."""
    return re.fullmatch(r"psys(-\d+)?", name) is not None


def _covered(name: str) -> Covered:
    """The platform contains everything, and a package its cores but not its memory."""
    label = f"the RAPL zone {name}"
    if _is_platform(name):
        return Covered(label, "rapl", (), NODE)
    if name.endswith("dram"):
        return Covered(label, "rapl", (name,), MEMORY)
    return Covered(label, "rapl", tuple(name.split("/")), CPUS)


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
    # The word psys matches every socket's view of the platform, and one is enough.
    copies = [name for name in sorted(filter(_is_platform, names))[1:] if name not in wanted]
    names = [name for name in names if name not in copies]
    for outer, inner in combinations(sorted(names, key=lambda name: len(_covered(name).item)), 2):
        if _covered(outer).overlaps(_covered(inner)):
            raise BadInput(f"the RAPL zone {outer} already contains {inner}; name only one of them")
    return names


def _without_mirrors(zones: Mapping[str, Path], names: Sequence[str]) -> list[str]:
    kept: list[str] = []
    for name in names:
        if not any(_mirrors(zones, other, name) for other in kept):
            kept.append(name)
    return kept


def _mirrors(zones: Mapping[str, Path], first: str, second: str) -> bool:
    """On some AMD processors each die shows its package's counter; on Intel's, each has its own."""
    if _without_die(first) != _without_die(second):
        return False
    before, between, after = (read_number(zones[name] / "energy_uj") for name in (first, second, first))
    return before <= between <= after if before <= after else not after < between < before
