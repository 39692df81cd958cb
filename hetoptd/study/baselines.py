"""The distributions that people use without a planner, and what a plan saves against them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace

from hetopt.errors import Infeasible, LimitExceeded
from hetopt.goal import Goal
from hetopt.request import Request
from hetopt.results import Point
from hetoptd import solver
from hetoptd.planning.even import even_split
from hetoptd.solver import Limits, Platform
from hetoptd.solver.answers import cost_fields, point_fields
from hetoptd.study.balanced import LeastSpreadSearch
from hetoptd.study.splits import proportional_split

LABELS = {"balanced": "load-balanced", "even": "even split", "proportional": "split by speed"}
# Processors whose times differ by no more than this fraction finish together.
_NO_SPREAD = 1e-4


@dataclass(frozen=True)
class Baseline:
    """`name` is a key of `LABELS`. There is either a point, or the reason why there is none."""

    name: str
    point: Point | None
    reason: str = ""


def baselines(platform: Platform, request: Request, planned_size: int, limits: Limits) -> list[Baseline]:
    """All three. Like a plan, the load-balanced one has only profiled sizes, so it is for the planned size."""
    return [
        _attempt("balanced", lambda: _all_finish_together(platform, request, planned_size, limits)),
        _attempt("even", lambda: even_split(platform, request)),
        _attempt("proportional", lambda: proportional_split(platform, request)),
    ]


def on_devices(baseline: Baseline, platform: Platform, request: Request, factors: Sequence[float]) -> Baseline:
    """What a split that knows nothing of single devices costs on them. `factors` has one for each rank."""
    if (point := baseline.point) is None:
        return baseline
    times_s = [time_s * factor for time_s, factor in zip(point.times_s, factors, strict=True)]
    energies_j = [(energy_j or 0.0) * factor for energy_j, factor in zip(point.energies_j, factors, strict=True)]
    costs = cost_fields(platform, times_s, energies_j, [1] * len(factors), request.static_power_w)
    return replace(baseline, point=replace(point, **costs))


def balanced(
    search: LeastSpreadSearch, platform: Platform, request: Request, planned_size: int, limits: Limits
) -> Baseline:
    return _attempt("balanced", lambda: _least_spread(search, platform, request, planned_size, limits))


def _least_spread(
    search: LeastSpreadSearch, platform: Platform, request: Request, planned_size: int, limits: Limits
) -> Point:
    distribution = search.balance(planned_size // platform.pool.unit, limits)
    return Point(**point_fields(platform, platform.pool, distribution, request))


def _all_finish_together(platform: Platform, request: Request, planned_size: int, limits: Limits) -> Point:
    """With a fine step, the fastest split that leaves nobody idle usually is the balanced one, and is quick to find."""
    if not platform.has_few_shares:
        with suppress(Infeasible):
            plan = solver.plan(platform.profiles, replace(request, min_share=1), Goal(), limits)
            if plan.planned_size == planned_size and min(plan.times_s) >= plan.time_s * (1 - _NO_SPREAD):
                return Point(**{field.name: getattr(plan, field.name) for field in fields(Point)})
    return _least_spread(LeastSpreadSearch(platform.pool_within(limits)), platform, request, planned_size, limits)


def _attempt(name: str, point: Callable[[], Point]) -> Baseline:
    try:
        return Baseline(name, point())
    except (Infeasible, LimitExceeded) as error:
        return Baseline(name, None, str(error))


def saving(baseline: float | None, plan: float | None) -> float | None:
    """The fraction of the baseline that the plan saves; negative if it costs more, and None against nothing."""
    if baseline is None or plan is None:
        return None
    if baseline == plan:
        return 0.0
    return (baseline - plan) / baseline if baseline else None
