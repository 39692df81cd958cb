"""Reported runs: what a launcher or a program measured, and what the daemon made of it."""

import math
import os
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import asdict, dataclass, field
from numbers import Integral, Real
from typing import Any

from hetopt.errors import BadInput, LimitExceeded
from hetopt.units import MAX_SIZE

MAX_RANKS = 100_000
MAX_SLOT = MAX_RANKS - 1
MAX_TEXT = 256
# Far above any real time, energy or power, and low enough that sums and products of them stay finite.
MAX_QUANTITY = 1e18
# The fields in which a run, and its record, say what its plan promised.
PROMISE = ("budget_time_s", "budget_energy_j", "static_power_w", "chance")
# The fields of a run's record that only the answer to a report fills.
ANSWER_ONLY = ("advice", "completes_run", "even_time_s", "even_energy_j")


def check_count(count: int) -> None:
    if count > MAX_RANKS:
        raise LimitExceeded(f"the report has {count:,} ranks or nodes, which is over the limit of {MAX_RANKS:,}")


def _check_quantities(owner: str, holder: object, *names: str) -> None:
    for name in names:
        value = getattr(holder, name)
        if value is not None and not (isinstance(value, float | int | Real) and 0 <= float(value) <= MAX_QUANTITY):
            remedy = "" if isinstance(value, float) and math.isfinite(value) else "; leave out what was not measured"
            raise BadInput(f"{owner}: {name} must be a number from 0 to {MAX_QUANTITY:.0e}, not {value!r}{remedy}")


def _check_texts(owner: str, holder: object, *names: str) -> None:
    for name in names:
        text = getattr(holder, name)
        if not (isinstance(text, str) and len(text) <= MAX_TEXT and text.isprintable()):
            raise BadInput(f"{owner}: {name} must be printable text of at most {MAX_TEXT} characters, not {text!r:.80}")


def _check_whole(what: str, value: object, least: int, most: int) -> None:
    if not (isinstance(value, int | Integral) and least <= int(value) <= most):
        raise BadInput(f"{what} must be a whole number from {least} to {most:,}, not {value!r}")


def _check_distinct(what: str, keys: Iterable[Hashable]) -> None:
    for key, count in Counter(keys).items():
        if count > 1:
            raise BadInput(f"{what} {key!r} is in the report {count} times; give each once")


@dataclass(frozen=True, kw_only=True)
class RankResult:
    """What one rank did. None means not measured. An idle rank has share 0."""

    rank: int
    processor: str
    share: int
    setting: str = ""
    time_s: float | None = None
    """The kernel alone, as the program timed it, without any waiting for other ranks."""
    energy_j: float | None = None
    """This processor's dynamic energy during the kernel."""
    wall_time_s: float | None = None
    """From the start of the process to its end."""
    failed: bool = False
    node: str = ""
    slot: int | None = None
    """The processor's place in its node's inventory list, from 0."""

    def __post_init__(self) -> None:
        _check_whole("a rank", self.rank, 0, MAX_RANKS - 1)
        owner = f"rank {self.rank}"
        _check_whole(f"{owner}: the share", self.share, 0, MAX_SIZE)
        if self.slot is not None:
            _check_whole(f"{owner}: the slot", self.slot, 0, MAX_SLOT)
        _check_texts(owner, self, "processor", "setting", "node")
        _check_quantities(owner, self, "time_s", "energy_j", "wall_time_s")


@dataclass(frozen=True, kw_only=True)
class NodeResult:
    """The window in which a node worked on a run. Its ranks are those whose `node` is this `name`."""

    name: str = ""
    duration_s: float
    started_at: float | None = None
    """Unix time. Without it the daemon cannot look the energy up, nor see that two runs overlap."""
    exclusive: bool = False
    """Nothing else ran on the node. Only then does its energy count."""
    energy_j: float | None = None
    """The whole node's, static power included. None lets the daemon look it up."""
    static_power_w: float | None = None
    """None takes it from the daemon's inventory."""

    def __post_init__(self) -> None:
        owner = f"node {self.name!r:.80}"
        _check_texts(owner, self, "name")
        _check_quantities(owner, self, "duration_s", "started_at", "energy_j", "static_power_w")


