"""The power management counters of Cray nodes. `energy` is the whole node's, accelerators included."""

import re
from collections.abc import Iterator
from pathlib import Path

from hetopt.meters.coverage import CPUS, GPUS, MEMORY, NODE, Covered, covered_file
from hetopt.meters.file import read_number
from hetopt.meters.interface import Meter, MeterError
from hetopt.meters.options import POLLING_KEYS, MeterOptions
from hetopt.meters.polled import Sensor

KEYS = ("counter", "root", *POLLING_KEYS)
ROOT = "/sys/cray/pm_counters"
PERIOD_S = 0.1


def build(options: MeterOptions) -> Meter:
    root, counter = options.path("root", ROOT), options.text("counter", "energy")
    if not counter.endswith("energy") or "/" in counter:
        raise options.wrong("counter", "an energy counter, like energy, cpu_energy or accel0_energy")
    if not root.is_dir():
        raise MeterError(f"there is no {root}; only the compute nodes of a Cray have it")
    path = root / counter
    sensor, covers = Sensor(lambda: read_number(path)), [_covered(counter), covered_file(path)]
    return options.polled(f"the counter {path}", [sensor], counter=True, period_s=PERIOD_S, covers=covers)


def _covered(counter: str) -> Covered:
    """`energy` contains `cpu_energy`, which contains `cpu0_energy`."""
    item = tuple(re.findall(r"[0-9]+|[a-z]+", counter.removesuffix("energy")))
    hardware = {"cpu": CPUS, "memory": MEMORY, "accel": GPUS}.get(item[0]) if item else NODE
    return Covered(f"Cray's {counter}", "cray", item, hardware)


def offered(root: Path) -> Iterator[dict[str, object]]:
    yield {"kind": "cray"}
    for path in sorted(root.glob("*_energy")):
        yield {"kind": "cray", "counter": path.name}
