"""A plan whose budgets hold with a given confidence.

The margins of `adjusted.py` are right for independent, normal noise when every rank runs up to the limit. So each plan
that the solver gives is judged by its outlook, and the solver's limits are moved until the chance is high enough, or no
longer needlessly high. The profiles stay the same throughout, so one table serves every attempt.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from hetopt.accounting.budgets import Budgets
from hetopt.cautions import chance_text
from hetopt.errors import Infeasible, LimitExceeded
from hetopt.goal import Goal, percentage_text
from hetopt.results import Plan
from hetoptd.prediction.outlook import Outlook
from hetoptd.solver.goals import at_least

_ATTEMPTS = 8
# A plan is sought again under a wider limit only if it would leave this much of its budget unused.
_WORTH_WIDENING = 1.005


@dataclass(frozen=True)
class CandidatePlan:
    """The solver's own plan, with margins in its times, and the cautious outlook of it."""

    plan: Plan
    outlook: Outlook

    def chance(self, budgets: Budgets) -> float:
        return self.outlook.chance(budgets.time_s, budgets.energy_j)

    def quantile(self, objective: str, level: float) -> float:
        time_s = self.outlook.time.quantile(level)
        energy_j = self.outlook.energy.quantile(level) if self.outlook.energy else 0.0
        return {"time": time_s, "energy": energy_j, "edp": time_s * energy_j}[objective]


class ConfidencePlanner:
    """`solve` answers a goal on the profiles with margins."""

    def __init__(self, solve: Callable[[Goal], CandidatePlan], confidence: float) -> None:
        self._solve, self._confidence = solve, confidence
        self._ends: dict[str, CandidatePlan] = {}

    def plan(self, goal: Goal) -> tuple[CandidatePlan, Budgets]:
        """A relative budget is over the least time or energy that can be promised."""
        has_time = goal.max_time_s is not None or goal.max_slowdown is not None
        has_energy = goal.max_energy_j is not None or goal.max_extra_energy is not None
        level = math.sqrt(self._confidence) if has_time and has_energy else self._confidence
        budgets = Budgets.of(goal, lambda objective: self._end(objective).quantile(objective, level))
        if not (has_time or has_energy):
            return self._end(goal.objective), budgets
        if kept := self._within(budgets, goal.objective, level):
            return kept, budgets
        # The ends are the likeliest to keep one budget, and the cheapest plan in time to keep both.
        safest = [self._end("time")] if has_time else []
        if has_energy:
            in_time = self._within(Budgets(budgets.time_s, None), "energy", level) if has_time else None
            safest += [*filter(None, [in_time]), self._end("energy")]
        if enough := [each for each in safest if each.chance(budgets) >= self._confidence * (1 - 1e-9)]:
            return min(enough, key=lambda each: each.quantile(goal.objective, level)), budgets
        raise self._refusal(budgets, safest)

    def _end(self, objective: str) -> CandidatePlan:
        if objective not in self._ends:
            self._ends[objective] = self._solve(Goal(minimize=objective))
        return self._ends[objective]

    def _within(self, budgets: Budgets, objective: str, level: float) -> CandidatePlan | None:
        """`level` is the chance that each budget needs. Widening aims a little higher, so that it seldom overshoots."""
        safer = level + (1 - level) / 4
        try:
            attempt = self._solve(budgets.goal(objective))
        except Infeasible:
            attempt = self._end("time" if budgets.time_s is not None else "energy")
        kept = attempt if attempt.chance(budgets) >= self._confidence else None
        for count in range(_ATTEMPTS):
            if kept:
                limits = _limits_for(budgets, attempt, safer, 1.0)
                if count or not _is_wider(limits, budgets):
                    break
            else:
                limits = _limits_for(budgets, attempt, level, 1 - 0.001 * 2**count)
            try:
                attempt = self._solve(limits.goal(objective))
            except Infeasible:
                break
            except LimitExceeded:
                if kept:
                    break
                raise
            if attempt.chance(budgets) >= self._confidence:
                return attempt
        return kept

    def _refusal(self, budgets: Budgets, safest: list[CandidatePlan]) -> Infeasible:
        confidence, asked = self._confidence, []
        if budgets.time_s is not None:
            asked.append(f"finishes in {budgets.time_s:g} s")
        if budgets.energy_j is not None:
            asked.append(f"uses at most {budgets.energy_j:g} J")
        best_chance = max(each.chance(budgets) for each in safest)
        if len(asked) == 2:
            with suppress(Infeasible):
                best_chance = max(best_chance, self._solve(budgets.goal("edp")).chance(budgets))
        start = f"nothing {' and '.join(asked)} in {percentage_text(confidence)} of runs; the best chance is"
        start += f" {chance_text(best_chance)}"

        energies_j = [
            each.quantile("energy", confidence / in_time)
            for each in safest
            if budgets.energy_j is not None and (in_time := each.outlook.chance(budgets.time_s, None)) > confidence
        ]
        if energies_j:
            remedy = f"an energy budget of {at_least(min(energies_j))} J would hold"
            return Infeasible(f"{start}, and {remedy}", best_energy_j=min(energies_j), best_chance=best_chance)
        time_s = self._end("time").quantile("time", confidence)
        remedy = f"a time budget of {at_least(time_s)} s would hold" + (" by itself" if len(asked) == 2 else "")
        return Infeasible(f"{start}, and {remedy}", best_time_s=time_s, best_chance=best_chance)


def _limits_for(budgets: Budgets, attempt: CandidatePlan, level: float, shrink: float) -> Budgets:
    """The solver's limits under which a plan like this one has its quantiles on the budgets."""

    def limit(budget: float | None, objective: str, solved: float | None) -> float | None:
        quantile = attempt.quantile(objective, level)
        if budget is None or not solved or not quantile:
            return budget
        return budget * solved / quantile * (shrink if quantile > budget else 1.0)

    plan = attempt.plan
    return Budgets(limit(budgets.time_s, "time", plan.time_s), limit(budgets.energy_j, "energy", plan.total_energy_j))


def _is_wider(limits: Budgets, budgets: Budgets) -> bool:
    """Whether they are wider than the budgets, which were the limits of the first attempt."""
    pairs = (limits.time_s, budgets.time_s), (limits.energy_j, budgets.energy_j)
    return any(new is not None and old is not None and new > old * _WORTH_WIDENING for new, old in pairs)
