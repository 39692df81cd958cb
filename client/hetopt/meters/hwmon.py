"""Linux's hardware monitors: energy in microjoules, power in microwatts."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from hetopt.errors import BadInput
from hetopt.meters.file import read_number, read_text
from hetopt.meters.interface import Meter, MeterError
from hetopt.meters.options import POLLING_KEYS, Options
from hetopt.meters.polled import Sensor

KEYS = ("chip", "device", "sensor", "root", *POLLING_KEYS)
ROOT = "/sys/class/hwmon"
PERIOD_S = 0.1
AVERAGE_PERIOD_S = 1.0


@dataclass(frozen=True)
class _Channel:
    chip: str
    device: str
    sensor: str
    label: str
    path: Path


def build(options: Options) -> Meter:
    channel = _chosen(options)
    path, period_s = channel.path, PERIOD_S
    if path.name.endswith("_average"):
        # ACPI's power_meter averages over an interval, and cannot see anything shorter.
        interval = path.with_name(f"{path.name}_interval")
        period_s = (read_number(interval) / 1e3 if interval.exists() else 0) or AVERAGE_PERIOD_S
    return options.polled(
        f"the hwmon sensor {channel.chip}/{channel.sensor}",
        [Sensor(lambda: read_number(path) / 1e6)],
        counter=channel.sensor.startswith("energy"),
        period_s=period_s,
    )


def offered(root: Path) -> Iterator[dict[str, object]]:
    channels = list(_channels(root))
    for channel in channels:
        twins = sum((other.chip, other.sensor) == (channel.chip, channel.sensor) for other in channels) > 1
        device = {"device": channel.device} if twins else {}
        yield {"kind": "hwmon", "chip": channel.chip, **device, "sensor": channel.sensor}
    if not channels:
        yield {"kind": "hwmon"}


def _channels(root: Path) -> Iterator[_Channel]:
    """Chips go by name and device, because the numbers in hwmon0, hwmon1 change between boots."""
    for monitor in sorted(root.glob("hwmon*")):
        device = (monitor / "device").resolve().name if (monitor / "device").exists() else monitor.name
        # Older drivers, power_meter among them, keep their files in the device's folder.
        folder = monitor if (monitor / "name").exists() else monitor / "device"
        if not (folder / "name").exists():
            continue
        paths: dict[str, Path] = {}
        for path in (*sorted(folder.glob("*_input")), *sorted(folder.glob("*_average"))):
            if match := re.fullmatch(r"((?:energy|power)\d+)_(?:input|average)", path.name):
                paths.setdefault(match[1], path)
        for sensor, path in paths.items():
            label = folder / f"{sensor}_label"
            yield _Channel(read_text(folder / "name"), device, sensor, read_text(label) if label.exists() else "", path)


def _chosen(options: Options) -> _Channel:
    root = options.path("root", ROOT)
    if not (channels := list(_channels(root))):
        raise MeterError(f"there is no power or energy sensor in {root}; on a server, try modprobe acpi_power_meter")
    matching = [
        channel
        for channel in channels
        if options.text("chip", channel.chip) == channel.chip
        and options.text("device", channel.device) == channel.device
        and options.text("sensor", channel.sensor) in (channel.sensor, channel.label)
    ]
    if len(matching) != 1:
        # One chip's sensors often contain each other, so they are never added up unasked.
        raise BadInput(
            f"{len(matching)} of the {len(channels)} hwmon sensors match; "
            "give the chip, sensor and device of one, as hetopt meters lists them"
        )
    return matching[0]
