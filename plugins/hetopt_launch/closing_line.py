"""The line that ends a metered launch: its time and energy, against the plan, the budget and an even split."""

import math
import shlex
from typing import TYPE_CHECKING

from hetopt.accounting.promises import is_within
from hetopt.accounting.readings import readings_of
from hetopt.accounting.totals import Totals, measured_totals
from hetopt.errors import HetoptError
from hetopt.messages import say
from hetopt.results import Plan
from hetopt.runs import Run, RunRecord

if TYPE_CHECKING:
    from hetopt import Client

# The daemon waits for half of this, and the SPANK plugin for a little more than that.
_TOTALS_WAIT_S = 4.0


def close_reported_run(client: "Client", part: Run, record: RunRecord, plan: Plan, note: str) -> None:
    """For the node whose `part` completed the run. Only the daemon has the other nodes' figures."""
    measured = measured_totals(part.ranks, readings_of(part))
    if len(part.ranks) < record.rank_count:
        try:
            [whole] = client.runs(part.app, run_id=part.run_id, wait=True, timeout_s=_TOTALS_WAIT_S)
        except HetoptError:
            say(f"the run's totals are not yet known; see hetopt runs --app {shlex.quote(part.app)}")
            return
        if whole.status == "failed":
            return
        measured = Totals(whole.measured_time_s, whole.measured_energy_j)
    say(closing_line(plan, measured, Totals(record.even_time_s, record.even_energy_j), note))


def closing_line(plan: Plan, measured: Totals, even: Totals, note: str = "") -> str:
    """Energies count the plan's static power. `note` says why the energy is unknown."""
    planned_s = None if math.isnan(plan.time_s) else plan.time_s
    line = f"took {_against(measured.time_s, planned_s, plan.budget_time_s, 's')} and "
    if (used_j := measured.total_j(plan.static_power_w)) is None:
        line += f"an unknown energy ({note or 'not every busy rank was metered'})"
    else:
        line += _against(used_j, plan.total_energy_j, plan.budget_energy_j, "J")
    if even.time_s is not None:
        line += f"; an even split is predicted at {_figure(even.time_s)} s"
        if even_j := even.total_j(plan.static_power_w):
            line += f" and {_figure(even_j)} J"
    return line


def _against(measured: float | None, planned: float | None, budget: float | None, unit: str) -> str:
    if measured is None:
        return "an unknown time"
    beside = [] if planned is None else [f"planned {_figure(planned)} {unit}"]
    if budget is not None:
        beside.append(f"{'within' if is_within(measured, budget) else 'OVER'} the budget of {_figure(budget)} {unit}")
    return f"{_figure(measured)} {unit}" + (f" ({', '.join(beside)})" if beside else "")


def _figure(value: float) -> str:
    return f"{value:.0f}" if value >= 1000 else f"{value:.4g}"