@dataclass(frozen=True, kw_only=True)
class Run:
    """One execution of an application, or a part of one.

    Parts with the same `app` and `run_id` are joined, in any order, and count once however often they are sent.
    The daemon learns from a run when it has `rank_count` ranks.
    """

    app: str
    ranks: tuple[RankResult, ...]
    run_id: str = field(default_factory=lambda: os.urandom(16).hex())
    rank_count: int | None = None
    """The ranks of the whole run, numbered from 0. None means that this report is the whole run."""
    nodes: tuple[NodeResult, ...] = ()
    revision: int | None = None
    """The revision that the plan came from. None means the current one."""
    independent_ranks: bool = False
    """The ranks never wait for each other, so wall time may stand in for a kernel's time."""
    slurm_step: str = ""
    """`JOB.STEP`, by which Slurm's accounting knows the energy of all the run's nodes."""
    budget_time_s: float | None = None
    """The time that the plan promised to keep within."""
    budget_energy_j: float | None = None
    """The total energy that the plan promised to keep within: dynamic energy plus `static_power_w` × time."""
    static_power_w: float | None = None
    """The static power that the plan counted, of all its nodes together. None counts as 0."""
    chance: float | None = None
    """The chance that the plan stated of keeping all its budgets, from 0 to 1."""
    learn: bool = False
    """Create the application and the processors that are unknown, and build their profiles from runs."""

    def __post_init__(self) -> None:
        _check_texts("the run", self, "app", "run_id", "slurm_step")
        _check_quantities("the run", self, "budget_time_s", "budget_energy_j", "static_power_w")
        if self.chance is not None and not (isinstance(self.chance, Real) and 0 <= float(self.chance) <= 1):
            raise BadInput(f"the run: chance must be a fraction from 0 to 1, not {self.chance!r}")
        if not self.run_id:
            raise BadInput("the run's id is empty; give one, or leave it out to get a new one")
        if not self.ranks:
            raise BadInput("the report has no ranks; give at least one")
        check_count(max(len(self.ranks), len(self.nodes)))
        _check_whole("the sum of the shares", sum(result.share for result in self.ranks), 0, MAX_SIZE)
        _check_distinct("rank", (result.rank for result in self.ranks))
        _check_distinct("node", (node.name for node in self.nodes))
        if empty := {node.name for node in self.nodes} - {result.node for result in self.ranks}:
            raise BadInput(f"no rank of the report ran on the node {min(empty)!r}; set each rank's node")
        if self.revision is not None:
            _check_whole("the revision", self.revision, 1, MAX_SIZE)
        if self.rank_count is not None:
            _check_whole("the rank count", self.rank_count, max(result.rank for result in self.ranks) + 1, MAX_RANKS)


@dataclass(frozen=True, kw_only=True)
class RunRecord:
    """A run as the daemon holds it, predicted beside measured. None means unknown; energies are dynamic."""

    app: str
    run_id: str
    status: str
    """incomplete, expired, pending, learned, held (back), failed, or skipped (`note` says why)."""
    note: str = ""
    received_at: float
    reporter: str = ""
    rank_count: int
    ranks_reported: int
    revision: int
    """The revision that made the predictions."""
    published_revision: int | None = None
    """The revision that learning from this run led to, if any."""
    awaiting_energy: bool = False
    size: int | None = None
    predicted_time_s: float | None = None
    measured_time_s: float | None = None
    predicted_energy_j: float | None = None
    measured_energy_j: float | None = None
    budget_time_s: float | None = None
    """This and the next three are what the plan promised, as in `Run`."""
    budget_energy_j: float | None = None
    static_power_w: float | None = None
    chance: float | None = None
    kept: bool | None = None
    """Whether it kept all its budgets. None if it had none, or failed, or lacks a measurement that they need."""
    ranks: tuple["RankRecord", ...] = ()
    """Only when one run is asked for by its id."""
    advice: str = field(default="", compare=False)
    """Only in the answer to a report: why it will teach nothing, if that is plain, and what would change it."""
    completes_run: bool = field(default=False, compare=False)
    """Only in the answer to a report: this part was the last that the run lacked."""
    even_time_s: float | None = field(default=None, compare=False)
    """Only in that answer, if the run was metered: the prediction for equal shares at the fastest settings."""
    even_energy_j: float | None = field(default=None, compare=False)

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True, kw_only=True)
class RankRecord(RankResult):
    """A rank's result beside what its profile predicted."""

    predicted_time_s: float | None = None
    predicted_energy_j: float | None = None


@dataclass(frozen=True, kw_only=True)
class ProcessorLearning:
    """How one processor's current profile differs from the one that the operator uploaded."""

    processor: str
    time_factor: float
    energy_factor: float
    corrected_points: int
    """Points with a correction of their own, on top of the factors."""
    runs: int
    """Runs that gave it work."""
    held_back: int
    """Outliers that wait for others to agree."""
    stale: bool
    last_used_at: float | None = None


@dataclass(frozen=True, kw_only=True)
class HeldMove:
    """A change that runs agree on, but that is too large to be made without the administrator or other reporters."""

    number: int
    quantity: str
    """time or energy."""
    processors: tuple[str, ...]
    """Several if they are under one meter."""
    size: int | None = None
    """With `setting`, the one point that would move. None if the whole profile would."""
    setting: str = ""
    factor: float
    """What the runs measured, over what the uploaded profile says."""
    runs: int
    reporters: tuple[str, ...]
    contradicted_by: tuple[str, ...] = ()
    """Those who have reported plausible runs meanwhile."""
    since: float
    """Unix time of its first run."""


@dataclass(frozen=True, kw_only=True)
class Learning:
    """The state of learning for one application."""

    app: str
    frozen: bool
    independent_ranks: bool
    revision: int
    base_revision: int
    """The operator's last upload or rollback, which the factors multiply."""
    pending_runs: int
    time_error: float | None = None
    """The median of |predicted − measured| / measured over recent runs."""
    energy_error: float | None = None
    processors: tuple[ProcessorLearning, ...] = ()
    held_moves: tuple[HeldMove, ...] = ()

    def to_json(self) -> dict[str, Any]:
        return asdict(self)
