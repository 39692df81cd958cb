"""Where the kernel's files about devices are."""

import os
from pathlib import Path

VARIABLE = "HETOPT_SYSFS"


def sysfs(relative: str) -> Path:
    """A path below /sys, or below the folder in HETOPT_SYSFS, as in a container that has the host's elsewhere."""
    return Path(os.environ.get(VARIABLE) or "/sys", relative)
