"""Learning for one application: takes in runs, and says when the profiles are worth a new revision."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, compress

from hetopt.accounting.readings import NodeReading
from hetopt.errors import NotFound
from hetopt.runs import RankResult, Run
from hetoptd.learning.bends import Curve, learned_profile
from hetoptd.learning.evidence import (
    Evidence,
    Observation,
    Sender,
    Term,
    by_channel,
    energy_evidence,
    expected,
    time_evidence,
)
from hetoptd.learning.factors import UNCHANGED
from hetoptd.learning.plausibility import Claim
from hetoptd.learning.predictions import Predictor
from hetoptd.learning.state import Policy, Quantity, State, Usage
from hetoptd.learning.tracker import AGREEING_RUNS, MAX_JUMP_VARIANCE, Verdict
from hetoptd.prediction.drawing import to_keep
from hetoptd.prediction.keeping import load_book
from hetoptd.profiles import Profiles


@dataclass
class Lesson:
    """What one run did."""

    taught: bool = False
    held: bool = False
    changed: bool = False
    """The profiles are no longer those that were last published."""
    notes: list[str] = field(default_factory=list)
    implausible_times: bool = False
    """Some time of the run was held as implausible, and nothing else should be learned from its times either."""
    bounded: bool = False
    """Its reporter's weight was bounded, since other reporters see otherwise."""

    def note(self, text: str, processors: Iterable[str]) -> None:
        """Add `text` with the first few processors in the place of {}, unless there are none."""
        if names := list(dict.fromkeys(processors)):
            self.notes.append(text.format(", ".join(names[:5]) + (" and others" if len(names) > 5 else "")))


