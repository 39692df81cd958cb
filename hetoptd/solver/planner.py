"""The two entry points, and their choice of method.

A step with many multiples, or a least share, is solved on segments. Otherwise a platform whose table is estimated to
be small is folded: from the table if the caller has one, or else for the one size. Any other is searched. The choice
never depends on what is cached, so neither does the answer. A request with rules, on its nodes or its power, has a
search of its own.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from hetopt.accounting.budgets import Budgets
from hetopt.errors import BadInput, Infeasible, LimitExceeded
from hetopt.goal import Goal
from hetopt.request import Request
from hetopt.results import Front, Plan, Point
from hetoptd.profiles import Profiles
from hetoptd.solver.answers import answer_fields, point_fields
from hetoptd.solver.choice import Rules
from hetoptd.solver.choice.chooser import Chooser
from hetoptd.solver.choice.leaves import AllocatedSplit
from hetoptd.solver.goals import Frontier, Unreachable, limits_of, spread, unmet
from hetoptd.solver.limits import NO_DEADLINE, Limits, refusal
from hetoptd.solver.methods.interpolated import InterpolatedFront
from hetoptd.solver.methods.knapsack import Knapsack
from hetoptd.solver.methods.listed import ListedFront
from hetoptd.solver.methods.searched import SearchedFront, check_front_size
from hetoptd.solver.methods.table import Table, estimated_bytes, fold_all
from hetoptd.solver.platform import Platform, platform_of
from hetoptd.solver.pool import Distribution, Pool
from hetoptd.solver.reach import inexact, neighbours, too_large
from hetoptd.solver.segments import Segments, segments_of

T = TypeVar("T")

_FASTEST = Goal()
# With shares above this many units, most sizes are out of reach, and a search is a slow way to learn that.
_SPARSE = 1 << 20


def plan(
    profiles: Profiles,
    request: Request,
    goal: Goal = _FASTEST,
    limits: Limits = NO_DEADLINE,
    table: Table | None = None,
    rules: Rules | None = None,
) -> Plan:
    """The point of the front that the goal picks. If a limit ends the search, the best found, marked as not proved."""

    def choose(front: Frontier) -> tuple[Distribution, Budgets]:
        budgets = Budgets.of(goal, front.least)
        max_time_s, max_energy_j = limits_of(budgets)
        if (chosen := front.best(goal.objective, max_time_s, max_energy_j)) is not None:
            return chosen, budgets
        error = unmet(front, max_time_s, max_energy_j)
        if stop := _stop_of(front):
            raise refusal(stop, "before it could meet the budget or rule it out")
        raise error

    platform = platform_of(profiles, request.processors, request.step)
    if goal.needs_energies:
        require_energies(platform, "this goal", "ask for the fastest plan with --minimize time")
    method = _method_for(platform, request, limits, table, rules)
    planned_size, front, (chosen, budgets) = method.ask(choose)
    proof = _proof_of(front)
    return Plan(
        **method.answer_fields(planned_size),
        **method.point_fields(chosen),
        **proof,
        bound=front.bound if proof and isinstance(front, SearchedFront | InterpolatedFront) else None,
        budget_time_s=budgets.time_s,
        budget_energy_j=budgets.energy_j,
        static_power_w=float(chosen.static_power_w if isinstance(chosen, AllocatedSplit) else request.static_power_w),
    )


def front(
    profiles: Profiles,
    request: Request,
    max_points: int | None = None,
    limits: Limits = NO_DEADLINE,
    table: Table | None = None,
    rules: Rules | None = None,
) -> Front:
    """The whole front, or `max_points` of its points with both ends among them."""
    if max_points is not None and max_points < 1:
        raise BadInput(f"max_points must be 1 or more, not {max_points}")

    def collect(front: Frontier) -> list[Distribution]:
        if max_points is None:
            found = front.points()
        elif isinstance(front, InterpolatedFront):
            front.check_points(max_points)
            found = spread(front, max_points, is_dense=front.is_dense)
        else:
            assert isinstance(method, _AllProcessors) and isinstance(method.pool, Pool)
            check_front_size(min(max_points, len(method.pool.sizes)), platform.count)
            found = spread(front, max_points)
        if not found:
            raise Unreachable
        # Points that are not proved may beat one another.
        return ListedFront.among(found, front.static_power_w).points() if _proof_of(front) else found

    platform = platform_of(profiles, request.processors, request.step)
    require_energies(platform, "a front", "ask for the fastest split with hetopt plan")
    method = _method_for(platform, request, limits, table, rules)
    planned_size, frontier, found = method.ask(collect)
    points = []
    for distribution in found:
        limits.expired()  # raises if cancelled
        points.append(Point(**method.point_fields(distribution)))
    return Front(**method.answer_fields(planned_size), points=tuple(points), **_proof_of(frontier))


def require_energies(platform: Platform, what: str, otherwise: str) -> None:
    """Refuse `what` if some processor's profile has only times."""
    if names := platform.without_energies:
        listed = ", ".join(names[:4]) + (", ..." if len(names) > 4 else "")
        powers = ",".join(f"{name}=WATTS" for name in names[:4])
        raise BadInput(
            f"{what} needs energies, but there are only times for {listed}; state powers with --power {powers},"
            f" measure with a meter, or {otherwise}"
        )


