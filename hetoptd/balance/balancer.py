"""The Balancer: a split that gets better with every step of a program."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hetopt.errors import BadInput
from hetopt.goal import Goal
from hetopt.learn import Learn, SettingsLike, SharesLike
from hetopt.options import EVERY_OTHER, Options, PowersLike
from hetopt.request import ProcessorsLike, names_of, parse_processors, real_number, size_of, whole_number
from hetopt.results import Plan
from hetoptd.balance.current_split import CurrentSplit
from hetoptd.balance.moving import MoveCost
from hetoptd.balance.observed import checked_figures, checked_shares, per_rank
from hetoptd.balance.rank_controls import ControlsLike, RankControls
from hetoptd.balance.steady_steps import STEPS_AT_ONCE, SteadySteps
from hetoptd.planning.problem import Problem
from hetoptd.planning.sources import ProfilesLike, profiles_from
from hetoptd.prediction.drawing import to_keep
from hetoptd.prediction.keeping import dump_book, load_book
from hetoptd.prediction.sketchbook import Sightings, Sketchbook
from hetoptd.profiles import Profile
from hetoptd.profiles.model import Floats, Ints
from hetoptd.tuning.explorer import Explorer, check_request
from hetoptd.tuning.learning_file import LearningFile
from hetoptd.tuning.trials import may_try_within, trial_on

if TYPE_CHECKING:
    from hetopt.rpc.client import Client

_STEPS_UNTIL_STEADY = 8


class Balancer:
    """Splits `size` over `processors`, a rank for each, and learns from each step's times.

        balancer = hetoptd.Balancer(size, ["cpu", "gpu"], max_shares={"gpu": 4096})
        for _ in range(steps):
            plan = balancer.plan()
            balancer.observe(run_one_step(plan.shares))

    Each rank is learned by itself, also where names repeat. The goal, and the keywords from `step` to `scatter`, are
    those of `hetoptd.plan`. `max_shares` bounds a processor's share, and `settings` lists those that a goal about
    energy is to try. The first `warmup` steps are ignored, and so are `settling` steps after each change of shares.

    Work moves only if the gain, over `horizon` steps, pays for `move_cost_s` and `unit_move_cost_s` for each unit that
    changes its rank. It starts from `profiles` or from the daemon's `app`; neither a file nor an app need exist yet.
    With `controls`, such as `{"gpu": hetopt.controls.open_controls(...)}`, `plan` also applies those ranks' settings.
    """

    _book: Sketchbook
    _explorer: Explorer
    _current: CurrentSplit
    _last: Plan
    """What `plan` returned last: the current split, or a trial."""
    _last_columns: tuple[Ints, Ints]
    """The shares and the settings of `_last`, as arrays."""
    _has_learned: bool
    """The sketchbook has learned something since `_last` was chosen."""
    _steady: SteadySteps | None
    _expected_steps: int
    """How many steps have gone as predicted since the last outlier, or the last move to extrapolated shares."""

    def __init__(
        self,
        size: int,
        processors: ProcessorsLike,
        goal: Goal | None = None,
        *,
        step: int = 1,
        min_share: int = 0,
        static_power_w: float | None = None,
        power: PowersLike | None = None,
        confidence: float | str | None = None,
        scatter: float | str | None = None,
        max_shares: SharesLike | None = None,
        settings: SettingsLike | None = None,
        warmup: int = 0,
        settling: int = 0,
        move_cost_s: float = 0.0,
        unit_move_cost_s: float = 0.0,
        horizon: float = 100,
        profiles: ProfilesLike = None,
        app: str | None = None,
        client: "Client | None" = None,
        controls: ControlsLike | None = None,
    ) -> None:
        if not isinstance(goal, Goal | None):
            raise BadInput(f'the goal is a {type(goal).__name__}; give one like hetopt.Goal(max_slowdown="5%")')
        if profiles is not None and app is not None:
            raise BadInput("a Balancer starts from profiles= or from app=; give one of the two")
        options = Options.of(
            step=step,
            min_share=min_share,
            static_power_w=static_power_w,
            power=power,
            confidence=confidence,
            scatter=scatter,
        )
        asked = Problem({}, size_of(size), parse_processors(processors), options)
        learn = Learn.of(max_shares, settings)
        check_request(asked, learn)
        self.size = asked.size
        self.processors = tuple(names_of(asked.processors))
        self._goal, self._client = goal or Goal(), client
        self._cost = MoveCost(*map(real_number, (move_cost_s, unit_move_cost_s, horizon)))
        self._to_ignore, self._settling = whole_number(warmup), whole_number(settling)
        self._shares_before: list[int] | None = None
        self._problem, self._learn = _rank_by_rank(asked, learn, self.processors)

        self._controls = None if controls is None else RankControls(controls, self.processors)
        known = self._stored_book(profiles, app)
        self._begin(known.copied(dict(zip(dict(self._problem.processors), self.processors, strict=True))))

    def plan(self) -> Plan:
        """The split for the next step. It is the same object for as long as no work or setting is to change.

        Its times are predictions from when it was made, and NaN until a processor has run.
        """
        if self._has_learned:
            before = self._current.plan
            self._current.review(after_trial=self._last is not before)
            if self._current.plan is not before and self._current.is_extrapolated:
                self._expected_steps = 0
            self._choose_next()
        if self._controls:
            self._controls.apply(self._last.settings)
        return self._last

    def close(self) -> None:
        """Restore the settings that `controls` have applied. `with` does this too."""
        if self._controls:
            self._controls.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def observe(
        self,
        times_s: Iterable[float | None],
        energies_j: Iterable[float | None] | None = None,
        *,
        shares: Iterable[int] | None = None,
        settings: Iterable[str] | None = None,
    ) -> None:
        """Take in one step: each rank's time without any waiting, and its dynamic energy. An idle rank's are ignored.

        The step ran on the last plan that was asked for, unless `shares` and `settings` say otherwise.
        """
        ran, places = self._last_columns
        if shares is not None:
            ran = checked_shares(shares, len(ran))
        if settings is not None:
            places = self._book.places_of(per_rank("settings", settings, len(ran)))
        measured = checked_figures(times_s, energies_j, ran)
        if self._goal.needs_energies:
            lacks_energy = (ran > 0) & ~(self._explorer.has_energies() | (measured[1] > 0))
            if lacks_energy.any():
                raise BadInput(
                    f"the goal needs energies, and rank {lacks_energy.argmax()} has none; give energies_j, or state the"
                    " watts with power="
                )
        lacked_settings = self._controls and settings is None and self._controls.in_force != self._last.settings
        if self._is_ignored(ran) or lacked_settings:
            return
        is_as_planned = all(map(np.array_equal, (ran, places), self._last_columns))
        if self._steady is not None and is_as_planned and self._steady.takes(measured):
            if self._steady.count == STEPS_AT_ONCE:
                self._flush_steady_steps()
            return
        self._flush_steady_steps()
        self._learn_from(ran, places, measured, 1)

    def profiles(self) -> dict[str, Profile]:
        """What has been learned, for `hetoptd.plan`. Of ranks with one name, the one of middle speed stands for all."""
        return to_keep(self._by_name())

    def save(self, path: str | os.PathLike[str] | None = None, *, app: str | None = None) -> None:
        """Keep the profiles in a file, or upload them as `app`. Those of other processors stay as they are there."""
        if (path is None) == (app is None):
            raise BadInput("save() needs a path or app=; give one of the two")
        if not (profiles := self.profiles()):
            raise BadInput("nothing has been learned yet; observe a step before saving")
        if path is not None:
            with LearningFile(path).changing() as book:
                book.adopt(self._by_name())
        elif app is not None:
            from hetoptd.balance.apps import upload

            upload(self._client, app, profiles)

    def state_dict(self) -> dict[str, Any]:
        """Everything that it has learned, and its current split, as plain JSON values for a checkpoint."""
        self._flush_steady_steps()
        split = {"shares": list(self._current.plan.shares), "settings": list(self._current.plan.settings)}
        return {"processors": list(self.processors), **split, "book": dump_book(self._book)}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Go on from a checkpoint of a Balancer with the same processors."""
        if not isinstance(state, Mapping) or not {"processors", "shares", "settings", "book"} <= state.keys():
            raise BadInput("this is not a Balancer's state; give what state_dict() returned")
        if tuple(state["processors"]) != self.processors:
            raise BadInput("the state is of other processors; start from profiles that save() wrote instead")
        count = len(self.processors)
        shares, settings = checked_shares(state["shares"], count), per_rank("settings", state["settings"], count)
        self._begin(load_book(state["book"]), shares, settings)

    def _is_ignored(self, shares: Ints) -> bool:
        """Count a step, and say whether it is one of warming up or of settling."""
        before, self._shares_before = self._shares_before, shares.tolist()
        if before not in (None, self._shares_before):
            self._to_ignore = max(self._to_ignore, self._settling)
        if self._to_ignore <= 0:
            return False
        self._to_ignore -= 1
        return True

    def _learn_from(self, shares: Ints, settings: Ints, measured: Floats, steps: int) -> None:
        seen = Sightings(self._explorer.rows, shares, settings, *measured)
        held = self._book.observe(seen, int(shares.sum()), float(np.nansum(measured[1])), steps)
        self._expected_steps = 0 if len(held) else self._expected_steps + steps
        self._has_learned = True

    def _flush_steady_steps(self) -> None:
        steady, self._steady = self._steady, None
        if steady is not None and steady.count:
            self._learn_from(*self._last_columns, steady.means, steady.count)

    def _stored_book(self, profiles: ProfilesLike, app: str | None) -> Sketchbook:
        if isinstance(profiles, str | os.PathLike):
            return LearningFile(profiles).read()
        book = Sketchbook()
        if app is not None:
            from hetoptd.balance.apps import download

            profiles = download(self._client, app)
        if profiles is not None:
            book.build_on(profiles_from(profiles, stacklevel=3))
        return book

    def _begin(self, book: Sketchbook, shares: Ints | None = None, settings: Iterable[str] = ()) -> None:
        """Start anew from `book`, and from the split of `shares` and `settings` if that is given and still allowed."""
        explorer, plan = Explorer(book, self._problem, self._goal, self._learn), None
        if shares is not None and shares.sum() == self.size:
            is_allowed = (shares <= explorer.largest_shares()[0]) & (shares >= (self._problem.options.min_share or 0))
            plan = explorer.costed(shares, list(settings)) if is_allowed.all() else None
        self._current = CurrentSplit(explorer, self._cost, self.processors, plan)
        self._book, self._explorer, self._steady, self._expected_steps = book, explorer, None, 0
        self._choose_next()

    def _choose_next(self) -> Plan:
        current = self._current
        if trial := trial_on(self._explorer, current.plan):
            self._last = replace(trial, processors=self.processors)
            self._last_columns = np.array(trial.shares, dtype=np.int64), self._book.places_of(trial.settings)
        else:
            self._last, self._last_columns = current.plan, (current.shares, current.settings)
            if self._expected_steps >= _STEPS_UNTIL_STEADY and not may_try_within(self._explorer, STEPS_AT_ONCE):
                self._steady = SteadySteps(current.predicted, self._book.figures["noise"][self._explorer.rows])
        self._has_learned = False
        return self._last

    def _by_name(self) -> Sketchbook:
        self._flush_steady_steps()
        ranks: dict[str, list[int]] = {}
        for rank in self._book.is_known[self._explorer.rows].nonzero()[0].tolist():
            ranks.setdefault(self.processors[rank], []).append(rank)
        count = len(self.processors)
        times_s = self._explorer.predict(np.full(count, max(self.size // count, 1)), self._last_columns[1])[0]
        middles = {name: sorted(own, key=times_s.item)[len(own) // 2] for name, own in ranks.items()}
        return self._book.copied({name: self._explorer.names[rank] for name, rank in middles.items()})


def _rank_by_rank(problem: Problem, learn: Learn, names: tuple[str, ...]) -> tuple[Problem, Learn]:
    """The problem and its limits with each rank as a kind of its own. No real processor's name has a comma."""
    own = names if len(set(names)) == len(names) else [f"{name}, rank {rank}" for rank, name in enumerate(names)]

    def by_rank(values: Mapping[str, Any]) -> dict[str, Any]:
        named = {new: values[name] for new, name in zip(own, names, strict=True) if name in values}
        return named | {name: value for name, value in values.items() if name == EVERY_OTHER}

    power = problem.options.power and tuple(by_rank(dict(problem.options.power)).items())
    problem = replace(
        problem, processors=tuple((name, 1) for name in own), options=replace(problem.options, power=power)
    )
    return problem, Learn(by_rank(learn.max_shares), by_rank(learn.settings))