class Learner:
    """Changes `state` as runs come in. `base` is the operator's last upload or rollback."""

    def __init__(self, base: Profiles, state: State, policy: Policy) -> None:
        self.state = state
        self._predictor = Predictor(base)
        self._policy = policy
        self._tolerance = math.log1p(policy.tolerance)
        self._limit = math.log(policy.plausible_factor)
        for quantity in state.quantities.values():
            quantity.gate.adopt(quantity.published, self._limit)

    def profiles(self) -> Profiles:
        measured = {
            name: learned_profile(self._predictor, name, self.state.time.factor(name), self.state.energy.factor(name))
            for name in self._predictor.profiles
        }
        return measured | to_keep(load_book(self.state.sketches)) if self.state.sketches else measured

    @property
    def measured(self) -> Collection[str]:
        """The processors that it learns. Any others are sketched."""
        return self._predictor.profiles.keys()

    def learn(
        self,
        run: Run,
        now: float,
        *,
        times: bool = True,
        windows: Iterable[NodeReading] | None = (),
        reporter: str = "",
    ) -> Lesson:
        """Learn from a whole run that did not fail.

        While its energy is awaited, pass None for `windows`; then come back with them, without `times`.
        """
        lesson, sender = Lesson(), Sender(reporter, now)
        if times:
            self._take("time", time_evidence(run, partial(self._expect, "time")), sender, lesson)
        if windows is not None:
            self._take("energy", energy_evidence(run, windows, self._expect_energy), sender, lesson)
        if times and (lesson.taught or not lesson.held):
            self._count(run, now, lesson)
        return lesson

    def decide(self, numbers: Collection[int], *, accept: bool) -> None:
        """Apply or forget these held moves. Raises `NotFound`, and changes nothing, unless all of them are held."""
        moves = {
            claim.number: (noun, channel, claim)
            for noun, quantity in self.state.quantities.items()
            for channel, claim in quantity.gate.moves()
        }
        if unknown := set(numbers) - moves.keys():
            raise NotFound(f"no move {min(unknown)} is held; hetopt learning show lists those that are")
        for noun, channel, claim in (moves[number] for number in sorted(set(numbers))):
            if accept:
                self._apply(noun, channel, claim)
            else:
                self.state.quantities[noun].gate.drop(channel, claim)

    def relearn_energy(
        self,
        processors: Iterable[str],
        history: Iterable[tuple[Run, Iterable[NodeReading]]],
        *,
        publish: bool = True,
        senders: Mapping[str, Sender] | None = None,
    ) -> bool:
        """Learn these processors' energies afresh, because a reading that they learned from has proved false.

        A filter cannot give one measurement back, so it starts again from the operator's profiles, and takes in the
        runs of `history`, oldest first. Processors that share a meter with these start again too. Return whether the
        profiles have changed, which they never do without `publish`. `senders` are the runs', by their ids.
        """
        energy, before = self.state.energy, dict(self.state.energy.published)
        lessons = [
            ((senders or {}).get(run.run_id, Sender()), energy_evidence(run, windows, self._expect_energy).observations)
            for run, windows in history
        ]
        doubted = energy.tracker.forget(processors, chain.from_iterable(observations for _, observations in lessons))
        for by_name in (energy.gate.claims, energy.reporters.voices):
            for channel in [channel for channel in by_name if not doubted.isdisjoint(channel.split("\n"))]:
                del by_name[channel]
        energy.published = {name: factor for name, factor in before.items() if name not in doubted}
        for sender, observations in lessons:
            wanted = (each for each in observations if each.terms[0].processor in doubted)
            plausible = [each for each in wanted if energy.gate.is_plausible(each, self._limit, None)]
            # These moves make one revision at most, so they are not rationed.
            self._track("energy", plausible, sender, Lesson(changed=True))
        moves = (energy.factor(name).distance(before.get(name, UNCHANGED)) for name in doubted)
        if publish and any(move > self._tolerance for move in moves):
            return True
        energy.published = before
        return False

    def _curve(self, noun: str, processor: str) -> Curve:
        return Curve(self._predictor, processor, "time_s" if noun == "time" else "energy_j")

    def _expect(self, noun: str, rank: RankResult) -> Term | None:
        curve = self._curve(noun, rank.processor)
        term = expected(self._predictor, curve.quantity, rank)
        if term is None or self._predictor.gap(rank.processor, rank.share, rank.setting) is None:
            return term
        lean = curve.correction(self.state.quantities[noun].factor(rank.processor), term.point)
        return replace(term, interpolated=True, lean=lean)

    def _expect_energy(self, rank: RankResult) -> Term | str | None:
        profile = self._predictor.profiles.get(rank.processor)
        if profile is not None and not profile.has_energies:
            return "a profile with only times learns no energy; upload one with energies"
        term = self._expect("energy", rank)
        if term is None or not self._predictor.profiles[rank.processor].modelled:
            return term
        time = self.state.time.factor(rank.processor)
        slower = math.exp(time.scale + self._curve("time", rank.processor).correction(time, term.point))
        return replace(term, expected=term.expected * slower)

    def _take(self, noun: str, evidence: Evidence, sender: Sender, lesson: Lesson) -> None:
        lesson.notes += [note for note in evidence.notes if note not in lesson.notes]
        self._track(noun, self._sift(noun, evidence.observations, sender, lesson), sender, lesson)

    def _sift(
        self, noun: str, observations: Sequence[Observation], sender: Sender, lesson: Lesson
    ) -> list[Observation]:
        """Return the plausible measurements. The others join claims, which this run may confirm."""
        quantity = self.state.quantities[noun]
        passed: list[Observation] = []
        held: list[str] = []
        confirmed: list[str] = []
        for channel, group in by_channel(observations).items():
            verdicts = [quantity.gate.is_plausible(each, self._limit, quantity.tracker) for each in group]
            plausible = list(compress(group, verdicts))
            others = [each for each, is_plausible in zip(group, verdicts, strict=True) if not is_plausible]
            passed += plausible
            claim = quantity.gate.hear(channel, plausible, others, sender, self.state.claims_made + 1)
            if claim is None:
                continue
            self.state.claims_made = max(self.state.claims_made, claim.number)
            if claim.is_confirmed(self._policy.confirming_reporters):
                self._apply(noun, channel, claim)
                lesson.taught = lesson.changed = True
                confirmed += channel.split("\n")
            else:
                lesson.held = True
                lesson.implausible_times |= noun == "time"
                held += channel.split("\n")
        lesson.note(f"the {noun} of {{}} is implausible, and is held until it is confirmed or accepted", held)
        lesson.note(f"independent reporters have confirmed the implausible {noun} of {{}}", confirmed)
        return passed

    def _apply(self, noun: str, channel: str, claim: Claim) -> None:
        quantity = self.state.quantities[noun]
        verdict = quantity.tracker.move_to(claim.observations, only_point=claim.only_point is not None)
        quantity.gate.accept(channel, claim)
        # Where the reporters stood before the move says nothing of where they stand now.
        quantity.reporters.voices.pop(channel, None)
        quantity.publish(claim.observations[0], self._tolerance)
        self._add_points(noun, [verdict], Lesson(changed=True))
        if noun == "time":
            self._doubt_energies([verdict])

    def _track(self, noun: str, observations: Sequence[Observation], sender: Sender, lesson: Lesson) -> None:
        """Give plausible measurements to the tracker, as far as their reporter's weight goes."""
        quantity, memory_s = self.state.quantities[noun], self._policy.reporter_memory_s
        verdicts: list[Verdict] = []
        bounded: list[str] = []
        for channel, group in by_channel(observations).items():
            weighed = quantity.reporters.weigh(channel, group, sender, quantity.tracker, memory_s)
            if weighed.only_points:
                verdicts.append(quantity.tracker.learn_points(weighed.observations))
            else:
                verdicts += quantity.tracker.learn(weighed.observations)
            if weighed.bounded:
                bounded += channel.split("\n")
        held = [term.processor for each in verdicts if each.held for term in each.observations[0].terms]
        lesson.note(f"the {noun} of {{}} differs from other reporters', so its weight is bounded", bounded)
        lesson.note(f"the {noun} of {{}} is held back until {AGREEING_RUNS} runs agree", held)
        lesson.held |= bool(held)
        lesson.bounded |= bool(bounded)
        lesson.taught |= any(not verdict.held for verdict in verdicts)
        ripe = [verdict for verdict in verdicts if not verdict.held and verdict.runs >= AGREEING_RUNS]
        self._publish(quantity, [observation for verdict in ripe for observation in verdict.observations], lesson)
        self._add_points(noun, ripe, lesson)
        if noun == "time":
            self._doubt_energies(verdicts)

    def _doubt_energies(self, verdicts_on_times: Iterable[Verdict]) -> None:
        """Whatever changed a processor's speed has probably changed its energy too."""
        for verdict in verdicts_on_times:
            name = verdict.observations[0].terms[0].processor
            if verdict.jump and not self._predictor.profiles[name].modelled:
                self.state.energy.tracker.scales.widen(name, min(verdict.jump**2, MAX_JUMP_VARIANCE))

    def _publish(self, quantity: Quantity, observations: Sequence[Observation], lesson: Lesson) -> None:
        moves = [quantity.move(observation, self._tolerance) for observation in observations]
        if any(moves) and self._may_publish(max(moves), lesson):
            lesson.changed = True
            for observation in compress(observations, moves):
                quantity.publish(observation, self._tolerance)

    def _add_points(self, noun: str, verdicts: Iterable[Verdict], lesson: Lesson) -> None:
        quantity = self.state.quantities[noun]
        for name in dict.fromkeys(verdict.observations[0].terms[0].processor for verdict in verdicts):
            factor, move = quantity.with_bends(self._curve(noun, name), self._tolerance)
            if move > self._tolerance and self._may_publish(move, lesson):
                quantity.published[name] = factor
                lesson.changed = True

    def _may_publish(self, move: float, lesson: Lesson) -> bool:
        return lesson.changed or self.state.ration.take(move, self.state.runs)

    def _count(self, run: Run, now: float, lesson: Lesson) -> None:
        """Note who was used, and age the processors and the points that plans have come to avoid."""
        state, period = self.state, self._policy.stale_after_runs
        state.runs += 1
        for name in dict.fromkeys(rank.processor for rank in run.ranks if rank.share):
            state.usage[name] = Usage(state.runs, now, state.usage.get(name, Usage()).runs + 1)
        for name, usage in state.usage.items():
            unused = state.runs - usage.last_run
            if (unused or usage.runs) % period == 0:
                for quantity in (state.time, state.energy):
                    aged = quantity.aged(name, self._tolerance, scale_too=unused > 0)
                    # While the processor is in use only single points age, which is a small matter.
                    if aged != quantity.factor(name) and (unused or self._may_publish(0.0, lesson)):
                        quantity.published[name] = aged
                        lesson.changed = True
