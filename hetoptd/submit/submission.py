"""`hetopt submit` without its printing: from a request to the sbatch command that asks for the best nodes."""

import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from hetopt.errors import BadInput
from hetopt.goal import Goal
from hetopt.options import Defaults, Options
from hetopt.records import Node
from hetopt.results import Plan
from hetoptd.source.daemon import DaemonSource
from hetoptd.source.file import FileSource
from hetoptd.source.interface import Source
from hetoptd.source.request import PlanningRequest
from hetoptd.submit import asking, job
from hetoptd.submit.arguments import SbatchArguments, read_arguments
from hetoptd.submit.choosing import Choice, best_among, candidates_of, choose
from hetoptd.submit.cluster import plugin_flags, plugin_options, read_hosts
from hetoptd.submit.workload import Workload

# Ours on the command line take the place of these in a script.
_COUNTS = ("nodes", "ntasks", "ntasks-per-node")
_REFUSED = {
    **dict.fromkeys(("nodelist", "nodefile"), "to limit the choice, give hetopt submit --nodes before the --"),
    "clusters": "it sees only this cluster's nodes",
    "hetopt-learn": "that takes profiles",
}


@dataclass(frozen=True, kw_only=True)
class SubmitRequest:
    source: Source
    planning: PlanningRequest
    sbatch: Sequence[str]
    """sbatch's options, and the script."""
    time_margin: job.Margin = job.USUAL_MARGIN
    uses_plugin: bool = True
    compares: bool = False
    """Also find the fastest and the cheapest plan."""


@dataclass(frozen=True)
class Submission:
    choice: Choice
    plans: dict[str, Plan]
    """The "chosen" one, and the "fastest" and the "cheapest" if they were asked for."""
    command: list[str]
    objective: str
    may_mix: bool
    """The script can span unlike nodes."""
    warnings: list[str]


def prepare_submission(request: SubmitRequest) -> Submission:
    """It only asks Slurm and the source. Running the command submits the job."""
    arguments = read_arguments(request.sbatch, plugin_flags())
    _check_arguments(arguments, given := arguments.given())
    may_mix = arguments.spans_components and "array" not in given
    with _workload(request.source, request.planning) as workload:
        hosts = read_hosts(given)
        candidates = candidates_of(workload, hosts, given)
        choice = choose(workload, candidates, may_mix=may_mix)
        plans = {"chosen": choice.plan} | (_ends(workload, choice, may_mix=may_mix) if request.compares else {})
    minutes = job.limit_minutes(choice.plan, request.time_margin)
    components = asking.components_of(choice, workload, candidates, hosts, given, minutes)
    warnings = list(filter(None, [choice.advice, asking.time_warning(choice, given)]))
    for_plugin = []
    if request.uses_plugin and workload.app is not None and "hetopt-app" in plugin_options():
        for_plugin = asking.planning_options(choice, workload, given)
    elif request.uses_plugin:
        warnings.append(
            "no plugin will plan the job, so its script has to, as with hetopt run; --no-plugin says that it does"
        )
    command = asking.command_of(arguments, components, for_plugin)
    return Submission(choice, plans, command, workload.goal.objective, may_mix, warnings)


def _check_arguments(arguments: SbatchArguments, given: dict[str, str]) -> None:
    if arguments.has_components:
        raise BadInput("hetopt submit writes the components of a heterogeneous job itself; give the options of one")
    if arguments.text is None:
        named = f"{arguments.script[0][:200]} is not a file" if arguments.script else "there is no script"
        raise BadInput(f"{named}; end the line with the path of a batch script, or give --wrap")
    for option in arguments.options:
        if option.name in _COUNTS:
            raise BadInput(f"hetopt submit chooses the nodes and tasks; leave out {shlex.join(option.words)[:80]}")
    for name in _REFUSED.keys() & given.keys():
        raise BadInput(f"hetopt submit chooses the nodes, and cannot with sbatch's --{name}; {_REFUSED[name]}")


@contextmanager
def _workload(source: Source, request: PlanningRequest) -> Iterator[Workload]:
    size, asked = request.size, Defaults(request.goal, request.options)
    if isinstance(source, DaemonSource):
        with source.connect() as client:
            yield Workload.in_daemon(client, source.app, size, asked, request.hosts, use_defaults=request.use_defaults)
        return
    import hetoptd

    def solve(nodes: Sequence[Node], goal: Goal, options: Options) -> Plan:
        return hetoptd.plan(profiles, size, goal, nodes=nodes, timeout_s=source.timeout_s, **options.given)

    assert isinstance(source, FileSource)
    profiles = source.file.read_profiles()
    yield Workload(size, asked.goal, asked.options, source.nodes(request.hosts), profiles.keys(), solve)


def _ends(workload: Workload, choice: Choice, *, may_mix: bool) -> dict[str, Plan]:
    """The fastest and the cheapest plan on the nodes that the choice was made from."""
    objectives = {"fastest": "time"} | ({} if choice.plan.total_energy_j is None else {"cheapest": "energy"})
    return {
        name: best_among(workload, choice.pool, Goal(minimize=objective), may_mix=may_mix).plan
        for name, objective in objectives.items()
    }
