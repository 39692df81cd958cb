"""The paper's evaluation of a platform, over a range of workload sizes.

Every gain is the paper's `(worse − better) / better × 100`, so it can pass 100%. Energy is total energy, which without
static power is the dynamic energy. A saving from choosing nodes is a part of the energy on all of them.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any, TypeVar

from hetopt.errors import Infeasible, LimitExceeded
from hetopt.goal import Goal
from hetopt.request import Request
from hetopt.results import Answer, Front, Plan, Point
from hetoptd import solver
from hetoptd.solver import Limits, Platform, Rules
from hetoptd.solver.limits import DEADLINE, WORK, refusal
from hetoptd.solver.planner import require_energies
from hetoptd.study.balanced import LeastSpreadSearch
from hetoptd.study.baselines import balanced

A = TypeVar("A", bound=Answer)

DEFAULT_SIZE_COUNT = 200
MAX_SIZE_COUNT = 100_000
MARGIN = 0.05


@dataclass(frozen=True, kw_only=True)
class PointResult:
    """One point of a front. The load-imbalance ratio is the load-balanced time over this point's."""

    time_s: float
    energy_j: float
    busy_processors: int
    load_imbalance_ratio: float | None


@dataclass(frozen=True, kw_only=True)
class SizeResult:
    """A figure is None if it would divide by zero, or needs a baseline or a static power that is not there."""

    size: int
    planned_size: int
    front_points: int
    dynamic_front_points: int
    fastest_time_s: float
    least_energy_j: float
    balanced_time_s: float | None
    balanced_energy_j: float | None
    time_gain_percent: float | None
    energy_gain_percent: float | None
    energy_gain_for_5_percent_time: float | None
    time_gain_for_5_percent_energy: float | None
    total_energy_loss_percent: float | None
    chosen_nodes: int | None = None
    """How many nodes the cheapest plan takes when idle ones are released. This and the next three need nodes."""
    chosen_energy_j: float | None = None
    node_saving_percent: float | None = None
    node_saving_in_time_percent: float | None = None
    """The saving if the chosen nodes may take no longer than the cheapest plan on all of them."""
    no_baseline: str
    """Why there is no load-balanced distribution to compare with, if so."""
    points: tuple[PointResult, ...]


@dataclass(frozen=True)
class Summary:
    """A figure's statistics, over the `count` sizes or points for which it exists."""

    least: float
    mean: float
    largest: float
    count: int


SUMMARISED = (
    "front_points",
    "dynamic_front_points",
    "time_gain_percent",
    "energy_gain_percent",
    "energy_gain_for_5_percent_time",
    "time_gain_for_5_percent_energy",
    "total_energy_loss_percent",
)
ONLY_WITH_NODES = ("chosen_nodes", "chosen_energy_j", "node_saving_percent", "node_saving_in_time_percent")


