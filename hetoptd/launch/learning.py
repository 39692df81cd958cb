"""Teaching a launch with `--learn` to its file of profiles."""

import signal
from collections.abc import Callable
from pathlib import Path

from hetopt.errors import BadInput, HetoptError
from hetopt.messages import warn
from hetopt.runs import Run
from hetopt_launch.run.launch import PreparedLaunch
from hetoptd.launch.results import Gathered, gather, new_folder

# A run that the user has ended says nothing against its shares.
_INTERRUPTED = {128 + number for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM)}


def run_into_file(
    path: str, launch: PreparedLaunch, start: Callable[[PreparedLaunch], int], *, independent_ranks: bool
) -> Gathered:
    """Each node leaves its ranks' results in a folder beside the file. Once the launch has run, nothing is raised."""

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


def _teach(path: str, gathered: Gathered, launch: PreparedLaunch, independent_ranks: bool) -> str | None:
    """Return why the run teaches nothing, if the user could change that."""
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
