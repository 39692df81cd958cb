"""Goals and samples, put to a front of either kind. Energies here are total ones."""

import heapq
import math
from itertools import pairwise
from typing import Protocol, TypeVar

from hetopt.accounting.budgets import Budgets
from hetopt.errors import Infeasible
from hetoptd.profiles.model import Floats
from hetoptd.solver.pool import TOLERANCE, Distribution

# Budgets are inclusive, even where a mean of repetitions or 1 + 5% is off in the last bit.
_TIME_GRACE = 1 + 1e-12

Value = TypeVar("Value", float, Floats)


class Frontier(Protocol):
    """One size's front."""

    @property
    def static_power_w(self) -> float: ...

    def best(self, objective: str, max_time_s: float = math.inf, max_energy_j: float = math.inf) -> Distribution | None:
        """The point within the budgets that has least of the objective; of equal ones, the fastest."""

    def least(self, objective: str) -> float:
        """The least time or energy of all; if that is not proved, a floor, so that budgets built on it do hold."""

    def points(self) -> list[Distribution]:
        """All of it, fastest first."""


class Unreachable(Exception):
    """The front is empty: no distribution was found that adds up to the size."""


def score(objective: str, time_s: Value, energy_j: Value) -> Value:
    """What a goal minimises. It never falls as time or energy rises."""
    if objective == "edp":
        return time_s * energy_j
    return time_s if objective == "time" else energy_j


def equal_up_to(objective: str, least: float) -> float:
    """The highest score that counts as equal to `least`."""
    return least if objective == "time" else least * (1 + TOLERANCE)


def end_of(front: Frontier, objective: str) -> Distribution:
    if (point := front.best(objective)) is None:
        raise Unreachable
    return point


def limits_of(budgets: Budgets) -> tuple[float, float]:
    """The most time and energy that a search may accept."""
    time_s, energy_j = (math.inf if budget is None else budget for budget in budgets)
    return time_s * _TIME_GRACE, energy_j * (1 + TOLERANCE)


def unmet(front: Frontier, max_time_s: float, max_energy_j: float) -> Infeasible:
    """Say which budget fails, and the best that can be had."""
    end_of(front, "energy")  # the quickest way to learn that the size, not a budget, is at fault
    if (cheapest := front.best("energy", max_time_s)) is None:
        fastest_s = end_of(front, "time").time_s
        return Infeasible(
            f"nothing finishes in {max_time_s:g} s; the fastest takes {at_least(fastest_s)} s", best_time_s=fastest_s
        )
    least_j = cheapest.total_j(front.static_power_w)
    in_time = f" and finishes in {max_time_s:g} s" if max_time_s < math.inf else ""
    message = f"nothing uses at most {max_energy_j:g} J{in_time}; the least energy{in_time and ' in that time'}"
    message += f" is {at_least(least_j / (1 + TOLERANCE / 2))} J"
    if (fastest := front.best("time", max_energy_j=max_energy_j)) is None:
        return Infeasible(message, best_energy_j=least_j)
    message += f", and the fastest within that energy takes {at_least(fastest.time_s)} s"
    return Infeasible(message, best_time_s=fastest.time_s, best_energy_j=least_j)


def at_least(value: float) -> str:
    """Six digits, rounded up, so that the figure works when it is pasted back as a budget."""
    text = f"{value:.6g}"
    if float(text) * _TIME_GRACE >= value:
        return text
    return f"{float(text) + 10 ** (math.floor(math.log10(value)) - 5):.6g}"


def spread(front: Frontier, count: int, *, is_dense: bool = False) -> list[Distribution]:
    """`count` points, or all if there are fewer: both ends, then even steps in time, then the widest gaps' middles.

    Where a gap's first half is empty, its last point is taken. On a dense front that is all but the same as the point
    after it, so limits ever nearer to the gap's end are tried first.
    """
    fastest = end_of(front, "time")
    if count == 1:
        return [fastest]
    cheapest = end_of(front, "energy")
    found = {fastest.time_s: fastest, cheapest.time_s: cheapest}

    def within(time_s: float) -> Distribution:
        return front.best("energy", time_s) or fastest

    span_s = cheapest.time_s - fastest.time_s
    limit_s, step = cheapest.time_s, count - 1
    while count > 2 and span_s > 0:  # from the slow end, since each answer skips the steps that would repeat it
        # Between ends that differ only in their last bits, a step can round to the one before it.
        step = min(step, math.ceil((limit_s - fastest.time_s) / span_s * (count - 1) - 1e-6)) - 1
        if step < 1:
            break
        point = within(fastest.time_s + span_s * step / (count - 1))
        found[point.time_s], limit_s = point, point.time_s

    gaps = [(early - late, early, late) for early, late in pairwise(sorted(found))]
    heapq.heapify(gaps)
    while gaps and len(found) < count:
        _, early, late = heapq.heappop(gaps)
        nearer_s = [late - (late - early) / 2**halvings for halvings in range(2, 12)] if is_dense else []
        for limit_s in ((early + late) / 2, *nearer_s, math.nextafter(late, 0)):
            if early < (point := within(limit_s)).time_s < late:
                found[point.time_s] = point
                heapq.heappush(gaps, (early - point.time_s, early, point.time_s))
                heapq.heappush(gaps, (point.time_s - late, point.time_s, late))
                break
    return [found[time_s] for time_s in sorted(found)]
