"""From a meter's description to the meter. Each kind is a module with `KEYS` and `build(options)`."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from importlib import import_module

from hetopt.errors import BadInput
from hetopt.meters.coverage import check_apart
from hetopt.meters.interface import Meter
from hetopt.meters.options import MeterOptions
from hetopt.meters.total import Total

KINDS = (
    "rapl", "nvml", "amdsmi", "hwmon", "grace", "cray", "ipmi", "redfish", "wattsup", "prometheus", "slurm", "file",
    "command", "sum",
)  # fmt: skip


def open_meter(description: object) -> Meter:
    """Open `{"kind": "file", "path": "/run/meter", "unit": "J"}`, a bare kind like `"rapl"`, or a list to add up.

    Raises `BadInput` for a wrong description, and `MeterError` for a meter that cannot be read.
    """
    kind, options = _options_of(description)
    if kind != "sum":
        meter: Meter = import_module(f"hetopt.meters.{kind}").build(options)
        return meter
    with ExitStack() as opened:
        parts = []
        for part in _parts(options):
            parts.append(open_meter(part))
            opened.callback(parts[-1].close)
        check_apart([part.covers for part in parts])
        opened.pop_all()
    return Total(parts)


def check_description(description: object) -> None:
    """Refuse an unknown kind or key without opening anything, since the meter may be on another node."""
    kind, options = _options_of(description)
    for part in _parts(options) if kind == "sum" else ():
        check_description(part)


def on_gpu(description: object, address: Callable[[], str]) -> object:
    """Narrow a GPU's meter that names no GPU to the one at a PCI address. Any other comes back as it is."""
    if isinstance(description, list | tuple):
        return [on_gpu(part, address) for part in description]
    keys = dict(description) if isinstance(description, Mapping) else {"kind": description}
    key = {"nvml": "gpus", "amdsmi": "gpus", "hwmon": "device"}.get(str(keys.get("kind")).lower())
    return description if key is None or keys.get(key) else keys | {key: address()}


def _options_of(description: object) -> tuple[str, MeterOptions]:
    if isinstance(description, str):
        description = {"kind": description}
    elif isinstance(description, list | tuple):
        description = {"kind": "sum", "meters": description}
    kind = description.get("kind") if isinstance(description, Mapping) else None
    kind = kind.lower() if isinstance(kind, str) else kind
    if not isinstance(description, Mapping) or kind not in KINDS:
        found = "a meter needs a kind" if kind is None else f"there is no meter of kind {kind!r:.80}"
        raise BadInput(f"{found}; choose one of {', '.join(KINDS)}")
    return kind, MeterOptions(
        description, ("meters",) if kind == "sum" else import_module(f"hetopt.meters.{kind}").KEYS
    )


def _parts(options: MeterOptions) -> Sequence[object]:
    parts = options.get("meters")
    if not isinstance(parts, list | tuple) or not parts:
        raise options.wrong("meters", "a list of meters")
    if any(part in parts[:at] for at, part in enumerate(parts)):
        raise BadInput("a sum names the same meter twice, which would count its energy twice; remove one")
    return parts
