"""What this host offers, and whether each meter works."""

import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from hetopt.errors import HetoptError
from hetopt.meters import amdsmi, cray, grace, hwmon, ipmi, nvml, rapl
from hetopt.meters.interface import MIN_PERIODS, MeterError
from hetopt.meters.kinds import open_meter

TRIAL_S = 0.5


@dataclass(frozen=True)
class MeterStatus:
    """A meter's description, with the power that it shows now or else what is wrong."""

    meter: object
    power_w: float | None = None
    period_s: float | None = None
    problem: str | None = None


def try_meter(description: object) -> MeterStatus:
    """Meter a short while. A description that is wrong raises `BadInput`."""
    try:
        with closing(open_meter(description)) as meter:
            period_s = meter.period_s
            window = meter.start()
            time.sleep(max(TRIAL_S, (MIN_PERIODS + 1) * period_s))
            return MeterStatus(description, window.energy().power_w, period_s or None)
    except MeterError as error:
        return MeterStatus(description, problem=str(error))


def survey(root: Path = Path("/")) -> list[MeterStatus]:
    """Try every meter that needs no configuration. `root` is where this host's /sys and /dev are.

    Serial ports are left alone, since nothing says what is on the other end of one.
    """
    offers: Mapping[str, tuple[str, Callable[[Path], Iterator[dict[str, object]]]]] = {
        "rapl": (rapl.ROOT, rapl.offered),
        "hwmon": (hwmon.ROOT, hwmon.offered),
        "grace": (hwmon.ROOT, grace.offered),
        "cray": (cray.ROOT, cray.offered),
        "ipmi": (ipmi.ROOT, lambda _: iter([{"kind": "ipmi"}])),
    }
    descriptions: list[dict[str, object]] = []
    for kind, (usual, offered) in offers.items():
        folder = root / usual.removeprefix("/")
        where = {} if folder == Path(usual) else {"root": str(folder)}
        try:
            descriptions += [description | where for description in offered(folder)]
        except MeterError:
            descriptions.append({"kind": kind, **where})
    descriptions += [*nvml.offered(), *amdsmi.offered()]
    with ThreadPoolExecutor(32) as pool:
        return list(pool.map(_try_offered, descriptions))


def _try_offered(description: dict[str, object]) -> MeterStatus:
    try:
        return try_meter(description)
    except HetoptError as error:
        return MeterStatus(description, problem=str(error))
