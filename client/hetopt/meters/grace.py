"""NVIDIA's Grace, whose firmware gives each socket up to four of ACPI's power meters. They nest:

module         the whole superchip, with its GPUs; a Grace with no GPU has none
  grace        the socket, with its memory and its regulators' losses
    cpu        the cores
    sysio      the rest of the chip

They are hwmon sensors. This kind finds one part by its name on every socket, and adds those up.
"""

from collections.abc import Iterator
from pathlib import Path

from hetopt.errors import BadInput
from hetopt.meters import hwmon
from hetopt.meters.interface import Meter, MeterError
from hetopt.meters.options import POLLING_KEYS, MeterOptions
from hetopt.meters.total import Total

KEYS = ("part", "sockets", "root", *POLLING_KEYS)
PARTS = ("module", "grace", "cpu", "sysio")


def build(options: MeterOptions) -> Meter:
    part, root = options.text("part", "grace").lower(), options.path("root", hwmon.ROOT)
    if part not in PARTS:
        raise options.wrong("part", f"one of {', '.join(PARTS)}")
    if not (sockets := _sockets(root)):
        raise MeterError(f"there is no sensor of Grace in {root}; on a Grace, try modprobe acpi_power_meter")
    parts = []
    for socket in dict.fromkeys(options.texts("sockets") or sockets):
        if socket not in sockets:
            raise BadInput(f"Grace has no socket {socket!r:.80} on this host; it has {', '.join(sockets)}")
        if part not in sockets[socket]:
            present = ", ".join(each for each in PARTS if each in sockets[socket])
            raise MeterError(f"Grace's socket {socket} has no sensor for the part {part}; it has {present}")
        parts.append(hwmon.meter_of(sockets[socket][part], options))
    return Total(parts)


def offered(root: Path) -> Iterator[dict[str, object]]:
    sockets = _sockets(root)
    for part in PARTS:
        having = [int(socket) for socket in sockets if part in sockets[socket]]
        if having and len(having) == len(sockets):
            yield {"kind": "grace", "part": part}
        for socket in having if len(sockets) > 1 else ():
            yield {"kind": "grace", "part": part, "sockets": [socket]}


def _sockets(root: Path) -> dict[str, dict[str, hwmon.HwmonChannel]]:
    """The sensors by socket, in order, and then by part."""
    sockets: dict[str, dict[str, hwmon.HwmonChannel]] = {}
    for channel in hwmon.channels_in(root):
        if channel.in_grace:
            part, socket = channel.in_grace
            sockets.setdefault(socket, {})[part] = channel
    return {socket: sockets[socket] for socket in sorted(sockets, key=int)}
