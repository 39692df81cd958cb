"""A problem's plan or front, with its outlook wherever the scatter is known."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from hetopt.accounting.budgets import Budgets
from hetopt.goal import Goal
from hetopt.results import Answer, Front, Plan, Point
from hetoptd import solver
from hetoptd.planning.adjusted import AdjustedProblem
from hetoptd.planning.confidence import CandidatePlan, ConfidencePlanner
from hetoptd.planning.nodes import NodeUsage, solver_input
from hetoptd.planning.problem import Problem
from hetoptd.prediction.outlook import Load, Outlook, outlook_of
from hetoptd.prediction.predictor import MOST_KINDS_UNASKED, Predictor
from hetoptd.solver import Limits, Table
from hetoptd.solver.planner import require_energies

A = TypeVar("A", bound=Answer)
P = TypeVar("P", bound=Point)

_USUAL_BAND = 0.95
_LONGEST = 0.999
# A front with more points than this has no outlooks, which would take longer than finding it.
_MOST_POINTS = 500


def plan(problem: Problem, goal: Goal, limits: Limits, table: Table | None = None) -> Plan:
    """A `table` is one of the adjusted platform, if the problem adjusts its profiles."""
    if problem.adjusts_profiles:
        return _adjusted_plan(AdjustedProblem(problem, limits), goal, limits, table)
    profiles, (request, rules), usage = problem.solved_profiles(limits), solver_input(problem), NodeUsage(problem)
    found = _with_nodes(solver.plan(profiles, request, goal, limits, table, rules), usage)
    if not _may_know_scatter(problem, found):
        return found
    forecaster = _Forecaster(problem, problem.predictor(), limits)
    if not forecaster.knows(loads := _loads_of(problem, found, found)):
        return found
    return replace(found, **forecaster.plan_fields(loads, found.static_power_w, Budgets.in_plan(found)))


def front(problem: Problem, max_points: int | None, limits: Limits, table: Table | None = None) -> Front:
    """With a confidence, it is the front of the times with their margins."""
    if problem.adjusts_profiles:
        adjusted = AdjustedProblem(problem, limits)
        require_energies(adjusted.original, "a front", "ask for the fastest split with hetopt plan")
        profiles, rules, usage = adjusted.platform.profiles, adjusted.rules, adjusted.usage
        solved = _without_surplus(
            adjusted, lambda: solver.front(profiles, adjusted.request, max_points, limits, table, rules)
        )
        points = tuple(Point(**adjusted.point_fields(solved, point)) for point in solved.points)
        found = replace(solved, **adjusted.answer_fields(), points=points)
    else:
        (request, rules), usage = solver_input(problem), NodeUsage(problem)
        found = solver.front(problem.solved_profiles(limits), request, max_points, limits, table, rules)
    if problem.nodes:
        found = replace(found, points=tuple(_with_nodes(point, usage) for point in found.points))
    if len(found.points) > _MOST_POINTS or not _may_know_scatter(problem, found):
        return found
    forecaster, with_outlooks = _Forecaster(problem, problem.predictor(), limits), []
    for point in found.points:
        if not forecaster.knows(loads := _loads_of(problem, found, point)):
            return found
        with_outlooks.append(replace(point, **forecaster.point_fields(loads, usage.static_power_w(point.shares))[0]))
    return replace(found, points=tuple(with_outlooks))


def _with_nodes(point: P, usage: NodeUsage) -> P:
    nodes = usage.nodes(point.shares)
    return point if nodes is None else replace(point, nodes=nodes)


def _adjusted_plan(adjusted: AdjustedProblem, goal: Goal, limits: Limits, table: Table | None) -> Plan:
    problem, forecaster = adjusted.problem, _Forecaster(adjusted.problem, adjusted.predictor, limits)
    if goal.needs_energies:
        require_energies(adjusted.original, "this goal", "ask for the fastest plan with --minimize time")

    def solve(goal: Goal) -> Plan:
        profiles, rules = adjusted.platform.profiles, adjusted.rules
        return _without_surplus(adjusted, lambda: solver.plan(profiles, adjusted.request, goal, limits, table, rules))

    def run_of(solved: Plan) -> tuple[Mapping[Load, int], float]:
        return adjusted.loads(solved, solved), solved.static_power_w

    def attempt(goal: Goal) -> CandidatePlan:
        solved = solve(goal)
        return CandidatePlan(solved, forecaster.outlook(*run_of(solved), cautious=True))

    if problem.options.confidence is None:
        solved = solve(goal)
        loads, static_w = run_of(solved)
        is_known = forecaster.knows(loads)
        figures = forecaster.plan_fields(loads, static_w, Budgets.in_plan(solved)) if is_known else {}
    else:
        kept, budgets = ConfidencePlanner(attempt, problem.options.confidence).plan(goal)
        # The solver's own bound and budgets are of times with margins.
        solved = budgets.put_in(replace(kept.plan, bound=None))
        figures = forecaster.plan_fields(*run_of(solved), budgets, kept.outlook)
    found = replace(solved, **adjusted.answer_fields(), **adjusted.point_fields(solved, solved), **figures)
    return _with_nodes(found, adjusted.usage)


def _without_surplus(adjusted: AdjustedProblem, solve: Callable[[], A]) -> A:
    """Taking a surplus off would hide which points were chosen, so the solver is asked for the planned size."""
    answer = solve()
    if answer.planned_size == answer.size:
        return answer
    adjusted.request = replace(adjusted.request, size=answer.planned_size)
    return solve()


def _may_know_scatter(problem: Problem, answer: Answer) -> bool:
    """A quick no for most plans that have none."""
    if problem.options.scatter is not None or problem.history.experience.kinds:
        return True
    return any(problem.profiles[name].time_sd_s is not None for name in set(answer.processors))


def _loads_of(problem: Problem, answer: Answer, point: Point) -> dict[Load, int]:
    variants = problem.variants_of(answer.processors)
    ranks = Counter(zip(variants, point.shares, point.settings, point.times_s, point.energies_j, strict=True))
    return {Load(*rank): count for rank, count in ranks.items() if rank[1]}


class _Forecaster:
    """The fields of an answer that say what its runs will be like."""

    def __init__(self, problem: Problem, predictor: Predictor, limits: Limits) -> None:
        self._predictor, self._limits = predictor, limits
        self._band = problem.options.confidence or _USUAL_BAND
        names = dict(problem.processors) or problem.profiles
        powers = problem.options.power is not None
        self._has_energies = powers or all(problem.profiles[name].has_energies for name in names)

    def knows(self, loads: Mapping[Load, int]) -> bool:
        """Past the deadline it knows nothing, so that the answer is not held up."""
        names = {load.variant.processor for load in loads}
        if len(names) > MOST_KINDS_UNASKED:
            return False
        return all(not self._limits.expired() and self._predictor.knows(name) for name in names)

    def outlook(self, loads: Mapping[Load, int], static_power_w: float, *, cautious: bool) -> Outlook:
        return outlook_of(loads, self._predictor, static_power_w, cautious=cautious)

    def point_fields(
        self, loads: Mapping[Load, int], static_power_w: float, cautious: Outlook | None = None
    ) -> tuple[dict[str, Any], Outlook]:
        """And the cautious outlook, which gives the bands."""
        likely = self.outlook(loads, static_power_w, cautious=False)
        cautious = cautious or self.outlook(loads, static_power_w, cautious=True)
        levels = sorted((1 - self._band, self._band))
        fields = {"expected_time_s": likely.time.mean, "time_band_s": tuple(map(cautious.time.quantile, levels))}
        if self._has_energies and likely.energy and cautious.energy:
            fields["expected_energy_j"] = likely.energy.mean
            fields["energy_band_j"] = tuple(map(cautious.energy.quantile, levels))
        return fields, cautious

    def plan_fields(
        self, loads: Mapping[Load, int], static_power_w: float, budgets: Budgets, cautious: Outlook | None = None
    ) -> dict[str, Any]:
        fields, cautious = self.point_fields(loads, static_power_w, cautious)
        fields["longest_time_s"] = cautious.time.quantile(max(_LONGEST, self._band))
        if budgets != Budgets():
            fields["chance"] = cautious.chance(budgets.time_s, budgets.energy_j)
        return fields
