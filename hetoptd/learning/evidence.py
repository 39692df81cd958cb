"""Which of a run's measurements may teach, each beside what the operator's profile says of it."""

import math
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from hetopt.accounting.readings import NodeReading, why_unusable
from hetopt.accounting.times import working_time_s
from hetopt.runs import RankResult, Run
from hetoptd.learning.predictions import Predictor

# A measurement further than this from the profile is a wrong unit or a wrong clock, however often it comes.
MAX_RATIO = 1e6
# Below this part of a node's reading, what is left after subtracting is mostly the meter's own error.
MIN_DYNAMIC_PART = 0.05


def point_key(size: int, setting: str) -> str:
    return f"{size} {setting}"


def parse_point(key: str) -> tuple[int, str]:
    size, _, setting = key.partition(" ")
    return int(size), setting


@dataclass(frozen=True)
class Term:
    """What the profile says of the ranks that ran one point."""

    processor: str
    point: str
    expected: float
    doubt: float = 0.0
    interpolated: bool = False
    lean: float = 0.0
    """For an interpolated share, the logarithm of the correction that its neighbours' suggest."""


@dataclass(frozen=True)
class Observation:
    """One measurement of the sum of `terms`."""

    terms: tuple[Term, ...]
    measured: float
    count: int = 1
    """The ranks whose median it is."""

    @property
    def level(self) -> float:
        """The logarithm of the measurement over what the operator's profiles say."""
        return math.log(self.measured / sum(term.expected for term in self.terms))

    @property
    def points(self) -> frozenset[tuple[str, str]]:
        return frozenset((term.processor, term.point) for term in self.terms)

    @property
    def channel(self) -> str:
        """Its processors, a line each. Measurements of the same processors are one series."""
        return "\n".join(sorted({term.processor for term in self.terms}))


def by_channel(observations: Iterable[Observation]) -> dict[str, list[Observation]]:
    groups = defaultdict(list)
    for observation in observations:
        groups[observation.channel].append(observation)
    return groups


def middle_of(observations: Sequence[Observation]) -> Observation:
    """That of the median rank, by level."""
    ordered = [each for each in sorted(observations, key=lambda each: each.level) for _ in range(each.count)]
    return ordered[len(ordered) // 2]


@dataclass(frozen=True)
class Sender:
    """Who reported a run, and at which Unix time."""

    name: str = ""
    time: float = 0.0

    @property
    def is_identified(self) -> bool:
        """A caller without a credential may be any of the others."""
        return self.name not in ("", "local", "anonymous")


@dataclass
class Evidence:
    observations: list[Observation] = field(default_factory=list)
    notes: dict[str, None] = field(default_factory=dict)
    """Why something teaches nothing, each reason once."""

    def add(self, terms: Iterable[Term], measured: float, count: int = 1) -> None:
        observation = Observation(tuple(terms), measured, count)
        total = sum(term.expected for term in observation.terms)
        if total / MAX_RATIO < measured < total * MAX_RATIO:
            self.observations.append(observation)
        else:
            self.notes["a measurement is over a million times its profile's value, or under a millionth"] = None


# The term for a rank; None if its share is outside its profile; or some other reason for which there is no term.
Expect = Callable[[RankResult], Term | str | None]


def expected(predictor: Predictor, quantity: Literal["time_s", "energy_j"], rank: RankResult) -> Term | None:
    predicted = predictor.predict(rank.processor, rank.share, rank.setting)
    if predicted is None or (value := getattr(predicted, quantity)) is None:
        return None
    return Term(rank.processor, point_key(rank.share, rank.setting), value, predicted.doubt)


def time_evidence(run: Run, expect: Expect) -> Evidence:
    evidence = Evidence()
    times_s = []
    for rank in _busy(run.ranks):
        time_s = working_time_s(rank, run.independent_ranks)
        if time_s is None and rank.wall_time_s is not None:
            evidence.notes["wall time teaches nothing unless the ranks are declared independent"] = None
        times_s.append((rank, time_s))
    _add_ranks(evidence, times_s, expect)
    return evidence


def energy_evidence(run: Run, windows: Iterable[NodeReading], expect: Expect) -> Evidence:
    """The ranks' own energies, and what each window leaves for the ranks that have none."""
    evidence = Evidence()
    evidence.notes = {reason: None for node in run.nodes if node.energy_j and (reason := why_unusable(node))}
    _add_ranks(evidence, [(rank, rank.energy_j) for rank in _busy(run.ranks)], expect)
    for window in windows:
        terms = [_term(evidence, rank, expect) for rank in _busy(window.ranks) if not rank.energy_j]
        if not terms or None in terms:
            continue
        rest_j = window.dynamic_j - sum(rank.energy_j or 0.0 for rank in window.ranks)
        if rest_j < MIN_DYNAMIC_PART * window.reading_j:
            evidence.notes["too little of a node's energy is left above its static power"] = None
            continue
        merged: dict[tuple[str, str], Term] = {}
        for term in filter(None, terms):
            alike = merged.get((term.processor, term.point))
            merged[term.processor, term.point] = (
                replace(term, expected=term.expected + alike.expected) if alike else term
            )
        evidence.add((term for term in merged.values() if term.expected), rest_j)
    return evidence


def _busy(ranks: Iterable[RankResult]) -> Iterable[RankResult]:
    return (rank for rank in ranks if rank.share)


def _term(evidence: Evidence, rank: RankResult, expect: Expect) -> Term | None:
    term = expect(rank)
    if isinstance(term, Term):
        return term
    evidence.notes[term or "a share or setting is outside its profile; measure the profile there"] = None
    return None


def _add_ranks(evidence: Evidence, values: Iterable[tuple[RankResult, float | None]], expect: Expect) -> None:
    """Ranks that ran the same point count as one, by their median, so that one straggler speaks for no others."""
    by_term = defaultdict(list)
    for rank, value in values:
        if value and (term := _term(evidence, rank, expect)):
            by_term[term].append(value)
    for term, measured in by_term.items():
        evidence.add([term], statistics.median(measured), len(measured))
