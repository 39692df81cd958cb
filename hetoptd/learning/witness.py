"""Between the learner and the predictor: what the one knows for the other, and one run for both."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hetopt.accounting.times import working_time_s
from hetopt.runs import MAX_QUANTITY, RankRecord, RankResult, Run
from hetoptd.learning.evidence import parse_point
from hetoptd.learning.learner import Lesson
from hetoptd.learning.predictions import Predictor as Interpolator
from hetoptd.learning.state import PROOF, Quantity, State
from hetoptd.learning.tracker import AGREEING_RUNS
from hetoptd.prediction.devices import Device, Place
from hetoptd.prediction.observing import Sighting, Timed
from hetoptd.prediction.predictor import History, Predictor
from hetoptd.profiles import Profiles

# When one run moves a factor by this much, the runs that led up to it showed a shift and not noise.
_JUMP = math.log(1.08)
_FAR_OFF = math.log(2)
# Past these times its prediction, one rank has a wrong unit or a hung node, which no margin should allow for.
_FASTEST, _SLOWEST = 0.2, 20


def place_of(rank: RankResult) -> Place | None:
    return (rank.node, rank.slot) if rank.node and rank.slot is not None else None


def history_of(state: State, devices: Mapping[Place, Device]) -> History:
    """Published profiles lag behind the estimates, and ageing makes them look better on purpose. It undoes both."""

    def lag(quantity: Quantity, name: str) -> float:
        return quantity.tracker.scales.mean(name) - quantity.factor(name).scale

    names = state.time.tracker.scales.means.keys() | state.energy.tracker.scales.means.keys()
    aged: dict[tuple[str, str], dict[int, float]] = defaultdict(dict)
    for name, corrections in state.time.tracker.corrections.items():
        published = state.time.factor(name)
        for point, correction in corrections.items():
            if correction.idle_periods > 1 and correction.mean > PROOF * math.sqrt(correction.variance):
                size, setting = parse_point(point)
                aged[name, setting][size] = correction.mean - math.log(published.at(point)) + published.scale
    lags = {name: (lag(state.time, name), lag(state.energy, name)) for name in names}
    return History(state.experience, lags, dict(aged), devices)


def on_their_devices(ranks: tuple[RankRecord, ...], history: History) -> tuple[RankRecord, ...]:
    """The predictions, with each device's factor."""
    variants = history.variants((rank.processor, place_of(rank)) for rank in ranks)
    return tuple(
        replace(
            rank,
            predicted_time_s=rank.predicted_time_s and rank.predicted_time_s * variant.factor,
            predicted_energy_j=rank.predicted_energy_j and rank.predicted_energy_j * variant.factor,
        )
        if variant.steps
        else rank
        for rank, variant in zip(ranks, variants, strict=True)
    )


class Witness:
    """Sees a run before the learner does, so that one slow device is not taken for its whole kind.

    `profiles` are the published ones. Without `times`, the run has come back only for its energy.
    """

    def __init__(
        self, run: Run, profiles: Profiles, state: State, devices: Mapping[Place, Device], *, times: bool
    ) -> None:
        self._state = state
        self._before = [dict(quantity.tracker.scales.means) for quantity in (state.time, state.energy)]
        history, interpolator = history_of(state, devices), Interpolator(profiles)
        timed: dict[int, Timed] = {}
        self._predicted_j: float | None = 0.0
        variants = history.variants((rank.processor, place_of(rank)) for rank in run.ranks)
        for rank, variant in zip(run.ranks, variants, strict=True):
            predicted = interpolator.predict(rank.processor, rank.share, rank.setting)
            if predicted is None or predicted.energy_j is None or self._predicted_j is None:
                self._predicted_j = None
            else:
                lags = history.lags.get(rank.processor, (0.0, 0.0))
                lag = lags[0] if rank.share and profiles[rank.processor].modelled else lags[1]
                self._predicted_j += predicted.energy_j * variant.factor * math.exp(lag)
            time_s = working_time_s(rank, run.independent_ranks)
            if times and predicted and time_s and _FASTEST * predicted.time_s < time_s < _SLOWEST * predicted.time_s:
                timed[rank.rank] = Timed(
                    rank.processor, rank.share, rank.setting, place_of(rank), time_s, predicted.time_s
                )
        self._sighting = Sighting(list(timed.values()), Predictor(profiles, history))
        factors = {rank.rank: variant.factor for rank, variant in zip(run.ranks, variants, strict=True)}
        factors |= zip(timed, self._sighting.factors, strict=True)
        self.run = replace(run, ranks=tuple(_on_a_typical_device(rank, factors[rank.rank]) for rank in run.ranks))
        """As it would have gone on typical devices."""

    def conclude(self, lesson: Lesson, measured_energy_j: float | None) -> dict[Place, Device]:
        """After the learner's turn: note the run's scatter in the state, and return its devices as they now are."""
        # One rank far off is an accident, which is just what the tails are for. A whole kind is a wrong report.
        if lesson.implausible_times and self._sighting.furthest_kind > _FAR_OFF:
            return {}
        state, experience = self._state, self._state.experience
        time_jumped, energy_jumped = (
            any(abs(mean - before.get(name, 0.0)) > _JUMP for name, mean in quantity.tracker.scales.means.items())
            for quantity, before in zip((state.time, state.energy), self._before, strict=True)
        )
        if lesson.bounded:  # or else one reporter could widen everybody's margins
            return self._sighting.devices
        self._sighting.teach(experience, is_usual=not (lesson.held or time_jumped))
        if measured_energy_j and self._predicted_j:
            residual = np.log([measured_energy_j]) - math.log(self._predicted_j)
            experience.energy.add(residual[abs(residual) <= _FAR_OFF])
        for tail in [experience.any_device, experience.known_device] * time_jumped + [
            experience.energy
        ] * energy_jumped:
            tail.forget_last(AGREEING_RUNS)
        return self._sighting.devices


def _on_a_typical_device(rank: RankResult, factor: float) -> RankResult:
    if factor == 1:
        return rank
    time_s, wall_time_s, energy_j = (
        value and min(value / factor, MAX_QUANTITY) for value in (rank.time_s, rank.wall_time_s, rank.energy_j)
    )
    return replace(rank, time_s=time_s, wall_time_s=wall_time_s, energy_j=energy_j)
