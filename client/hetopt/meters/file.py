"""Any file that starts with a number: an energy counter or a power reading."""

import os
import time
from pathlib import Path

from hetopt.meters import printed
from hetopt.meters.coverage import covered_file
from hetopt.meters.interface import Meter, MeterError
from hetopt.meters.options import MeterOptions
from hetopt.meters.printed import first_number

KEYS = ("path", *printed.KEYS)
POWER_PERIOD_S = 0.04


def build(options: MeterOptions) -> Meter:
    path = options.path("path")
    return printed.build(options, f"the meter {path}", lambda: _written(path), POWER_PERIOD_S, [covered_file(path)])


def read_text(path: Path) -> str:
    """The start of a sensor's file, which may be a pipe that nobody writes to."""
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)
        try:
            return os.read(descriptor, 65536).decode(errors="replace").strip()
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
    return first_number(_written(path), path)


def _written(path: Path) -> str:
    # A writer that truncates and then writes leaves the file empty for a moment.
    for pause_s in (0.001, 0.01, 0.05, 0.2, 0):
        if text := read_text(path):
            break
        time.sleep(pause_s)
    return text
