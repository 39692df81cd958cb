"""Controls apply settings: power limits and clocks. Each checks its range, reads back, and restores what it found.

    with hetopt.controls.Settings() as settings:
        settings.apply(open_controls("nvml-power", gpu="nvidia:0"), "150W")

interface  Control, and what the numeric ones share
kinds      open_controls: a description and a device -> controls
settings   settings that are in force, and undoing them however this process ends
journal    what was found, on disk, so that another process can restore it
holder     the process that a journal's entry belongs to
guard      the process that restores after `kill -9`; started by name
policy     what a site lets Slurm's jobs set
survey     what this host offers, and a trial of each
files      numbers in sysfs
nvml       what NVIDIA's two kinds share
script     a spec's apply_setting and restore

nvml_power, nvml_clocks, hwmon, rapl, cpufreq, command  one kind each

May import: host, meters.
"""

from hetopt.controls.interface import Control, ControlError
from hetopt.controls.kinds import open_controls
from hetopt.controls.settings import Settings

__all__ = ["Control", "ControlError", "Settings", "open_controls"]