class _AllProcessors:
    """A request without rules. It has the methods of `Chooser`."""

    def __init__(self, platform: Platform, request: Request, limits: Limits, table: Table | None) -> None:
        self._platform, self._request, self._limits, self._table = platform, request, limits, table
        self.pool = _pool_of(platform, request, limits, table)

    def ask(self, question: Callable[[Frontier], T]) -> tuple[int, Frontier, T]:
        return _ask(question, self.pool, self._request, self._limits, self._table)

    def answer_fields(self, planned_size: int) -> dict[str, Any]:
        return answer_fields(self._platform, self._request, planned_size)

    def point_fields(self, distribution: Distribution) -> dict[str, Any]:
        return point_fields(self._platform, self.pool, distribution, self._request)


def _method_for(
    platform: Platform, request: Request, limits: Limits, table: Table | None, rules: Rules | None
) -> _AllProcessors | Chooser:
    if rules is None:
        return _AllProcessors(platform, request, limits, table)
    if rules.max_power_w is not None:
        require_energies(platform, "--max-power", "leave it out")
    if not rules.groups:
        _check_least_share(platform, request)
    return Chooser(platform, request, rules, limits)


def _check_least_share(platform: Platform, request: Request) -> None:
    if request.min_share * platform.count > request.size:
        raise Infeasible(
            f"{platform.count} shares of at least {request.min_share} are more than the size {request.size};"
            " lower --min-share, or use fewer processors",
            nearest_sizes=[request.min_share * platform.count],
        )


def _pool_of(platform: Platform, request: Request, limits: Limits, table: Table | None) -> Pool | Segments:
    if table is not None:
        table.check_serves(platform)
    if request.min_share:
        if request.algorithm == "hepopta":
            raise BadInput("the paper's algorithm knows no least share; leave out --algorithm or --min-share")
        _check_least_share(platform, request)
    elif table is not None:
        return table.pool
    elif request.algorithm == "hepopta" or platform.has_few_shares:
        return platform.pool_within(limits)
    return segments_of(platform, request.min_share, limits)


def _stop_of(front: Frontier) -> str | None:
    return front.stop if isinstance(front, SearchedFront | InterpolatedFront) else None


def _proof_of(front: Frontier) -> dict[str, Any]:
    """The fields that mark an answer as not proved; none if it is."""
    if isinstance(front, ListedFront):
        return {}
    if _stop_of(front):
        return {"proved": False}
    return {"proved": False, "gap": front.gap} if isinstance(front, InterpolatedFront) and front.gap else {}


def _ask(
    question: Callable[[Frontier], T], pool: Pool | Segments, request: Request, limits: Limits, table: Table | None
) -> tuple[int, Frontier, T]:
    """Put the question to the front of the smallest size, from the request's up, that has one."""
    size = -(-request.size // pool.unit)
    if size > pool.capacity:
        raise too_large(request.size, pool.capacity * pool.unit)
    # Most sizes can be reached, and a front with any point in it shows that for free.
    is_likely = pool.largest_share <= _SPARSE or (isinstance(pool, Segments) and request.step is not None)
    if is_likely and not (request.exact and request.size % pool.unit):
        front = _front_of(pool, size, request, limits, table)
        with suppress(Unreachable):
            return size * pool.unit, front, question(front)
    below, size = neighbours(pool, size, limits)
    if request.exact and size * pool.unit != request.size:
        raise inexact(request.size, below * pool.unit, size * pool.unit)
    front = _front_of(pool, size, request, limits, table)
    try:
        return size * pool.unit, front, question(front)
    except Unreachable:
        if stop := _stop_of(front):
            raise refusal(stop, "before it found any distribution") from None
        raise


def _front_of(pool: Pool | Segments, size: int, request: Request, limits: Limits, table: Table | None) -> Frontier:
    if isinstance(pool, Segments):
        return InterpolatedFront(pool, size, request.static_power_w, limits)
    if request.algorithm == "hepopta":
        from hetoptd.solver.methods.hepopta import htpopta

        return htpopta(pool, size, request.static_power_w, limits)
    if table is not None:
        return table.front(size, request.static_power_w)
    if estimated_bytes(pool) is not None:
        with suppress(LimitExceeded):  # the search needs less, and has something to show when it is stopped
            return fold_all(pool, limits, only=size).front(size, request.static_power_w)
    return SearchedFront(Knapsack(pool, size, limits), request.static_power_w)
