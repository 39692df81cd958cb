"""The fields of fronts and plans. `cautions` and `notebook` describe them, and `results` puts it all together."""

from dataclasses import dataclass, field
from itertools import accumulate

from hetopt.errors import BadInput


@dataclass(frozen=True, kw_only=True)
class Point:
    """One distribution. Each tuple has an entry per processor, in rank order; an idle one has 0 or "".

    An energy is None if it rests on a profile that has only times. What is expected of its runs changes with every
    report, so it does not count when two are compared.
    """

    time_s: float
    dynamic_energy_j: float | None
    total_energy_j: float | None
    shares: tuple[int, ...]
    settings: tuple[str, ...]
    estimated: bool
    """Some share is not a measured size."""
    times_s: tuple[float, ...]
    energies_j: tuple[float | None, ...]
    power_w: float | None = field(default=None, compare=False)
    """The busy processors' mean powers, plus the static power that counts. None if that is not known."""
    nodes: tuple[str, ...] | None = field(default=None, compare=False)
    """Those that get work, in the request's order. None if the request names no nodes."""
    expected_time_s: float | None = field(default=None, compare=False)
    """The mean time of the slowest rank. This and the next three are None where the scatter is not known."""
    expected_energy_j: float | None = field(default=None, compare=False)
    """The mean total energy."""
    time_band_s: tuple[float, float] | None = field(default=None, compare=False)
    """As many runs end before the first as after the second: 5%, or what the confidence leaves."""
    energy_band_j: tuple[float, float] | None = field(default=None, compare=False)

    @property
    def known_total_j(self) -> float:
        """The total energy of a point that is sure to have one, as are a front's and those of a goal about energy."""
        if self.total_energy_j is None:
            raise BadInput("the energy is unknown, since some profile has only times; state its power with --power")
        return self.total_energy_j

    @property
    def offsets(self) -> tuple[int, ...]:
        """Where each share starts in the workload."""
        return tuple(accumulate(self.shares[:-1], initial=0))


@dataclass(frozen=True, kw_only=True)
class Answer:
    """What fronts and plans have in common."""

    size: int
    planned_size: int
    """The smallest size from `size` up that a distribution adds up to. Times and energies are for this size."""
    processors: tuple[str, ...]
    modelled: bool = False
    """Some processor's energies come from a stated power, not from a meter."""
    proved: bool = True
    """False if a deadline or the memory limit ended the search first, or if it settled for a `gap`."""
    revision: int | None = None
    """The revision of the profiles, in answers from the daemon."""
    gap: float | None = None
    """If not proved, though no limit ended the search: it is within this fraction of the optimum."""
    confidence: float | None = None
    """If one was asked for: the fraction of runs in which the budgets are to hold."""
    advice: tuple[str, ...] = field(default=(), compare=False)
    """If asked for: what the user should know, such as that interpolating would do better. Not in the JSON form."""
    defaults: str = field(default="", compare=False)
    """The application's defaults that the daemon filled in, as options of a command. Not in the JSON form."""


@dataclass(frozen=True, kw_only=True)
class PlanFields(Point, Answer):
    """What a plan has beyond its point."""

    bound: float | None = None
    """If not proved: no distribution within the budgets has less of the goal's objective (s, J or J·s)."""
    chance: float | None = field(default=None, compare=False)
    """That all budgets hold in one run. None if there are none, or if the scatter is not known."""
    budget_time_s: float | None = field(default=None, compare=False)
    """The goal's budgets as plain numbers, with relative ones worked out. None where the goal has none."""
    budget_energy_j: float | None = field(default=None, compare=False)
    static_power_w: float = field(default=0.0, compare=False)
    """What the total energy counts beside the dynamic one. If idle nodes are released, it is that of the others."""
    longest_time_s: float | None = field(default=None, compare=False)
    """One run in a thousand takes longer. None if the scatter is not known."""
    learning: str = field(default="", compare=False)
    """Of a job that tunes itself: what it expects, or is trying. Not in the JSON form."""
