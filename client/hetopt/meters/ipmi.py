"""The node's power from its management controller, by IPMI DCMI, in whole watts."""

import re

from hetopt.meters.command import TIMEOUT_S, output_of, words_of
from hetopt.meters.coverage import NODE, Covered
from hetopt.meters.interface import Meter, MeterError
from hetopt.meters.options import POLLING_KEYS, MeterOptions
from hetopt.meters.polled import Sensor

KEYS = ("command", "timeout_s", "root", *POLLING_KEYS)
COMMAND = ("ipmitool", "dcmi", "power", "reading")
ROOT = "/dev"
DEVICES = ("ipmi0", "ipmi/0", "ipmidev/0")
PERIOD_S = 1.0

# As ipmitool and FreeIPMI's ipmi-dcmi write them. The average beside them can span weeks.
_POWER = re.compile(r"(?im)^\s*(?:Instantaneous power reading|Current Power)\s*:\s*([0-9]+)\s*Watts")
_INACTIVE = re.compile(r"(?im)^\s*(?:Power reading state is|Power Measurement)\s*:\s*(?:deactivated|Not Available)")


def build(options: MeterOptions) -> Meter:
    root = options.path("root", ROOT)
    if "command" not in options and not any((root / device).exists() for device in DEVICES):
        raise MeterError(f"there is no {root / DEVICES[0]}; on a server, try modprobe -a ipmi_si ipmi_devintf")
    words = words_of(options) if "command" in options else COMMAND
    timeout_s = options.seconds("timeout_s", TIMEOUT_S)
    sensor = Sensor(lambda: _watts(output_of("the IPMI reading, which usually needs root,", words, timeout_s)))
    line = " ".join(words)
    # Both tools reach another node's controller by -H, -h or --hostname.
    remote = re.search(r"(?i)\s(?:-h|--hostname)", line)
    covered = Covered("IPMI's power", "ipmi", (line if remote else "",), None if remote else NODE)
    return options.polled("IPMI", [sensor], counter=False, period_s=PERIOD_S, covers=[covered])


def _watts(output: str) -> float:
    if not (match := _POWER.search(output)):
        raise MeterError(f"IPMI gave no instantaneous power; check what `{' '.join(COMMAND)}` prints")
    if _INACTIVE.search(output):
        raise MeterError("IPMI says that power measurement is off; turn it on in the controller, or use another meter")
    if int(match[1]) in (0, 0xFFFF):
        raise MeterError(f"IPMI reads {int(match[1])} W, as hardware without a power sensor does; use another meter")
    return float(match[1])
