"""`hetopt run --learn`: its options, its plan, and teaching the run to a file of profiles."""

import argparse
import signal
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from hetopt.errors import BadInput, HetoptError
from hetopt.learn import Learn, parse_max_shares, parse_settings
from hetopt.results import Plan
from hetopt_launch.messages import say
from hetopt_launch.run.launch import Launch
from hetoptd.cli.frame import typed
from hetoptd.cli.options.connection import connect
from hetoptd.cli.options.source import check_no_nodes, goal_of, keywords_of, problem_of
from hetoptd.cli.output.tables import warn

if TYPE_CHECKING:
    from hetoptd.launch.results import Gathered

# A run that the user has ended says nothing against its shares.
_INTERRUPTED = {128 + number for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM)}


def add_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("tuning itself")
    group.add_argument(
        "--learn",
        action="store_true",
        help="start even where there is no profile, and build it from the runs; the file or application may be new",
    )
    group.add_argument(
        "--max-share", type=typed(parse_max_shares), metavar="LIST", help="the largest shares, such as gpu=4096"
    )
    group.add_argument(
        "--settings",
        type=typed(parse_settings),
        metavar="LIST",
        help="the settings that a goal about energy tries, fastest first, such as gpu=300W/250W/200W",
    )


def check_options(args: argparse.Namespace) -> None:
    if not args.learn and (args.max_share or args.settings):
        raise BadInput(f"--{'max-share' if args.max_share else 'settings'} is for a job that tunes itself; add --learn")
    if not args.learn or args.app is not None:
        return
    check_no_nodes(args)
    if given := [name for name in ("columns", "where", "encoding", "decimal") if getattr(args, name)]:
        raise BadInput(f"--learn rewrites its file, so it takes no --{given[0]}; copy the points into a plain CSV")


def plan_of(args: argparse.Namespace) -> Plan:
    """It also says what it expects."""
    if args.app is not None:
        with connect(args) as client:
            limits = {"max_shares": args.max_share, "settings": args.settings}
            plan = client.learning_plan(args.app, args.size, goal_of(args), **limits, **keywords_of(args))
    else:
        from hetoptd.solver import Limits
        from hetoptd.tuning.launch_plan import learning_plan
        from hetoptd.tuning.learning_file import LearningFile

        file, learn = LearningFile(args.profiles, warn), Learn.of(args.max_share, args.settings)
        if not (args.dry_run or args.no_report):
            file.check_writable()
        plan = learning_plan(file.read(), problem_of(args, {}), goal_of(args), learn, Limits.within(args.timeout))
    say(plan.learning)
    return plan


def run_into_file(path: str, launch: Launch, start: Callable[[Launch], int], *, independent_ranks: bool) -> "Gathered":
    """Each node leaves its ranks' results in a folder beside the file. Once the launch has run, nothing is raised."""
    from hetoptd.launch.results import gather, new_folder

    try:
        folder = new_folder(Path(path).resolve().parent)
    except OSError as error:
        raise BadInput(f"cannot write beside {path}: {error.strerror}; name a file in a folder of your own") from None
    gathered = gather(folder, launch, start)
    try:
        if gathered.status not in _INTERRUPTED and (problem := _teach(path, gathered, launch, independent_ranks)):
            warn(f"the run teaches nothing, since {problem}")
    except (HetoptError, OSError, TypeError, ValueError) as error:
        warn(f"the run was not added to {path}: {error}")
    return gathered


def _teach(path: str, gathered: "Gathered", launch: Launch, independent_ranks: bool) -> str | None:
    """Return why the run teaches nothing, if the user could change that."""
    from hetopt.runs import Run
    from hetoptd.learning.learner import Lesson
    from hetoptd.learning.sketching import sketch
    from hetoptd.tuning.learning_file import LearningFile

    ranks = gathered.ranks
    if any(rank.wall_time_s is None for rank in ranks):
        return None  # Its settings were not applied, and the user has been told.
    if not any(rank.failed for rank in ranks):
        if gathered.status:
            return None
        if len(ranks) < launch.assignment.rank_count:
            return (
                f"only {len(ranks)} of its ranks left their times; keep {path} where every node can write, or use --app"
            )
        is_timed = [rank.time_s is not None for rank in ranks if rank.share]
        if not all(is_timed) and (any(is_timed) or not independent_ranks):
            remedy = "have every busy rank write time_s=SECONDS to the file in HETOPT_RESULT_FILE"
            if not any(is_timed):
                return (
                    f"it has no kernel times; {remedy}, or if they never wait for each other, add --independent-ranks"
                )
            return f"only some ranks have a kernel time; {remedy}"
    run = Run(app="", ranks=tuple(ranks), independent_ranks=independent_ranks)
    with LearningFile(path, lambda _: None).changing() as book:
        sketch(book, run, Lesson())
    return None
