"""Energy meters behind one interface. They give total energy, idle power included, and never 0 J.

interface       Meter, Window, Energy and the errors
kinds           open_meter: a description such as {"kind": "rapl"} -> a meter
options         reading the keys of a description
survey          what this host offers
polled          a meter made of sensors that are read in the background
samples         unwrapping and integrating readings; pure
total           the sum of several meters
coverage        what each meter sees, so that no sum counts anything twice
printed         the readings in a file's or a command's text
gpu_names       finding a GPU by its index, UUID or PCI address
prometheus_api  the HTTP request behind `prometheus`
exporters       the series that well-known exporters repeat
redfish_api     the HTTPS session behind `redfish`

rapl, nvml, amdsmi, hwmon, grace, cray, ipmi, redfish, wattsup, prometheus, slurm, file, command  one kind each

May import: host.
"""

from hetopt.meters.interface import Energy, Meter, MeterError, NotYet, TooCoarse, Window
from hetopt.meters.kinds import open_meter

__all__ = ["Energy", "Meter", "MeterError", "NotYet", "TooCoarse", "Window", "open_meter"]
