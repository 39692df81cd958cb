"""From a meter's description to the meter. Each kind is a module with `KEYS` and `build(options)`."""

from collections.abc import Mapping
from contextlib import ExitStack
from importlib import import_module

from hetopt.errors import BadInput
from hetopt.meters.interface import Meter
from hetopt.meters.options import Options
from hetopt.meters.total import Total

KINDS = ("rapl", "nvml", "hwmon", "cray", "ipmi", "wattsup", "prometheus", "slurm", "file", "command", "sum")


def open_meter(description: object) -> Meter:
    """Open `{"kind": "file", "path": "/run/meter", "unit": "J"}`, a bare kind like `"rapl"`, or a list to add up.

    Raises `BadInput` for a wrong description, and `MeterError` for a meter that cannot be read.
    """
    if isinstance(description, str):
        description = {"kind": description}
    elif isinstance(description, list | tuple):
        description = {"kind": "sum", "meters": description}
    kind = description.get("kind") if isinstance(description, Mapping) else None
    if not isinstance(description, Mapping) or kind not in KINDS:
        found = "a meter needs a kind" if kind is None else f"there is no meter of kind {kind!r:.80}"
        raise BadInput(f"{found}; choose one of {', '.join(KINDS)}")
    if kind == "sum":
        return _open_total(Options(description, ("meters",)))
    module = import_module(f"hetopt.meters.{kind}")
    meter: Meter = module.build(Options(description, module.KEYS))
    return meter


def _open_total(options: Options) -> Meter:
    descriptions = options.get("meters")
    if not isinstance(descriptions, list | tuple) or not descriptions:
        raise options.wrong("meters", "a list of meters")
    if any(description in descriptions[:at] for at, description in enumerate(descriptions)):
        raise BadInput("a sum names the same meter twice, which would count its energy twice; remove one")
    with ExitStack() as opened:
        parts = []
        for description in descriptions:
            parts.append(open_meter(description))
            opened.callback(parts[-1].close)
        opened.pop_all()
    return Total(parts)
