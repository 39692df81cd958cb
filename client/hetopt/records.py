"""What the daemon holds, as the client sees it: profiles, revisions, nodes and its own status."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain

from hetopt.request import Processors


@dataclass(frozen=True)
class Profile:
    """One processor's points, as columns of one length. The optional columns may be left empty."""

    sizes: Sequence[int]
    times_s: Sequence[float]
    energies_j: Sequence[float] = ()
    """Empty in a profile of only times."""
    settings: Sequence[str] = ()
    repetitions: Sequence[int] = ()
    time_ci_s: Sequence[float] = ()
    """Half-widths of the confidence intervals; NaN where one is unknown."""
    energy_ci_j: Sequence[float] = ()
    modelled: bool = False
    """The energies come from a stated power, not from a meter."""
    hole_sizes: Sequence[int] = ()
    """Sizes at which the kernel failed. Nothing is interpolated across one."""
    hole_settings: Sequence[str] = ()
    """The setting of each hole; empty if none has one."""
    time_sd_s: Sequence[float] = ()
    """Standard deviations of one run; NaN where one is unknown."""
    energy_sd_j: Sequence[float] = ()
    bend_sizes: Sequence[int] = ()
    """Sizes between two points at which learning has corrected the line between them. Only a step uses these."""
    bend_settings: Sequence[str] = ()
    bend_time_factors: Sequence[float] = ()
    """The time at each, over the line's."""
    bend_energy_factors: Sequence[float] = ()


@dataclass(frozen=True)
class DeviceFactor:
    """How one processor of one node differs from its kind."""

    node: str
    slot: int
    processor: str
    factor: float
    """Its time over that of a typical device of its kind."""
    runs: int
    """The recent ones behind the factor."""

    @property
    def is_slow(self) -> bool:
        """By 10% or more, and in more than one run."""
        return self.factor >= 1.1 and self.runs > 1


@dataclass(frozen=True, kw_only=True)
class Revision:
    """One state of an application's profiles."""

    app: str
    revision: int
    created_at: float
    """Seconds since 1970, UTC."""
    source: str
    """`upload`, `rollback` or `learning`."""
    author: str
    note: str
    processors: tuple[str, ...]
    points: int
    modelled: bool


@dataclass(frozen=True)
class StoredProfiles:
    revision: Revision
    profiles: Mapping[str, Profile]


@dataclass(frozen=True)
class Slot:
    """One processor of a node: where its rank runs, what applies its setting, and what meters it."""

    processor: str
    cpus: tuple[int, ...] = ()
    """Empty leaves the rank where its launcher puts it."""
    gpu: str | None = None
    """Such as `nvidia:0`."""
    control: object = field(default=None, hash=False)
    """A description for `hetopt.controls`. With None, a setting is only passed to the program."""
    meter: object = field(default=None, hash=False)
    """A description for `hetopt.meters`."""
    static_power_w: float | None = None
    """What `meter` reads at rest."""


@dataclass(frozen=True)
class Node:
    """A host of the inventory, with its processors in local rank order."""

    name: str
    processors: Processors
    static_power_w: float = 0.0
    slots: tuple[Slot, ...] = ()
    """One for each processor, or none if the inventory only names them."""
    meter: object = field(default=None, hash=False)
    """The description of a meter that sees the whole node."""

    @property
    def is_described(self) -> bool:
        """Whether the inventory gives it slots or a meter, so that a launch has something to bind or to meter."""
        return bool(self.slots) or self.meter is not None

    @property
    def gpu_count(self) -> int:
        """How many GPUs its slots name."""
        return len({slot.gpu for slot in self.slots if slot.gpu})

    @property
    def cpu_count(self) -> int:
        """How many CPUs its slots name."""
        return len({cpu for slot in self.slots for cpu in slot.cpus})


@dataclass(frozen=True, kw_only=True)
class Status:
    """proto/hetopt/v1/daemon.proto describes the fields."""

    version: str
    uptime_s: float
    caller: str
    rights: tuple[str, ...]
    listeners: tuple[str, ...]
    metrics: str
    applications: int
    nodes: int
    tables: int
    cache_bytes: int
    cache_limit_bytes: int
    pending_builds: int
    problems: tuple[str, ...]


def processors_of(nodes: Sequence[Node]) -> Processors:
    """In rank order."""
    return tuple(chain.from_iterable(node.processors for node in nodes))


def static_power_of(nodes: Sequence[Node]) -> float:
    """A node that is listed twice runs twice the ranks, but is on only once."""
    return math.fsum({node.name: node.static_power_w for node in nodes}.values())
