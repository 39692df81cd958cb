"""What a plan promises of its run, and whether the run kept it."""

from collections.abc import Mapping
from typing import Any

from hetopt.accounting.times import working_time_s
from hetopt.accounting.totals import Totals
from hetopt.results import Plan, implied_static_power_w
from hetopt.runs import MAX_QUANTITY, PROMISE, Run, RunRecord

# Budgets are inclusive, even where a sum is off in its last bits.
_ROUNDING = 1 + 1e-9


def promise_of(plan: Plan | Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `Run` that pass on what a plan, or its JSON form, promised."""
    fields = vars(plan) if isinstance(plan, Plan) else plan
    promise = {name: fields.get(name) for name in PROMISE}
    if promise["static_power_w"] is None:
        promise["static_power_w"] = implied_static_power_w(fields)
    if not promise["static_power_w"] and promise["budget_energy_j"] is None:
        del promise["static_power_w"]  # Only a budget of energy needs to be told that there is none.
    return {name: min(value, MAX_QUANTITY) for name, value in promise.items() if value is not None}


def is_within(measured: float, budget: float) -> bool:
    return measured <= budget * _ROUNDING


def kept(record: RunRecord, run: Run) -> bool | None:
    """None if it had no budget, or failed, or if not all that its budgets are about was measured.

    Judging a run by half of its budgets, or by wall times that include start-up, would tilt the count to one side.
    """
    is_timed = all(working_time_s(rank, run.independent_ranks) is not None for rank in run.ranks if rank.share)
    totals = Totals(record.measured_time_s if is_timed else None, record.measured_energy_j)
    pairs = (totals.time_s, record.budget_time_s), (totals.total_j(record.static_power_w), record.budget_energy_j)
    compared = [(measured, budget) for measured, budget in pairs if budget is not None]
    within = [is_within(measured, budget) for measured, budget in compared if measured is not None]
    if not compared or len(within) < len(compared) or any(rank.failed for rank in run.ranks):
        return None
    return all(within)
