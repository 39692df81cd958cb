"""`hetopt submit`. `hetoptd.submit` does the choosing."""

import argparse
import os
import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from hetopt.errors import BadInput, Infeasible
from hetopt.goal import Goal
from hetopt.options import Defaults, Options
from hetopt.printable import printable
from hetopt.records import Node
from hetopt.results import Plan
from hetopt_launch.messages import say
from hetoptd.cli.options.connection import connect
from hetoptd.cli.options.files import read_file
from hetoptd.cli.options.source import (
    add_goal_options,
    add_size_options,
    add_source_options,
    goal_of,
    keywords_of,
    nodes_of,
    options_of,
)
from hetoptd.cli.output.answers import hosts_text, warn_about
from hetoptd.cli.output.plan_formats import add_job_options
from hetoptd.cli.output.tables import add_json_option, counted, number, print_json, print_table, warn
from hetoptd.submit import asking, job
from hetoptd.submit.arguments import Arguments, read_arguments
from hetoptd.submit.choosing import Choice, best_among, candidates_of, choose, costs_text
from hetoptd.submit.cluster import expected_start, plugin_options, read_hosts
from hetoptd.submit.workload import Workload

EXAMPLE = "hetopt submit --app dgemm --size 57600 --max-time 20m -- --partition gpu job.sh"

# Ours on the command line take the place of these in a script.
_COUNTS = ("nodes", "ntasks", "ntasks-per-node")
_REFUSED = {
    **dict.fromkeys(("nodelist", "nodefile"), "to limit the choice, give hetopt submit --nodes before the --"),
    "clusters": "it sees only this cluster's nodes",
    "hetopt-learn": "that takes profiles",
}


def configure(parser: argparse.ArgumentParser) -> None:
    add_source_options(parser)
    add_size_options(parser)
    add_goal_options(parser)
    group = parser.add_argument_group("submitting")
    group.add_argument("--queue", action="store_true", help="if the free nodes will not do, wait for others that will")
    group.add_argument("--dry-run", action="store_true", help="show the choice and the command, and submit nothing")
    add_job_options(group)
    add_json_option(parser)
    parser.add_argument("sbatch", nargs="+", metavar="ARGUMENT", help="after --: sbatch's options, and the script")


def run(args: argparse.Namespace) -> int:
    _check_options(args)
    arguments = read_arguments(args.sbatch, [name for name, needs_value in plugin_options().items() if not needs_value])
    _check_arguments(arguments, given := arguments.given())
    may_mix = arguments.spans_components and "array" not in given
    with _workload(args) as workload:
        hosts = read_hosts(given)
        candidates = candidates_of(workload, hosts, given)
        choice = choose(workload, candidates, may_mix=may_mix)
        plans = {"chosen": choice.plan} | (_ends(workload, choice, may_mix=may_mix) if args.dry_run else {})
    minutes = job.limit_minutes(choice.plan, args.time_margin)
    components = asking.components_of(choice, workload, candidates, hosts, given, minutes)
    has_plugin = workload.app is not None and not args.no_plugin and "hetopt-app" in plugin_options()
    for_plugin = asking.planning_options(choice, workload, given) if has_plugin else []
    command = asking.command_of(arguments, components, for_plugin)

    warn_about(choice.plan, workload.goal.objective)
    for line in filter(None, [choice.advice, asking.time_warning(choice, given)]):
        warn(line)
    if not (has_plugin or args.no_plugin):
        warn("no plugin will plan the job, so its script has to, as with hetopt run; --no-plugin says that it does")
    if args.dry_run:
        _show(args, choice, plans, command, may_mix=may_mix)
    planned = f"{hosts_text(choice.plan.nodes or ())}: {costs_text(choice.plan)}"
    if choice.shortage:
        offer = f"{choice.shortage}; it can be done on {planned}, and {expected_start(command)}"
        if not args.queue:
            raise Infeasible(f"{offer}; add --queue to submit that")
        say(offer)
    elif not args.dry_run:
        say(f"planned on {planned}")
    if not args.dry_run:
        os.execvp(command[0], command)
    return 0


def _check_options(args: argparse.Namespace) -> None:
    if args.json and not args.dry_run:
        raise BadInput("the output of a submission is sbatch's own; add --dry-run, or leave out --json")
    if args.processors:
        raise BadInput("the processors are those of the nodes that are chosen; leave out --processors")
    if args.algorithm != "auto":
        raise BadInput("the paper's algorithm does not choose nodes; leave out --algorithm")
    if args.static_power is not None:
        raise BadInput("each node's static power comes from the inventory; leave out --static-power")
    if args.app is None and args.inventory is None:
        raise BadInput("choosing nodes needs an inventory; add --inventory FILE, or use --app")


def _check_arguments(arguments: Arguments, given: dict[str, str]) -> None:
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
def _workload(args: argparse.Namespace) -> Iterator[Workload]:
    goal, options = goal_of(args), options_of(args)
    if args.app is not None:
        hosts, asked = keywords_of(args)["nodes"], Defaults(goal, options)
        with connect(args) as client:
            yield Workload.in_daemon(client, args.app, args.size, asked, hosts, use_defaults=not args.no_defaults)
        return
    import hetoptd

    def solve(nodes: Sequence[Node], goal: Goal, options: Options) -> Plan:
        return hetoptd.plan(profiles, args.size, goal, nodes=nodes, timeout_s=args.timeout, **options.given)

    profiles = read_file(args, args.profiles)
    yield Workload(args.size, goal, options, nodes_of(args), profiles.keys(), solve)


def _ends(workload: Workload, choice: Choice, *, may_mix: bool) -> dict[str, Plan]:
    """The fastest and the cheapest plan on the nodes that the choice was made from."""
    objectives = {"fastest": "time"} | ({} if choice.plan.total_energy_j is None else {"cheapest": "energy"})
    return {
        name: best_among(workload, choice.pool, Goal(minimize=objective), may_mix=may_mix).plan
        for name, objective in objectives.items()
    }


def _show(
    args: argparse.Namespace, choice: Choice, plans: dict[str, Plan], command: list[str], *, may_mix: bool
) -> None:
    figures = ("time_s", "total_energy_j", "power_w")
    if args.json:
        fields = ("nodes", *figures, "proved")
        document: dict[str, Any] = {name: {key: getattr(plan, key) for key in fields} for name, plan in plans.items()}
        print_json(document | {"free": not choice.shortage, "command": command})
        return
    free = sum(each.host.is_free for each in choice.pool)
    all_nodes = f"{counted(len(choice.pool), 'node')}, of which {free:,} free"
    print(f"Among {all_nodes if choice.shortage else counted(free, 'free node')}:")
    rows = [
        [
            name,
            *("-" if (value := getattr(plan, key)) is None else number(value) for key in figures),
            str(len(plan.nodes or ())),
            hosts_text(plan.nodes or ()),
        ]
        for name, plan in plans.items()
    ]
    print_table(("plan", "time (s)", "energy (J)", "power (W)", "nodes", "names"), rows, left=(0, 5))
    if not may_mix and len({each.shape for each in choice.pool}) > 1:
        print("Only like nodes count, since the script does not span a heterogeneous job.")
    print(printable(shlex.join(command)))
