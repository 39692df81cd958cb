"""A WattsUp meter between the wall and the node, on a serial line. It sends a record every second."""

import os
import re
import time
from pathlib import Path

from hetopt.meters.coverage import NODE, Covered
from hetopt.meters.interface import Meter, MeterError
from hetopt.meters.options import MeterOptions
from hetopt.meters.polled import PolledMeter, Sensor

KEYS = ("device", "period_s", "timeout_s")
PERIOD_S = 1.0
TIMEOUT_S = 5.0

_LOG_EVERY_SECOND = b"#L,W,3,E,,1;"
# The first value is the power, in tenths of a watt.
_RECORD = re.compile(rb"#d,[^,#;]*,\s*[0-9]+,\s*([0-9]+),[^#;]*;")


def build(options: MeterOptions) -> Meter:
    device = options.path("device", "/dev/ttyUSB0")
    port = _Port(device, options.seconds("timeout_s", TIMEOUT_S))
    return PolledMeter(
        name=port.name,
        sensors=[Sensor(port.watts)],
        counter=False,
        period_s=options.seconds("period_s", PERIOD_S),
        poll_s=0,  # each reading waits for the next record
        release=port.close,
        # A node with two power supplies has two of them.
        covers=[Covered(port.name, "wattsup", (str(device.resolve()),), NODE)],
    ).tried()


class _Port:
    def __init__(self, device: Path, timeout_s: float) -> None:
        try:
            import serial
        except ImportError:
            raise MeterError("a WattsUp meter needs pyserial; pip install pyserial") from None
        self.name = f"the WattsUp meter on {device}"
        self._timeout_s = timeout_s
        try:
            # Two readers would each get half of the bytes.
            self._line = serial.Serial(str(device), 115200, timeout=0.1, write_timeout=timeout_s, exclusive=True)
            self._line.write(_LOG_EVERY_SECOND)
        except OSError as error:
            raise MeterError(
                f"cannot open {self.name}: {os.strerror(error.errno) if error.errno else error}; check the device, "
                "that no other program has it, and that this user is in its group (often dialout)"
            ) from None

    def watts(self) -> float:
        deadline = time.monotonic() + self._timeout_s
        received = b""
        try:
            # What piled up since the last reading is about the past.
            self._line.read(self._line.in_waiting)
            while not (match := _RECORD.search(received)):
                if time.monotonic() > deadline:
                    raise MeterError(f"{self.name} sent no reading in {self._timeout_s:g} s; check its cable and power")
                received = received[-1024:] + self._line.read(max(self._line.in_waiting, 1))
        except (OSError, TypeError) as error:  # pyserial raises the latter once the line is closed
            raise MeterError(f"lost {self.name}: {error}; check its cable") from None
        if not int(match[1]):
            raise MeterError(f"{self.name} reads 0 W; plug the node into it")
        return int(match[1]) / 10

    def close(self) -> None:
        self._line.close()
