"""Linux's hardware monitors: energy in microjoules, power in microwatts."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from hetopt.errors import BadInput
from hetopt.meters.coverage import CARDS, CPUS, MEMORY, NODE, Covered, covered_file
from hetopt.meters.file import read_number, read_text
from hetopt.meters.interface import Meter, MeterError
from hetopt.meters.options import POLLING_KEYS, MeterOptions
from hetopt.meters.polled import Sensor

KEYS = ("chip", "device", "sensor", "root", *POLLING_KEYS)
ROOT = "/sys/class/hwmon"
PERIOD_S = 0.1
AVERAGE_PERIOD_S = 1.0
_UNKNOWN_INTERVAL_MS = 2**32 - 1
# Grace names its sensors like "CPU Power Socket 0". The module holds Grace and the GPU; Grace holds CPU and SysIO.
_GRACE_SENSOR = re.compile(r"(Module|Grace|CPU|SysIO) Power Socket ([0-9]+)")


@dataclass(frozen=True)
class HwmonChannel:
    chip: str
    device: str
    sensor: str
    label: str
    path: Path

    @property
    def in_grace(self) -> tuple[str, str] | None:
        """If it is one of Grace's sensors: the part that it sees, in lower case, and the socket's number."""
        named = _GRACE_SENSOR.fullmatch(self.label)
        return (named[1].lower(), named[2]) if named else None


def build(options: MeterOptions) -> Meter:
    return meter_of(_chosen(options), options)


def meter_of(channel: HwmonChannel, options: MeterOptions) -> Meter:
    path, period_s = channel.path, PERIOD_S
    if path.name.endswith("_average"):
        # ACPI's power_meter averages over an interval, and cannot see anything shorter.
        interval = path.with_name(f"{path.name}_interval")
        interval_ms = read_number(interval) if interval.exists() else 0
        period_s = interval_ms / 1e3 if 0 < interval_ms < _UNKNOWN_INTERVAL_MS else AVERAGE_PERIOD_S
    return options.polled(
        _name(channel),
        [Sensor(lambda: read_number(path) / 1e6)],
        counter=channel.sensor.startswith("energy"),
        period_s=period_s,
        covers=[*_covered(channel), covered_file(path)],
    )


def _name(channel: HwmonChannel) -> str:
    return f"the hwmon sensor {channel.chip}/{channel.label or channel.sensor}"


def _covered(channel: HwmonChannel) -> list[Covered]:
    chip, label = channel.chip, _name(channel)
    # A chip's energy1 and power1 are two views of one thing.
    item = (channel.device, channel.sensor.removeprefix("energy").removeprefix("power"))
    if channel.in_grace:
        part, socket = channel.in_grace
        if part == "module":
            return [Covered(label, "grace", (socket,), NODE)]
        if part == "grace":
            return [Covered(label, "grace", (socket, "grace"), hardware) for hardware in (CPUS, MEMORY)]
        return [Covered(label, "grace", (socket, "grace", part), CPUS)]
    if chip == "power_meter":
        return [Covered(label, chip, item, NODE)]
    if chip == "amd_energy":
        # Its labels do not say which socket holds a core, so the two are not comparable.
        return [Covered(label, "amd sockets" if channel.label.startswith("Esocket") else "amd cores", item, CPUS)]
    if chip in ("i915", "xe", "amdgpu"):
        return [Covered(label, "card", (channel.device,), CARDS)]
    if chip.startswith("i915_gt"):
        return [Covered(label, "card", (channel.device, chip), CARDS)]
    return [Covered(label, f"hwmon {chip}", item)]


def offered(root: Path) -> Iterator[dict[str, object]]:
    channels = list(channels_in(root))
    for channel in channels:
        if channel.in_grace:
            continue  # the kind `grace` offers these, by their names
        is_ambiguous = sum((other.chip, other.sensor) == (channel.chip, channel.sensor) for other in channels) > 1
        device = {"device": channel.device} if is_ambiguous else {}
        yield {"kind": "hwmon", "chip": channel.chip, **device, "sensor": channel.sensor}
    if not channels:
        yield {"kind": "hwmon"}


def channels_in(root: Path) -> Iterator[HwmonChannel]:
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
            labels = (folder / f"{sensor}_{suffix}" for suffix in ("label", "oem_info"))
            label = next((read_text(each) for each in labels if each.exists()), "")
            yield HwmonChannel(read_text(folder / "name"), device, sensor, label, path)


def _chosen(options: MeterOptions) -> HwmonChannel:
    root = options.path("root", ROOT)
    if not (channels := list(channels_in(root))):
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
