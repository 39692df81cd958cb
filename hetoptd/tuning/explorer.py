"""The next run of a job that tunes itself: the solver's plan on what a sketchbook knows so far.

While some processor has never run, the split is even. After that no processor gets more than twice what it has run,
unless the size needs it. A budget that seems out of reach does not refuse the run, or else nothing more would be
learned; the plan comes as close as it can, and says so. `trials` then changes a plan in order to learn something.
"""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hetopt.accounting.budgets import Budgets, with_budgets
from hetopt.accounting.even import even_shares_within
from hetopt.errors import BadInput, Infeasible
from hetopt.goal import Goal
from hetopt.learn import Learn
from hetopt.options import EVERY_OTHER
from hetopt.printable import listed
from hetopt.request import names_of
from hetopt.results import Plan
from hetopt.units import MAX_SIZE
from hetoptd.planning import solving
from hetoptd.planning.problem import Problem
from hetoptd.prediction.drawing import to_plan_on, with_scatter
from hetoptd.prediction.points import MIN_FREEDOM
from hetoptd.prediction.sketchbook import Sketchbook
from hetoptd.profiles import check_name, check_setting
from hetoptd.profiles.model import Floats, Ints
from hetoptd.solver import Limits

_REACH = 2


class Explorer:
    """For one workload on one list of processors. It reads the `book` anew in each call.

    The problem's own profiles are not used. `fixed` names processors whose baselines are learned elsewhere: they keep
    to their measured sizes if the workload allows, and are given no trials.
    """

    def __init__(
        self, book: Sketchbook, problem: Problem, goal: Goal, learn: Learn, fixed: Collection[str] = ()
    ) -> None:
        self.book, self.goal = book, goal
        self.problem = replace(problem, options=replace(problem.options, step=problem.options.step or 1))
        self.step, self.size = problem.options.step or 1, problem.request().size
        self.names = tuple(names_of(problem.processors))
        self.kinds = list(dict.fromkeys(self.names))
        self.kind_rows, self.rows = book.rows_of(self.kinds), book.rows_of(self.names)
        self.stated_settings = [learn.settings_of(name) for name in self.kinds]
        self.is_fixed = np.array([name in fixed for name in self.kinds])
        place = {name: at for at, name in enumerate(self.kinds)}
        self.kind_of = np.array([place[name] for name in self.names])
        """By rank: its processor's place among `kinds`."""
        self.least = max(-(-(problem.options.min_share or 0) // self.step), 1) * self.step
        """The least share of a busy processor."""
        self._stated_most = np.array([min(learn.max_share(name), MAX_SIZE) for name in self.kinds])
        powers_w = dict(problem.options.power or ())
        self._powers_w = np.array([powers_w.get(name, powers_w.get(EVERY_OTHER, np.nan)) for name in self.names])
        self._check()

    def plan(self, limits: Limits) -> Plan:
        """The best on what is known. Its `advice` says where it falls short of the request."""
        most, advice = self.largest_shares()
        if not self.book.is_known[self.kind_rows].all():
            shares = np.array(even_shares_within(self.size, most[self.kind_of].tolist(), self.step))
            return replace(self.costed(shares, self.first_settings()), advice=advice)
        try:
            return self._solved(most, advice, limits)
        except Infeasible:  # holes in a measured profile can put the size out of reach
            return self._solved(*self.largest_shares(is_cautious=False), limits)

    def _solved(self, most: Ints, advice: tuple[str, ...], limits: Limits) -> Plan:
        problem, goal = self._problem_up_to(most), self.goal
        if problem.options.confidence is None and self.problem.options.confidence is not None:
            advice += ("too few runs tell how much they vary, so the confidence does not count yet",)
        if goal.needs_energies and not (has_energies := self.has_energies()).all():
            lacking = list(dict.fromkeys(self.names[rank] for rank in (~has_energies).nonzero()[0]))
            advice += (
                f"the goal needs energies, and none is known of {listed(lacking, 4)}, so this run takes the least time;"
                " report energy_j, or state watts with --power",
            )
            goal = Goal()
        try:
            found = solving.plan(problem, goal, limits)
        except Infeasible as error:
            if error.nearest_sizes:
                raise
            closest = Goal(minimize="energy" if goal.max_time_s is None and goal.needs_energies else "time")
            found = solving.plan(problem, closest, limits)
            advice += (f"going by the runs so far, {error}; this run takes the least {closest.objective} instead",)
        found = with_budgets(found, self.goal)  # They hold even if this run was planned for another goal.
        return replace(found, advice=advice, proved=False, gap=found.gap or 0.0, bound=None, estimated=True)

    def costed(self, shares: Ints, settings: list[str]) -> Plan:
        """This distribution as a plan. The time of a processor that has never run is NaN."""
        times_s, energies_j = self.predict(shares, self.book.places_of(settings))
        time_s, energy_j = float(times_s.max()), float(energies_j.sum())
        has_energy, budgets = not math.isnan(energy_j), Budgets.of(self.goal)
        return Plan(
            size=self.size,
            planned_size=self.size,
            processors=self.names,
            shares=tuple(shares.tolist()),
            settings=tuple(setting if share else "" for setting, share in zip(settings, shares.tolist(), strict=True)),
            time_s=math.nan if math.isnan(time_s) else time_s,
            # NaN is unequal to itself, but tuples take one object for equal. So the one NaN keeps equal times equal.
            times_s=tuple(math.nan if math.isnan(each) else each for each in times_s.tolist()),
            energies_j=tuple(None if math.isnan(each) else each for each in energies_j.tolist()),
            dynamic_energy_j=energy_j if has_energy else None,
            total_energy_j=self.total_j(time_s, energy_j) if has_energy else None,
            estimated=True,
            proved=False,
            gap=0.0,
            budget_time_s=budgets.time_s,
            budget_energy_j=budgets.energy_j,
            static_power_w=self.problem.options.static_power_w or 0.0,
        )

    def predict(self, shares: Ints, settings: Ints) -> tuple[Floats, Floats]:
        """Each rank's time and energy, with stated powers where no energy is known; or else NaN."""
        times_s, energies_j = self.book.predict(self.rows, shares, settings)
        times_s = np.where(self.book.is_known[self.rows], times_s, np.nan)
        energies_j = np.where(np.isnan(energies_j), times_s * self._powers_w, energies_j)
        return times_s, np.where(shares > 0, energies_j, 0.0)

    def has_energies(self) -> NDArray[np.bool_]:
        """By rank: whether runs, a profile or a stated power tell them."""
        has_them = self.book.curves.has_power.copy()
        has_them[[row for row, baseline in self.book.baselines.items() if baseline.has_energies]] = True
        return np.asarray(has_them[self.rows] | ~np.isnan(self._powers_w))

    def total_j(self, time_s: float, dynamic_j: float) -> float:
        return dynamic_j + (self.problem.options.static_power_w or 0.0) * time_s

    def settings_in_use(self) -> list[tuple[str, ...]]:
        """By kind, those that plans choose from: the stated ones that have run, or else the first that is stated."""
        if len(self.book.settings) == 1 and not self.book.baselines and not any(self.stated_settings):
            return [("",)] * len(self.kinds)
        in_use = []
        for row, stated in zip(self.kind_rows.tolist(), self.stated_settings, strict=True):
            tried = self.book.tried_settings(row)
            in_use.append(tuple(each for each in stated or tried if each in tried) or stated[:1] or ("",))
        return in_use

    def first_settings(self) -> list[str]:
        """By rank."""
        in_use = self.settings_in_use()
        return [in_use[kind][0] for kind in self.kind_of.tolist()]

    def largest_shares(self, *, is_cautious: bool = True) -> tuple[Ints, tuple[str, ...]]:
        """By kind, in multiples of the step; and a warning if those are past a share that has failed.

        If it `is_cautious`, they stay near what has run.
        """
        book, rows = self.book, self.kind_rows
        largest = book.figures["largest"][rows]
        stated, backed_off = self._stated_most.copy(), self._stated_most.copy()
        for kind, row in enumerate(rows.tolist() if book.baselines or book.failures else ()):
            if baseline := book.baselines.get(row):
                largest[kind] = baseline.largest if self.is_fixed[kind] else max(largest[kind], baseline.largest)
                stated[kind] = min(stated[kind], baseline.extended.sizes[-1])
            lowered = (each.ceiling for each in book.recent_failures(row) if each.share > largest[kind])
            backed_off[kind] = min(stated[kind], max(min(lowered, default=MAX_SIZE), self.least))
        within_reach = np.where((largest > 0) & is_cautious, largest * np.where(self.is_fixed, 1, _REACH), MAX_SIZE)
        whole = -(-self.size // self.step) * self.step
        for ceilings in (backed_off, stated):
            if not self._covers(ceilings := np.minimum(ceilings, whole) // self.step * self.step):
                continue
            reach = np.maximum(-(-within_reach // self.step) * self.step, self.least)
            if not self._covers(np.minimum(reach, ceilings)):
                # Leave the solver a choice, and not only the one split that just covers the size.
                while not self._covers(np.minimum(reach, ceilings)):
                    reach = np.minimum(reach * 2, whole)
                reach = np.minimum(reach * 2, whole)
            most = np.minimum(reach, ceilings)
            if (most <= backed_off).all():
                return most, ()
            return most, ("the size cannot be met below the shares at which ranks have failed, so it may fail again",)
        capacity = int((stated // self.step * self.step)[self.kind_of].sum())
        raise Infeasible(
            f"the size {self.size} is more than the largest shares allow; they add up to {capacity}",
            nearest_sizes=[capacity],
        )

    def _covers(self, most: Ints) -> bool:
        return bool(most[self.kind_of].sum(dtype=np.float64) >= self.size)

    def _problem_up_to(self, most: Ints) -> Problem:
        book, options = self.book, replace(self.problem.options, extrapolate=None)
        drawn = to_plan_on(book, self.kind_rows, self.settings_in_use(), self.step, most)
        profiles = dict(zip(self.kinds, drawn, strict=True))
        problem = replace(self.problem, profiles=profiles, options=options)
        for kind, row in enumerate(self.kind_rows.tolist() if book.baselines else ()):
            if row in book.baselines and drawn[kind].sizes[0] > most[kind]:
                raise Infeasible(
                    f"{self.kinds[kind]} has failed below {drawn[kind].sizes[0]}, and may not have that much; raise its"
                    " largest share, or leave it out",
                    nearest_sizes=[self.size],
                )
        if options.confidence is None:
            return problem
        for name, row in zip(self.kinds, self.kind_rows.tolist(), strict=True):
            if book.figures["samples"][row] >= MIN_FREEDOM:
                profiles[name] = with_scatter(book, row, profiles[name])
        # A processor that plans leave idle would never be known, so it is taken to be like the wildest other.
        if options.scatter is None and (book.figures["samples"][self.kind_rows] >= MIN_FREEDOM).any():
            options = replace(options, scatter=min(math.sqrt(book.figures["noise"][self.kind_rows].max()), 0.99))
        predictor = replace(problem, options=options).predictor()
        is_known = all(map(predictor.knows, self.kinds))
        return replace(problem, options=options if is_known else replace(options, confidence=None))

    def _check(self) -> None:
        if not self.names:
            raise BadInput("no processor is known yet; name them in rank order, as in --processors cpu,gpu")
        for setting in {setting for settings in set(self.stated_settings) for setting in settings}:
            check_setting(setting)
        min_share = self.problem.options.min_share or 0
        if min_share and self.least * len(self.names) > self.size:
            raise Infeasible(
                f"{len(self.names)} shares of at least {self.least} are more than the size {self.size}; lower the"
                " least share, or use fewer processors",
                nearest_sizes=[self.least * len(self.names)],
            )
        if too_small := [self.kinds[kind] for kind in (self._stated_most < self.least).nonzero()[0]]:
            raise BadInput(f"the largest share of {listed(too_small, 4)} is below the least, {self.least}; raise it")
        if self.problem.options.exact and self.size % self.step:
            nearest = [self.size // self.step * self.step, -(-self.size // self.step) * self.step]
            raise Infeasible(f"no multiples of {self.step} add up to {self.size}", nearest_sizes=nearest)


def check_request(problem: Problem, learn: Learn) -> None:
    """What only a user's own request can get wrong."""
    names = [name for name, _ in problem.processors]
    for name in dict.fromkeys(names):
        check_name(name)
    if problem.algorithm != "auto":
        raise BadInput("a job that tunes itself plans between its runs' shares; leave out --algorithm")
    if problem.options.chooses_nodes or problem.options.max_power_w is not None:
        raise BadInput(
            "a job that tunes itself has to try every processor, so it can keep none of --release-idle, --max-nodes and"
            " --max-power; leave them out, and add --no-defaults if the application has one"
        )
    learn.check_names(names)
    if unknown := sorted({name for name, _ in problem.options.power or ()} - {EVERY_OTHER, *names}):
        raise BadInput(f"{listed(unknown, 4)} has a stated power, but is not among the processors; check the name")
