"""Applications and processors whose profiles are built from runs: who may add one, and the plan of its next run."""

from collections.abc import Collection

from hetopt.errors import LimitExceeded
from hetopt.goal import Goal
from hetopt.learn import MAX_SETTINGS, Learn
from hetopt.results import Plan
from hetoptd.planning import Problem
from hetoptd.prediction.keeping import load_book
from hetoptd.profiles import check_name, check_setting
from hetoptd.server.access import Caller
from hetoptd.server.state.catalog import check_app
from hetoptd.server.state.core import Core
from hetoptd.server.state.histories import Learned
from hetoptd.server.state.owners import check_may
from hetoptd.solver import Limits
from hetoptd.tuning.launch_plan import learning_plan

# An application's sketchbook is read and written whole for every run.
MAX_SKETCHED = 256


def check_may_add(core: Core, app: str, processors: Collection[str], settings: Collection[str], caller: Caller) -> None:
    """Refuse what the caller may not create, or what could not be kept. A launch asks this before it runs."""
    snapshot, stored = core.catalog.snapshots.get(app), core.histories.of(app).sketches
    if snapshot is None:
        check_app(app)
        caller.check_may_create(f"the application {app!r}", as_owner=True)
    has = snapshot.profiles.keys() if snapshot else set()
    if new := [name for name in processors if name not in has]:
        if len({*stored.get("sketches", ()), *processors}) > MAX_SKETCHED:
            raise LimitExceeded(
                f"no more than {MAX_SKETCHED} kinds of processor can be learned; give like ones one name"
            )
        for name in new:
            check_name(name)
        owner = core.catalog.app_config(app).sharing.owner if snapshot else caller.name
        if owner not in ("", caller.name):
            check_may(caller, app, core.catalog.app_config(app).sharing, None)
        caller.check_may_create(f"the processor {new[0]!r} of {app!r}", as_owner=owner == caller.name)
    for setting in settings:
        check_setting(setting)
    if len({"", *stored.get("settings", ()), *settings}) > MAX_SETTINGS + 1:
        raise LimitExceeded(f"no more than {MAX_SETTINGS} different settings can be learned; list fewer")


def plan_next_run(learned: Learned, problem: Problem, goal: Goal, learn: Learn, limits: Limits) -> Plan:
    """The operator's profiles are taken as they are published, since the tracker keeps those true."""
    book = load_book(learned.sketches)
    measured = {name: problem.profiles[name] for name, _ in problem.processors if name in problem.profiles}
    measured = {name: profile for name, profile in measured.items() if not learned.is_sketched(name)}
    book.build_on(measured)
    return learning_plan(book, problem, goal, learn, limits, fixed=measured.keys())
