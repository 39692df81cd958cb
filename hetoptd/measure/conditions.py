"""What each kind of sample depends on. A sample counts only while the spec still says what it said then."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Literal, NamedTuple

from hetoptd.measure.spec import GridPoint, Spec

_KERNEL_KEYS = ("command", "cpus", "env", "launcher", "apply_setting")
# These count only where they are given, so that the first release's journals still resume.
_LATER_KEYS = ("gpu", "control")


class SampleSeries(NamedTuple):
    """The repetitions of one quantity. `conditions` is a digest of the keys that it depends on."""

    quantity: Literal["time", "energy", "parallel", "idle"]
    subject: str
    size: int
    setting: str
    conditions: str


def digest(value: object) -> str:
    """Digests keep the secrets that `env` may hold out of the journal."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]


class Conditions:
    """Sizes, settings, stated powers and the rule for stopping change no sample, so they are free to change."""

    def __init__(self, spec: Spec, folder: Path) -> None:
        common = {"the working folder": digest(folder), "warmup": digest(spec.warmup)}
        kernels = {
            name: common | {f"{name}.{key}": digest(getattr(processor, key)) for key in _KERNEL_KEYS}
            for name, processor in spec.processors.items()
        }
        for name, processor in spec.processors.items():
            given = {key: value for key in _LATER_KEYS if (value := getattr(processor, key)) is not None}
            kernels[name] |= {f"{name}.{key}": digest(value) for key, value in given.items()}
        meters = {name: _metering(spec, name) for name in spec.processors}
        everything = _united([*kernels.values(), *meters.values()])
        self.digests = everything | {"timeout_s": digest(spec.timeout_s)}
        self._idle_time_s = spec.idle_time_s
        # Times are taken with all kernels running, so they depend on all of them.
        self._time = digest(_united(kernels.values()))
        self._energy = {name: digest(kernels[name] | meters[name]) for name in spec.processors}
        self._parallel = digest([everything, [processor.settings[0] for processor in spec.processors.values()]])

    def time(self, point: GridPoint) -> SampleSeries:
        return SampleSeries("time", *point, self._time)

    def energy(self, point: GridPoint) -> SampleSeries:
        return SampleSeries("energy", *point, self._energy[point.processor])

    def energy_source(self, processor: str) -> SampleSeries:
        """It has no samples. The journal marks it as failed once the processor is known to have only times."""
        return self.energy(GridPoint(processor, 0, ""))

    def parallel(self, size: int) -> SampleSeries:
        return SampleSeries("parallel", "", size, "", self._parallel)

    def idle(self, node: str, meter: object) -> SampleSeries:
        return idle_series(node, meter, self._idle_time_s)


def idle_series(node: str, meter: object, idle_time_s: float) -> SampleSeries:
    return SampleSeries("idle", node, 0, "", digest([meter, idle_time_s]))


def _metering(spec: Spec, name: str) -> dict[str, str]:
    meter, stated_w = spec.metering(name)
    idle = {"idle_time_s": digest(spec.idle_time_s)} if meter is not None and stated_w is None else {}
    return {f"{name}.meter": digest(meter), f"{name}.static_power_w": digest(stated_w)} | idle


def _united(parts: Iterable[dict[str, str]]) -> dict[str, str]:
    return {key: value for part in parts for key, value in part.items()}
