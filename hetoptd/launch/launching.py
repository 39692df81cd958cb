"""From a request to a running job: `launch` starts it, and `dry_run` tells what it would start."""

import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from hetopt.messages import warn
from hetopt_launch.assignment import Assignment
from hetopt_launch.failing import AlreadySaid
from hetopt_launch.guards.nesting import check_not_one_of_several
from hetopt_launch.guards.program import check_program, check_script
from hetopt_launch.node.equipment import Equipment, described
from hetopt_launch.reporting import Destination, client_variables
from hetopt_launch.run.default_launcher import default_launcher, warn_of_unused_components
from hetopt_launch.run.launch import PreparedLaunch, node_of
from hetopt_launch.run.launcher import Launcher
from hetopt_launch.run.local import run_here
from hetopt_launch.run.rendezvous import Rendezvous
from hetoptd.launch.assigning import LaunchPlanner
from hetoptd.launch.request import LaunchRequest
from hetoptd.launch.spec import check_against_spec, recipes_of
from hetoptd.source.daemon import DaemonSource
from hetoptd.source.file import FileSource
from hetoptd.source.request import PlanningRequest


class RankStart(NamedTuple):
    command: list[str]
    variables: dict[str, str]


class DryRun(NamedTuple):
    assignment: Assignment
    launcher: list[str] | None
    """Its command. None if the ranks start on this host."""
    ranks: list[RankStart]


def launch(request: LaunchRequest) -> int:
    """Return the job's exit status. A metered launch ends with a line on what it took."""
    if not request.allows_nesting:
        try:
            check_not_one_of_several(request.planning.size)
        except AlreadySaid as error:
            return error.exit_status
    source = request.source
    learning_file = source.file.path if request.learn and request.reports and isinstance(source, FileSource) else None
    if learning_file is not None:
        from hetoptd.tuning.learning_file import LearningFile

        LearningFile(learning_file, warn).check_writable()
    prepared, launcher, planning = _prepare(request)
    start = launcher.run if launcher else run_here
    # Ranks that no launcher joins seldom wait for each other. The first step with --learn should need no code, and a
    # spec's commands were measured by their wall times unless they told their own.
    as_measured = request.learn is not None or not request.program
    independent = request.independent_ranks or (as_measured and not launcher and not request.torch)
    if request.reports and isinstance(source, DaemonSource):
        # The nodes report, and the last of them says the closing line.
        learns = request.learn is not None
        to = Destination(source.app, prepared.name, source.client_options, client_variables(), learns, independent)
        return start(replace(prepared, destination=to))
    is_metered = prepared.equipment is not None and prepared.equipment.has_meters and prepared.assignment.planned
    if learning_file is None and not is_metered:
        return start(prepared)

    from hetoptd.launch import learning, results

    if learning_file is not None:
        gathered = learning.run_into_file(learning_file, prepared, start, independent_ranks=independent)
    else:
        # Other nodes are likelier to see the working folder than this host's temporary one.
        folder = results.new_folder(Path.cwd() if launcher and os.access(".", os.W_OK) else None)
        gathered = results.gather(folder, prepared, start)
    if is_metered:
        results.say_closing_line(prepared.assignment.plan, gathered, None if request.learn else source, planning)
    return gathered.status


def dry_run(request: LaunchRequest) -> DryRun:
    prepared, launcher, _ = _prepare(request)
    assignment, count, node = prepared.assignment, prepared.assignment.rank_count, node_of(prepared)
    command = launcher.describe(prepared) if launcher else None
    bindings = {}
    # Only a node itself can tell what it was granted.
    if prepared.equipment and not launcher and prepared.nodes.keys() <= {node}:
        from hetopt_launch.node.binding import bind
        from hetopt_launch.node.grant import Grant

        bindings = bind(prepared.equipment, assignment, range(count), Grant(node), warn)
    ranks = []
    for rank in range(count):
        words, variables = prepared.rank_start(assignment, rank, assignment.variables(rank), bindings.get(rank))
        if rendezvous := prepared.rendezvous:
            variables |= (
                rendezvous.variables(rank, count) if launcher else rendezvous.variables_on_one_host(rank, count)
            )
        ranks.append(RankStart(words, variables))
    return DryRun(assignment, command, ranks)


def _prepare(request: LaunchRequest) -> tuple[PreparedLaunch, Launcher | None, PlanningRequest]:
    """What is to start, what starts it unless this process does, and the request that it was planned for."""
    recipes = recipes_of(request)
    if request.program and not request.allows_nesting:
        remedy = "name it with --launcher instead, or add --allow-nesting if they divide it"
        check_program(request.program, remedy)
        if doubt := check_script(request.program, remedy):
            warn(doubt)
    planner = LaunchPlanner(request, recipes)
    assignment = planner.assign()
    launcher = Launcher(request.launcher, request.rank_command) if request.launcher else None
    # torchrun sets PyTorch's variables itself.
    rendezvous = Rendezvous.choose() if request.torch and not (launcher and launcher.flags.is_torchrun) else None
    equipment = Equipment(
        described(planner.nodes), recipes, request.binds, request.meters, request.runs_without_settings
    )
    name = os.urandom(12).hex()
    prepared = PreparedLaunch(name, assignment, request.program, planner.counts, None, rendezvous, equipment or None)
    if launcher:
        warn_of_unused_components(launcher, prepared)
    else:
        launcher = default_launcher(prepared, request.rank_command, processors_listed=bool(planner.planning.processors))
    if request.spec is not None:
        check_against_spec(request.spec, recipes, assignment.plan, is_local=not launcher)
    return prepared, launcher, planner.planning
