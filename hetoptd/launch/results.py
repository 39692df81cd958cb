"""The results of a launch that reports to no daemon. Each node leaves its own in a folder, for `hetopt run` to read."""

import json
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

from hetopt.runs import NodeResult, RankResult
from hetopt_launch.closing_line import Budgets, Totals, closing_line, totals_of
from hetopt_launch.messages import say
from hetopt_launch.reporting import Destination
from hetopt_launch.run.launch import Launch
from hetoptd.cli.output.tables import warn
from hetoptd.profiles import Profiles


@dataclass
class Gathered:
    status: int
    ranks: list[RankResult] = field(default_factory=list)
    nodes: list[NodeResult] = field(default_factory=list)
    note: str = ""
    """Why an energy is missing."""


def new_folder(parent: Path | None) -> Path:
    return Path(tempfile.mkdtemp(prefix=".hetopt-run-", dir=parent))


def gather(folder: Path, launch: Launch, start: Callable[[Launch], int]) -> Gathered:
    """Run the launch, and remove the folder. Every node must be able to write to it."""
    try:
        gathered = Gathered(start(replace(launch, destination=Destination("", launch.name, {}, folder=str(folder)))))
        try:
            for part in (json.loads(path.read_text()) for path in folder.glob("*.json")):
                gathered.ranks += (RankResult(**rank) for rank in part["ranks"])
                gathered.nodes.append(NodeResult(**part["node"]))
                gathered.note = gathered.note or part["note"] or ""
        except (OSError, KeyError, TypeError, ValueError) as error:
            warn(f"the run's results cannot be read: {error}")
        gathered.ranks.sort(key=lambda rank: rank.rank)
        return gathered
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def say_closing_line(launch: Launch, gathered: Gathered, budgets: Budgets, profiles: Profiles) -> None:
    """A run that failed, or lacked its settings, has been told so already."""
    from hetoptd.learning.baseline import even_split

    plan, ranks = launch.assignment.document, gathered.ranks
    if gathered.status or any(rank.wall_time_s is None for rank in ranks):
        return
    if len(ranks) < launch.assignment.rank_count:
        warn(f"only {len(ranks)} ranks left their figures; launch from a folder that every node can write to")
        return
    even = even_split(plan["processors"], plan["size"], profiles)
    predicted = Totals(even.time_s, even.energy_j) if even else Totals(None, None)
    say(closing_line(plan, budgets, totals_of(ranks, gathered.nodes), predicted, gathered.note))
