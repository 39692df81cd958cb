"""The two entry points, which the commands and the daemon share, and their choice of method.

A platform whose table is estimated to be small is folded: from the table if the caller has one, or else for the one
size. Any other is searched. The choice never depends on what is cached, so neither does the answer.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from hetopt.errors import BadInput, Infeasible, LimitExceeded
from hetopt.goal import Goal
from hetopt.request import Request
from hetopt.results import Front, Plan, Point
from hetoptd.profiles import Profiles
from hetoptd.solver.answers import answer_fields, point_fields
from hetoptd.solver.goals import Frontier, Unreachable, budgets, spread, unmet
from hetoptd.solver.knapsack import Knapsack
from hetoptd.solver.limits import NO_DEADLINE, Limits, refusal
from hetoptd.solver.listed import ListedFront
from hetoptd.solver.platform import platform_of
from hetoptd.solver.pool import Distribution, Pool
from hetoptd.solver.reach import neighbours
from hetoptd.solver.searched import SearchedFront, check_front_size
from hetoptd.solver.table import Table, estimated_bytes, fold_all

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
) -> Plan:
    """The point of the front that the goal picks. If a limit ends the search, the best found, marked as not proved."""

    def choose(front: Frontier) -> Distribution:
        max_time_s, max_energy_j = budgets(front, goal)
        if (chosen := front.best(goal.objective, max_time_s, max_energy_j)) is not None:
            return chosen
        error = unmet(front, max_time_s, max_energy_j)
        if stop := _stop_of(front):
            raise refusal(stop, "before it could meet the budget or rule it out")
        raise error

    platform = platform_of(profiles, request.processors, request.step)
    pool = platform.pool if table is None else table.pool
    planned_size, front, chosen = _ask(choose, pool, request, limits, table)
    return Plan(
        **answer_fields(platform, request, planned_size),
        **point_fields(platform, pool, chosen, request),
        proved=not _stop_of(front),
        bound=front.bound if isinstance(front, SearchedFront) and front.stop else None,
    )


def front(
    profiles: Profiles,
    request: Request,
    max_points: int | None = None,
    limits: Limits = NO_DEADLINE,
    table: Table | None = None,
) -> Front:
    """The whole front, or `max_points` of its points with both ends among them."""
    if max_points is not None and max_points < 1:
        raise BadInput(f"max_points must be 1 or more, not {max_points}")

    def collect(front: Frontier) -> list[Distribution]:
        if max_points is not None:
            check_front_size(min(max_points, len(pool.sizes)), platform.count)
        if found := front.points() if max_points is None else spread(front, max_points):
            # Points that are not proved may beat one another.
            return ListedFront.among(found, request.static_power_w).points() if _stop_of(front) else found
        raise Unreachable

    platform = platform_of(profiles, request.processors, request.step)
    pool = platform.pool if table is None else table.pool
    planned_size, frontier, found = _ask(collect, pool, request, limits, table)
    points = []
    for distribution in found:
        limits.expired()  # raises if cancelled
        points.append(Point(**point_fields(platform, pool, distribution, request)))
    return Front(**answer_fields(platform, request, planned_size), points=tuple(points), proved=not _stop_of(frontier))


def _stop_of(front: Frontier) -> str | None:
    return front.stop if isinstance(front, SearchedFront) else None


def _ask(
    question: Callable[[Frontier], T], pool: Pool, request: Request, limits: Limits, table: Table | None
) -> tuple[int, Frontier, T]:
    """Put the question to the front of the smallest size, from the request's up, that has one."""
    size = -(-request.size // pool.unit)
    if size > pool.capacity:
        most = pool.capacity * pool.unit
        raise Infeasible(
            f"the size {request.size} is more than these processors' profiles cover; the largest is {most}",
            nearest_sizes=[most],
        )
    # Most sizes can be reached, and a front with any point in it shows that for free.
    if pool.largest_share <= _SPARSE and not (request.exact and request.size % pool.unit):
        front = _front_of(pool, size, request, limits, table)
        with suppress(Unreachable):
            return size * pool.unit, front, question(front)
    below, size = neighbours(pool, size, limits)
    if request.exact and size * pool.unit != request.size:
        nearest = [units * pool.unit for units in (below, size) if units]
        raise Infeasible(
            f"no distribution adds up to {request.size}; the nearest that work: {' and '.join(map(str, nearest))}",
            nearest_sizes=nearest,
        )
    front = _front_of(pool, size, request, limits, table)
    try:
        return size * pool.unit, front, question(front)
    except Unreachable:
        if stop := _stop_of(front):
            raise refusal(stop, "before it found any distribution") from None
        raise


def _front_of(pool: Pool, size: int, request: Request, limits: Limits, table: Table | None) -> Frontier:
    if request.algorithm == "hepopta":
        from hetoptd.solver.hepopta import htpopta

        return htpopta(pool, size, request.static_power_w, limits)
    if table is not None:
        return table.front(size, request.static_power_w)
    if estimated_bytes(pool) is not None:
        with suppress(LimitExceeded):  # the search needs less, and has something to show when it is stopped
            return fold_all(pool, limits, only=size).front(size, request.static_power_w)
    return SearchedFront(Knapsack(pool, size, limits), request.static_power_w)
