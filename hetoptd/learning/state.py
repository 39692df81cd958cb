"""All that is known of an application beyond the operator's profiles, and its stored form."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from pydantic import TypeAdapter

from hetopt.runs import ProcessorLearning
from hetoptd.learning.evidence import Observation
from hetoptd.learning.factors import UNCHANGED, Factor
from hetoptd.learning.tracker import Tracker

# In standard deviations. Leaving the operator's own measurements takes more proof than refining a learned factor.
PROOF_TO_LEAVE = 3.5
PROOF_TO_REFINE = 1.5


@dataclass(frozen=True)
class Policy:
    tolerance: float = 0.02
    """A prediction must move by more than this fraction to be worth a revision."""
    stale_after_runs: int = 50


@dataclass
class Quantity:
    """Time or energy: the running estimates, and the factors that were last published."""

    tracker: Tracker = field(default_factory=Tracker)
    published: dict[str, Factor] = field(default_factory=dict)

    def factor(self, processor: str) -> Factor:
        return self.published.get(processor, UNCHANGED)

    def publish_if_moved(self, observation: Observation, tolerance: float) -> bool:
        weights = self.tracker.weights(observation)
        estimates = {name: self._estimate(name, tolerance) for name in self.tracker.scales.linked(weights)}
        before = sum(term.expected * self.factor(term.processor).at(term.point) for term in observation.terms)
        after = sum(term.expected * estimates[term.processor].at(term.point) for term in observation.terms)
        proof = PROOF_TO_REFINE if any(name in self.published for name in weights) else PROOF_TO_LEAVE
        if abs(math.log(after / before)) <= max(tolerance, proof * math.sqrt(self.tracker.scales.variance(weights))):
            return False
        self.published.update(estimates)
        return True

    def _estimate(self, processor: str, tolerance: float) -> Factor:
        """Only corrections beyond doubt, so that noise does not roughen the profile. One that is in stays in."""
        points = {
            point: correction.mean
            for point, correction in self.tracker.corrections.get(processor, {}).items()
            if point in self.factor(processor).points
            or abs(correction.mean) > max(tolerance, PROOF_TO_LEAVE * math.sqrt(correction.variance))
        }
        return Factor(self.tracker.scales.mean(processor), points)


@dataclass
class Usage:
    last_run: int = 0
    last_used_at: float = 0.0
    runs: int = 0


@dataclass
class State:
    """Stored as JSON under these field names, and those of the classes inside. A new field needs a default."""

    time: Quantity = field(default_factory=Quantity)
    energy: Quantity = field(default_factory=Quantity)
    runs: int = 0
    usage: dict[str, Usage] = field(default_factory=dict)


_FORM = TypeAdapter(State)


def dump_state(state: State) -> bytes:
    return _FORM.dump_json(state)


def load_state(stored: bytes | None) -> State:
    return State() if stored is None else _FORM.validate_json(stored)


def describe(state: State, processors: Iterable[str], policy: Policy) -> tuple[ProcessorLearning, ...]:
    held_times, held_energies = state.time.tracker.held_back(), state.energy.tracker.held_back()
    described = []
    for name in processors:
        time, energy, usage = state.time.factor(name), state.energy.factor(name), state.usage.get(name)
        described.append(
            ProcessorLearning(
                processor=name,
                time_factor=math.exp(time.scale),
                energy_factor=math.exp(energy.scale),
                corrected_points=len(time.points.keys() | energy.points.keys()),
                runs=usage.runs if usage else 0,
                held_back=max(held_times.get(name, 0), held_energies.get(name, 0)),
                stale=usage is not None and state.runs - usage.last_run >= policy.stale_after_runs,
                last_used_at=usage.last_used_at if usage else None,
            )
        )
    return tuple(described)
