"""Changing a plan in order to learn: another setting, or some work for a processor that plans leave idle.

A trial is paid for from the sketchbook's allowance, so that all trials together cost at most one run and a tenth of
the others, and then whatever the last one overdrew. With a confidence they are also rare enough to leave it true.
"""

from dataclasses import replace

import numpy as np

from hetopt.accounting.budgets import Budgets
from hetopt.printable import listed
from hetopt.results import Plan
from hetoptd.profiles.model import Ints
from hetoptd.tuning.explorer import Explorer

# Settings that follow one which is this much slower than an earlier one, and no cheaper, wait for this many runs.
_CLEARLY_SLOWER, _RUNS_BEFORE_THE_REST = 1.15, 100


def trial_on(explorer: Explorer, plan: Plan) -> Plan | None:
    """`plan` with whatever trials are due, which its `learning` names. None if there are none."""
    book = explorer.book
    has_settings = _has_settings(explorer)
    if not (has_settings or 0 in plan.shares) or not book.is_known[explorer.kind_rows].all():
        return None
    shares, settings = np.array(plan.shares), list(plan.settings)
    is_busy = np.bincount(explorer.kind_of, shares, len(explorer.kinds)) > 0
    figures, may_start = book.figures[explorer.kind_rows], _is_affordable(explorer)
    # A retry that came out unlike the curve is held as a spike, unless the next run bears it out.
    is_due = (may_start & (figures["idle"] >= figures["patience"])) | ((figures["held"] < 0) & (figures["idle"] == 0))

    retried = []
    for kind in (~is_busy & is_due & ~explorer.is_fixed).nonzero()[0].tolist():
        rank = int((explorer.kind_of == kind).argmax())
        settings[rank] = explorer.first_settings()[rank]
        if _give_work(explorer, shares, rank, settings[rank], plan.time_s):
            retried.append(f"{explorer.kinds[kind]} again")
            is_busy[kind] = True
    changed = []
    for kind in (is_busy & ~explorer.is_fixed).nonzero()[0].tolist() if has_settings and may_start else ():
        if (setting := _next_setting(explorer, kind)) is not None:
            changed.append(f"{explorer.kinds[kind]} at {setting}")
            for rank in (explorer.kind_of == kind).nonzero()[0].tolist():
                settings[rank] = setting
    if not (retried or changed):
        return None
    tries = listed([*retried, *changed], 4).replace("'", "")
    trial = Budgets.in_plan(plan).put_in(explorer.costed(shares, settings))
    return replace(trial, advice=plan.advice, learning=f"trying {tries}")


def may_try_within(explorer: Explorer, runs: int) -> bool:
    """Whether a trial could fall due in fewer than so many more runs."""
    figures = explorer.book.figures[explorer.kind_rows]
    if (figures["idle"] + runs > figures["patience"]).any():
        return True
    return _has_settings(explorer) and any(_next_setting(explorer, kind) for kind in range(len(explorer.kinds)))


def _has_settings(explorer: Explorer) -> bool:
    return explorer.goal.needs_energies and any(len(each) > 1 for each in explorer.stated_settings)


def _is_affordable(explorer: Explorer) -> bool:
    book, confidence = explorer.book, explorer.problem.options.confidence
    is_rare = confidence is None or book.runs - book.allowance.last_trial >= 2 / (1 - confidence)
    return book.allowance.credit > 0 and is_rare


def _next_setting(explorer: Explorer, kind: int) -> str | None:
    book, row, stated = explorer.book, explorer.kind_rows.item(kind), explorer.stated_settings[kind]
    tried, failed = book.tried_settings(row), {failure.setting for failure in book.recent_failures(row)}
    at = next((at for at, setting in enumerate(stated) if setting not in tried and setting not in failed), None)
    if at is None:
        return None
    before = [setting for setting in stated[:at] if setting in tried]
    if len(before) > 1 and book.runs < _RUNS_BEFORE_THE_REST:
        rows, shares = np.full(len(before), row), np.full(len(before), max(book.figures["largest"][row], 1))
        times_s, energies_j = book.predict(rows, shares, book.places_of(before))
        if ((times_s[-1] > _CLEARLY_SLOWER * times_s) & (energies_j[-1] >= energies_j)).any():
            return None
    return stated[at]


def _give_work(explorer: Explorer, shares: Ints, rank: int, setting: str, time_s: float) -> bool:
    """Move to `rank` about as much as it should finish in `time_s`, up to an even share. Return whether any moved."""
    book, step = explorer.book, explorer.step
    most = min(explorer.largest_shares()[0][explorer.kind_of[rank]], explorer.size // len(shares))
    candidates = np.unique(np.maximum(most // 2 ** np.arange(5) // step * step, explorer.least))
    rows, places = np.full(len(candidates), explorer.rows[rank]), book.places_of([setting] * len(candidates))
    in_time = candidates[book.predict(rows, candidates, places)[0] <= time_s]
    units = int(in_time[-1] if len(in_time) else candidates[0]) // step
    if (baseline := book.baselines.get(rows.item(0))) and not baseline.may_run(setting, units * step):
        return False
    spare = np.maximum(shares - explorer.least, 0) // step
    if spare.sum() < units:
        return False
    taken = np.diff(np.rint(np.cumsum(spare) / spare.sum() * units).astype(np.int64), prepend=0)
    shares -= taken * step
    shares[rank] = units * step
    return True
