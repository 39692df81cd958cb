"""The distributions that people use without a planner, and what a plan saves against them."""

from collections.abc import Callable
from dataclasses import dataclass

from hetopt.errors import Infeasible, LimitExceeded
from hetopt.request import Request
from hetopt.results import Point
from hetoptd.solver import Limits, Platform
from hetoptd.solver.answers import point_fields
from hetoptd.study.balanced import Balancer
from hetoptd.study.splits import even_split, proportional_split

LABELS = {"balanced": "load-balanced", "even": "even split", "proportional": "split by speed"}


@dataclass(frozen=True)
class Baseline:
    """`name` is a key of `LABELS`. There is either a point, or the reason why there is none."""

    name: str
    point: Point | None
    reason: str = ""


def baselines(platform: Platform, request: Request, planned_size: int, limits: Limits) -> list[Baseline]:
    """All three. Like a plan, the load-balanced one has only profiled sizes, so it is for the planned size."""
    return [
        balanced(Balancer(platform.pool), platform, request, planned_size, limits),
        _attempt("even", lambda: even_split(platform, request)),
        _attempt("proportional", lambda: proportional_split(platform, request)),
    ]


def balanced(balancer: Balancer, platform: Platform, request: Request, planned_size: int, limits: Limits) -> Baseline:
    def point() -> Point:
        distribution = balancer.balance(planned_size // platform.pool.unit, limits)
        return Point(**point_fields(platform, platform.pool, distribution, request))

    return _attempt("balanced", point)


def _attempt(name: str, point: Callable[[], Point]) -> Baseline:
    try:
        return Baseline(name, point())
    except (Infeasible, LimitExceeded) as error:
        return Baseline(name, None, str(error))


def saving(baseline: float, plan: float) -> float | None:
    """The fraction of the baseline that the plan saves; negative if it costs more, and None against nothing."""
    if baseline == plan:
        return 0.0
    return (baseline - plan) / baseline if baseline else None
