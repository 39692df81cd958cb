"""Any file that starts with a number: an energy counter or a power reading."""

import os
import re
import time
from pathlib import Path

from hetopt.meters.interface import Meter, MeterError
from hetopt.meters.options import POLLING_KEYS, Options, Unit

KEYS = ("path", "unit", "wrap", *POLLING_KEYS)
POWER_PERIOD_S = 0.04

# No comma may follow: 1,5 and 1,500 must not pass for 1.
_NUMBER = re.compile(r"\ufeff?\s*([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)(?:\s|$|[A-Za-zµ]+(?:\s|$))")


def build(options: Options) -> Meter:
    path, unit = options.path("path"), Unit.parse(options.text("unit"))
    return options.polled_number(f"the meter {path}", lambda: read_number(path), unit, POWER_PERIOD_S)


def first_number(text: str, source: object) -> float:
    if match := _NUMBER.match(text):
        return float(match[1])
    raise MeterError(f"{source} gave {text.strip()[:40]!r}, not a number; a meter's first word must be like 123.4")


def read_text(path: Path) -> str:
    """The start of a sensor's file, which may be a pipe that nobody writes to."""
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)
        try:
            return os.read(descriptor, 4096).decode(errors="replace").strip()
        finally:
            os.close(descriptor)
    except PermissionError:
        raise MeterError(
            f"{path} is not readable by this user; run as root, or have root grant a group read access to it "
            "(chgrp GROUP and chmod g+r, from a udev rule so that it lasts)"
        ) from None
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError) as error:
        raise MeterError(f"cannot read the meter {path}: {error.strerror}; check the path") from None
    except OSError as error:
        raise MeterError(
            f"cannot read the meter {path}: {error.strerror}; the driver or a hypervisor withholds it, "
            "so use another meter (see hetopt meters)"
        ) from None


def read_number(path: Path) -> float:
    # A writer that truncates and then writes leaves the file empty for a moment.
    for pause_s in (0.001, 0.01, 0.05, 0.2, 0):
        if text := read_text(path):
            break
        time.sleep(pause_s)
    return first_number(text, path)