def default_sizes(platform: Platform) -> range:
    """Even steps over all that the processors can take."""
    pool = platform.pool
    step = -(-pool.capacity // DEFAULT_SIZE_COUNT) * pool.unit
    return range(step, pool.capacity * pool.unit + 1, step)


def evaluate(
    platform: Platform, sizes: range, static_power_w: float, limits: Limits, rules: Rules | None = None
) -> Iterator[SizeResult]:
    """A result for each size within the platform's capacity. Sizes that share a planned size count once.

    `rules` have the platform's nodes, among which its static power is divided.
    """
    require_energies(platform, "a study", "compare times alone with hetopt plan --compare")
    capacity = platform.pool.capacity * platform.pool.unit
    if not (within := range(sizes.start, min(sizes.stop, capacity + 1), sizes.step)):
        raise Infeasible(
            f"every size is more than these processors' profiles cover; the largest is {capacity}",
            nearest_sizes=[capacity],
        )
    if len(within) > MAX_SIZE_COUNT:
        raise LimitExceeded(f"{len(within):,} sizes are more than the limit of {MAX_SIZE_COUNT:,}; use a larger STEP")
    study = _Study(platform, limits, rules)
    planned_size = 0
    for size in within:
        if size > planned_size:
            result = study.of(Request(size, platform.processors, static_power_w, platform.step))
            planned_size = result.planned_size
            yield result


def summarise(results: Sequence[SizeResult]) -> dict[str, Summary | None]:
    """Each figure over the sizes, and the load-imbalance ratio over all points of all fronts."""
    has_nodes = any(result.chosen_nodes for result in results)
    names = (*SUMMARISED, *ONLY_WITH_NODES) if has_nodes else SUMMARISED
    summaries = {name: _summary(getattr(result, name) for result in results) for name in names}
    ratios = (point.load_imbalance_ratio for result in results for point in result.points)
    return summaries | {"load_imbalance_ratio": _summary(ratios)}


def _summary(values: Iterable[float | None]) -> Summary | None:
    known = [value for value in values if value is not None]
    return Summary(min(known), fmean(known), max(known), len(known)) if known else None


def gain_percent(worse: float, better: float) -> float | None:
    """Energies within the solver's tolerance are equal, so a gain is never a tiny negative number."""
    if worse <= better:
        return 0.0
    return (worse - better) / better * 100 if better else None


class _Study:
    """What all sizes share."""

    def __init__(self, platform: Platform, limits: Limits, rules: Rules | None) -> None:
        self.rules = rules
        self.platform = platform
        self.limits = limits
        self.table = solver.build_table(platform, limits) if solver.table_bytes(platform) is not None else None
        self.least_spread = LeastSpreadSearch(platform.pool)

    def of(self, request: Request) -> SizeResult:
        front = self._front(request)
        dynamic = self._front(replace(request, static_power_w=0.0)) if request.static_power_w else front
        fastest, cheapest, least_dynamic = front.points[0], front.points[-1], dynamic.points[-1]
        slower = self._plan(request, Goal(max_slowdown=MARGIN))
        dearer = self._plan(request, Goal(max_extra_energy=MARGIN))
        baseline = balanced(self.least_spread, self.platform, request, front.planned_size, self.limits)

        def from_baseline(figure: Callable[[Point], float | None]) -> float | None:
            return None if baseline.point is None else figure(baseline.point)

        least_dynamic_total_j = least_dynamic.known_total_j + request.static_power_w * least_dynamic.time_s
        return SizeResult(
            size=request.size,
            planned_size=front.planned_size,
            front_points=len(front.points),
            dynamic_front_points=len(dynamic.points),
            fastest_time_s=fastest.time_s,
            least_energy_j=cheapest.known_total_j,
            balanced_time_s=from_baseline(lambda point: point.time_s),
            balanced_energy_j=from_baseline(lambda point: point.known_total_j),
            time_gain_percent=from_baseline(lambda point: gain_percent(point.time_s, fastest.time_s)),
            energy_gain_percent=from_baseline(lambda point: gain_percent(point.known_total_j, cheapest.known_total_j)),
            energy_gain_for_5_percent_time=gain_percent(fastest.known_total_j, slower.known_total_j),
            time_gain_for_5_percent_energy=gain_percent(cheapest.time_s, dearer.time_s),
            total_energy_loss_percent=(
                gain_percent(least_dynamic_total_j, cheapest.known_total_j) if request.static_power_w else None
            ),
            no_baseline=baseline.reason,
            points=tuple(_point_result(point, baseline.point) for point in front.points),
            **self._with_chosen_nodes(replace(request, size=front.planned_size, static_power_w=0.0), cheapest),
        )

    def _with_chosen_nodes(self, request: Request, on_all: Point) -> dict[str, Any]:
        """Under a limit on the nodes, a figure may not exist, and a saving may be negative."""
        if (rules := self.rules) is None:
            return {}

        def chosen(goal: Goal) -> Plan | None:
            try:
                plan = solver.plan(self.platform.profiles, request, goal, self.limits, rules=rules)
            except Infeasible:
                return None
            return plan if plan.gap is not None else self._proved(plan)

        def saving(plan: Plan | None) -> float | None:
            if plan is None or not on_all.known_total_j:
                return None
            return round(100 * (1 - plan.known_total_j / on_all.known_total_j), 6) + 0.0

        if (cheapest := chosen(Goal(minimize="energy"))) is None:
            return {}
        in_time = cheapest if cheapest.time_s <= on_all.time_s else chosen(Goal(max_time_s=on_all.time_s))
        return {
            "chosen_nodes": rules.nodes_with_work(cheapest.shares),
            "chosen_energy_j": cheapest.known_total_j,
            "node_saving_percent": saving(cheapest),
            "node_saving_in_time_percent": saving(in_time),
        }

    def _front(self, request: Request) -> Front:
        return self._proved(solver.front(self.platform.profiles, request, None, self.limits, self.table))

    def _plan(self, request: Request, goal: Goal) -> Plan:
        return self._proved(solver.plan(self.platform.profiles, request, goal, self.limits, self.table))

    def _proved(self, answer: A) -> A:
        """Statistics of fronts that may lack points would mean nothing."""
        if self.limits.expired() or not answer.proved:
            raise refusal(DEADLINE if self.limits.expired() else WORK, f"at size {answer.size} of the study")
        return answer


def _point_result(point: Point, baseline: Point | None) -> PointResult:
    return PointResult(
        time_s=point.time_s,
        energy_j=point.known_total_j,
        busy_processors=len(point.shares) - point.shares.count(0),
        load_imbalance_ratio=baseline.time_s / point.time_s if baseline and point.time_s else None,
    )
