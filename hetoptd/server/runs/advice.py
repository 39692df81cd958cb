"""Why a run will teach nothing, as far as that is plain when it is reported, and what would change it.

Learning comes later and needs the whole run. By then the launcher has gone, and with it the chance to tell the user.
"""

import math
import shlex
from itertools import islice

from hetopt.accounting.times import working_time_s
from hetopt.runs import Run
from hetoptd.learning.predictions import Predictor
from hetoptd.server.state.core import Core

_RANKS_COMPARED = 16
_RUNS_SEARCHED = 50


def advice_before_launch(core: Core, app: str, reporter: str) -> str:
    """What a run like the reporter's last would be told now. Only a few of its ranks are looked at."""
    if core.catalog.app_config(app).switches.frozen:
        return _frozen(app)
    last = next(
        (each for each in core.store.runs.newest(app, _RUNS_SEARCHED) if each.record.reporter == reporter), None
    )
    if (
        last is None
        or last.record.status == "failed"
        or not (ranks := core.store.runs.busy_ranks(last.key, _RANKS_COMPARED))
    ):
        return ""
    advice = advice_on(core, Run(app=app, ranks=ranks))
    return advice and f"going by your last run, {advice}"


def _frozen(app: str) -> str:
    return (
        f"the run teaches nothing, since learning is frozen; to change that: hetopt learning resume {shlex.quote(app)}"
    )


def advice_on(core: Core, part: Run) -> str:
    """A sentence about "the run", or "" if nothing is seen to be in the way. A failed run needs no telling."""
    busy = [rank for rank in part.ranks if rank.share]
    switches, snapshot = core.catalog.app_config(part.app).switches, core.catalog.snapshots.get(part.app)
    if not busy or any(rank.failed for rank in part.ranks) or snapshot is None:
        return ""
    if all(rank.node and (rank.time_s, rank.wall_time_s, rank.energy_j) == (None,) * 3 for rank in busy):
        return ""  # a launch withholds its figures if it ran without its settings, and says so itself
    app, known = shlex.quote(part.app), core.histories.of(part.app)
    if switches.frozen:
        return _frozen(part.app)
    if part.revision is not None and part.revision < (base := known.base_revision):
        return f"the run teaches nothing, since revision {base} replaced the profiles after it was planned; plan again"

    independent = part.independent_ranks or switches.independent_ranks
    timed = [(rank, time_s) for rank in busy if (time_s := working_time_s(rank, independent))]
    if not timed:
        return (
            "the run teaches no times, since it has no kernel time; have the program write time_s=SECONDS to the file "
            f"in HETOPT_RESULT_FILE, or if its ranks never wait for each other: hetopt learning set {app} "
            "--independent-ranks"
        )

    if any(rank.processor not in snapshot.profiles or known.is_sketched(rank.processor) for rank, _ in timed):
        return ""  # a sketch takes any share
    predictor = Predictor(snapshot.profiles)
    predictions = ((time_s, predictor.predict(rank.processor, rank.share, rank.setting)) for rank, time_s in timed)
    compared = list(islice(((time_s, known.time_s) for time_s, known in predictions if known), _RANKS_COMPARED))
    if not compared:
        return (
            "the run teaches nothing, since its shares or settings are outside the profiles; measure those, then: "
            f"hetopt profiles put {app} FILE"
        )
    ratios = sorted(time_s / predicted_s for time_s, predicted_s in compared if predicted_s)
    ratio, limit = ratios[len(ratios) // 2] if ratios else 1.0, core.config.learning.plausible_factor
    if not 1 / limit <= ratio <= limit and math.isfinite(ratio):
        return (
            f"the run took {ratio:.4g} times its prediction, so check that its times are in seconds; an implausible "
            f"time teaches nothing until it is confirmed or accepted: hetopt learning show {app}"
        )
    return ""
