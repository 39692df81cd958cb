"""The results of a launch that reports to no daemon. Each node leaves its own in a folder, for `hetopt run` to read."""

import json
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

from hetopt.accounting.readings import readings_of
from hetopt.accounting.totals import Totals, measured_totals
from hetopt.errors import HetoptError
from hetopt.messages import say, warn
from hetopt.request import Request, runs_of
from hetopt.results import Plan
from hetopt.runs import NodeResult, RankResult
from hetopt_launch.closing_line import closing_line
from hetopt_launch.reporting import Destination
from hetopt_launch.run.launch import PreparedLaunch
from hetoptd.source.interface import Source
from hetoptd.source.request import PlanningRequest


@dataclass
class Gathered:
    status: int
    ranks: list[RankResult] = field(default_factory=list)
    nodes: list[NodeResult] = field(default_factory=list)
    note: str = ""
    """Why an energy is missing."""


def new_folder(parent: Path | None) -> Path:
    return Path(tempfile.mkdtemp(prefix=".hetopt-run-", dir=parent))


def gather(folder: Path, launch: PreparedLaunch, start: Callable[[PreparedLaunch], int]) -> Gathered:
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


def say_closing_line(plan: Plan, gathered: Gathered, source: Source | None, request: PlanningRequest) -> None:
    """The `source` predicts the even split. A run that failed, or lacked its settings, has been told so already."""
    ranks = gathered.ranks
    if gathered.status or any(rank.wall_time_s is None for rank in ranks):
        return
    if len(ranks) < len(plan.shares):
        warn(f"only {len(ranks)} ranks left their figures; launch from a folder that every node can write to")
        return
    even = _even_split(plan, source, request) if source else Totals()
    say(closing_line(plan, measured_totals(ranks, readings_of(gathered)), even, gathered.note))


def _even_split(plan: Plan, source: Source, request: PlanningRequest) -> Totals:
    """Over the ranks that ran. The job has ended, so a failure here only leaves the prediction unknown."""
    from hetoptd.planning import platform_for
    from hetoptd.planning.even import even_split

    try:
        profiles, options = source.profiles(request, plan.revision), source.completed(request).options
        point = even_split(platform_for(profiles, runs_of(plan.processors), options), Request(plan.size))
    except HetoptError:
        return Totals()
    return Totals(point.time_s, point.dynamic_energy_j)
