"""The line that ends a metered launch: its time and energy, against the plan, the budget and an even split."""

import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from hetopt.errors import HetoptError
from hetopt.goal import Goal
from hetopt.results import Plan
from hetopt.runs import NodeResult, RankResult, Run, RunRecord, promise_of
from hetopt_launch.messages import say

if TYPE_CHECKING:
    from hetopt import Client

# The daemon waits for half of this, and the SPANK plugin for a little more than that.
_TOTALS_WAIT_S = 4.0


class Budgets(NamedTuple):
    time_s: float | None = None
    energy_j: float | None = None


@dataclass(frozen=True)
class Totals:
    """None is unknown."""

    time_s: float | None
    dynamic_j: float | None


def budgets_of(goal: Goal, plan: Mapping[str, Any], plan_for: Callable[[Goal], Plan] | None) -> Budgets:
    """A plan states its budgets only where it states a chance. Otherwise a relative one takes another plan."""
    if plan.get("chance") is not None:
        return Budgets(plan.get("budget_time_s"), plan.get("budget_energy_j"))
    times_s, energies_j = [goal.max_time_s], [goal.max_energy_j]
    if plan_for and goal.max_slowdown is not None:
        times_s.append(plan_for(Goal(minimize="time")).time_s * (1 + goal.max_slowdown))
    if plan_for and goal.max_extra_energy is not None:
        energies_j.append(plan_for(Goal(minimize="energy")).known_total_j * (1 + goal.max_extra_energy))
    return Budgets(min(filter(None, times_s), default=None), min(filter(None, energies_j), default=None))


def totals_of(ranks: Sequence[RankResult], nodes: Sequence[NodeResult]) -> Totals:
    """As the daemon counts them: a kernel's time before a rank's wall time, and a node's meter before its ranks'."""
    busy = [rank for rank in ranks if rank.share]
    times_s = [rank.wall_time_s if rank.time_s is None else rank.time_s for rank in busy]
    by_node = {
        node.name: node.energy_j - node.static_power_w * node.duration_s
        for node in nodes
        if node.energy_j and node.static_power_w is not None
    }
    energies_j = [*by_node.values(), *(rank.energy_j for rank in busy if rank.node not in by_node)]
    return Totals(
        None if None in times_s else max(filter(None, times_s), default=None),
        sum(filter(None, energies_j)) if all(each is not None and each > 0 for each in energies_j) else None,
    )


def close_reported_run(
    client: "Client", part: Run, record: RunRecord, plan: Mapping[str, Any], budgets: Budgets, note: str
) -> None:
    """For the node whose `part` completed the run. Only the daemon has the other nodes' figures."""
    measured = totals_of(part.ranks, part.nodes)
    if len(part.ranks) < record.rank_count:
        try:
            [whole] = client.runs(part.app, run_id=part.run_id, wait=True, timeout_s=_TOTALS_WAIT_S)
        except HetoptError:
            say(f"the run's totals are not yet known; see hetopt runs {shlex.quote(part.app)}")
            return
        if whole.status == "failed":
            return
        measured = Totals(whole.measured_time_s, whole.measured_energy_j)
    say(closing_line(plan, budgets, measured, Totals(record.even_time_s, record.even_energy_j), note))


def closing_line(plan: Mapping[str, Any], budgets: Budgets, measured: Totals, even: Totals, note: str = "") -> str:
    """Energies count the plan's static power, if it has any. `note` says why the energy is unknown."""
    planned_j, static_w = plan.get("total_energy_j"), float(promise_of(plan).get("static_power_w", 0.0))

    def energy_j(totals: Totals) -> float | None:
        return None if totals.dynamic_j is None else totals.dynamic_j + static_w * (totals.time_s or 0)

    line = f"took {_against(measured.time_s, plan.get('time_s'), budgets.time_s, 's')} and "
    if (used_j := energy_j(measured)) is None:
        line += f"an unknown energy ({note or 'not every busy rank was metered'})"
    else:
        line += _against(used_j, planned_j, budgets.energy_j, "J")
    if even.time_s is None:
        return line
    even_j = energy_j(even)
    return f"{line}; an even split is predicted at {_figure(even.time_s)} s" + (
        f" and {_figure(even_j)} J" if even_j else ""
    )


def _against(measured: float | None, planned: float | None, budget: float | None, unit: str) -> str:
    if measured is None:
        return "an unknown time"
    beside = [] if planned is None else [f"planned {_figure(planned)} {unit}"]
    if budget is not None:
        beside.append(f"{'within' if measured <= budget else 'OVER'} the budget of {_figure(budget)} {unit}")
    return f"{_figure(measured)} {unit}" + (f" ({', '.join(beside)})" if beside else "")


def _figure(value: float) -> str:
    return f"{value:.0f}" if value >= 1000 else f"{value:.4g}"
