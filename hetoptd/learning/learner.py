"""Learning for one application: takes in runs, and says when the profiles are worth a new revision."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial

from hetopt.runs import RankResult, Run
from hetoptd.learning.evidence import (
    Evidence,
    Term,
    energy_evidence,
    expect_energy,
    expect_time,
    time_evidence,
)
from hetoptd.learning.factors import rescale
from hetoptd.learning.predictions import Predictor
from hetoptd.learning.state import Policy, Quantity, State, Usage
from hetoptd.learning.tracker import AGREEING_RUNS, MAX_JUMP_VARIANCE, Verdict
from hetoptd.learning.windows import Window
from hetoptd.profiles import Profiles


@dataclass
class Lesson:
    """What one run did."""

    taught: bool = False
    held: bool = False
    changed: bool = False
    """The profiles are no longer those that were last published."""
    notes: list[str] = field(default_factory=list)


class Learner:
    """Changes `state` as runs come in. `base` is the operator's last upload or rollback."""

    def __init__(self, base: Profiles, state: State, policy: Policy) -> None:
        self.state = state
        self._predictor = Predictor(base)
        self._policy = policy

    def profiles(self) -> Profiles:
        return {
            name: rescale(profile, self.state.time.factor(name), self.state.energy.factor(name))
            for name, profile in self._predictor.profiles.items()
        }

    def learn(
        self,
        run: Run,
        now: float,
        *,
        times: bool = True,
        windows: Iterable[Window] | None = (),
    ) -> Lesson:
        """Learn from a whole run that did not fail.

        While its energy is awaited, pass None for `windows`; then come back with them, without `times`.
        """
        lesson = Lesson()
        if times:
            evidence = time_evidence(run, partial(expect_time, self._predictor))
            for verdict in self._take(self.state.time, "time", evidence, lesson):
                name = verdict.observations[0].terms[0].processor
                if verdict.jump and not self._predictor.profiles[name].modelled:
                    # Whatever changed its speed has probably changed its energy too.
                    self.state.energy.tracker.scales.widen(name, min(verdict.jump**2, MAX_JUMP_VARIANCE))
        if windows is not None:
            self._take(self.state.energy, "energy", energy_evidence(run, windows, self._expect_energy), lesson)
        if times and (lesson.taught or not lesson.held):
            self._count(run, now, lesson)
        return lesson

    def _expect_energy(self, rank: RankResult) -> Term | None:
        term = expect_energy(self._predictor, rank)
        if term is None or not self._predictor.profiles[rank.processor].modelled:
            return term
        return replace(term, expected=term.expected * self.state.time.factor(rank.processor).at(term.point))

    def _take(self, quantity: Quantity, noun: str, evidence: Evidence, lesson: Lesson) -> list[Verdict]:
        verdicts = quantity.tracker.learn(evidence.observations)
        lesson.notes += [note for note in evidence.notes if note not in lesson.notes]
        held = {term.processor: None for each in verdicts if each.held for term in each.observations[0].terms}
        if held:
            lesson.held = True
            names = ", ".join(list(held)[:5]) + (" and others" if len(held) > 5 else "")
            lesson.notes.append(f"the {noun} of {names} is held back until {AGREEING_RUNS} runs agree")
        for verdict in verdicts:
            lesson.taught |= not verdict.held
            if not verdict.held and verdict.runs >= AGREEING_RUNS:
                for observation in verdict.observations:
                    lesson.changed |= quantity.publish_if_moved(observation, math.log1p(self._policy.tolerance))
        return verdicts

    def _count(self, run: Run, now: float, lesson: Lesson) -> None:
        """Note who was used, and age the factors of the others.

        Only the published factor ages. The estimate stays, so one run that finds the processor still slow restores it.
        """
        state = self.state
        state.runs += 1
        for name in dict.fromkeys(rank.processor for rank in run.ranks if rank.share):
            state.usage[name] = Usage(state.runs, now, state.usage.get(name, Usage()).runs + 1)
        for name, usage in state.usage.items():
            if (unused := state.runs - usage.last_run) and unused % self._policy.stale_after_runs == 0:
                for quantity in (state.time, state.energy):
                    aged = quantity.factor(name).aged(math.log1p(self._policy.tolerance))
                    if aged != quantity.factor(name):
                        quantity.published[name] = aged
                        lesson.changed = True
