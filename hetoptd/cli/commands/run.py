"""`hetopt run`: from the options to a launch. `hetopt_launch` does the launching."""

import argparse
import os
import shlex
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from hetopt.errors import BadInput, Unavailable
from hetopt.printable import printable
from hetopt.records import Node
from hetopt_launch.assignment import DEFAULT_TIMEOUT_S, FALLBACKS, Assignment, count_of
from hetopt_launch.guards.nesting import check_not_one_of_several
from hetopt_launch.guards.program import check_program, check_script
from hetopt_launch.messages import AlreadySaid
from hetopt_launch.placement import allocated_nodes, counts_of, known_nodes, listed_nodes
from hetopt_launch.reporting import Destination, client_variables
from hetopt_launch.run.default_launcher import default_launcher, warn_of_unused_components
from hetopt_launch.run.launch import Launch
from hetopt_launch.run.launcher import RANK_COMMAND, Launcher
from hetopt_launch.run.local import run_here
from hetopt_launch.run.rendezvous import Rendezvous
from hetopt_launch.slurm_env.allocation import allocated_tasks
from hetoptd.cli.frame import typed
from hetoptd.cli.options.connection import client_options, connect
from hetoptd.cli.options.source import (
    add_goal_options,
    add_size_options,
    add_source_options,
    goal_of,
    nodes_of,
    plan_of,
    profiles_of,
)
from hetoptd.cli.output.answers import warn_about
from hetoptd.cli.output.tables import SCREEN_ROWS, add_all_option, add_json_option, print_json, print_left_out, warn
from hetoptd.launch import learning as self_tuning
from hetoptd.launch import spec as equipping

EXAMPLE = "hetopt run --profiles examples/paper.csv --size 4 --max-time 3 -- echo {processor} {offset} {share}"

# Of a dry run on many processors. A rank's line is long enough to wrap.
_RANKS_SHOWN = 4
_LAUNCHER_CHARACTERS_SHOWN = 400


def configure(parser: argparse.ArgumentParser) -> None:
    add_source_options(parser)
    add_size_options(parser)
    add_goal_options(parser)
    self_tuning.add_options(parser)
    equipping.add_options(parser)
    group = parser.add_argument_group("launching")
    group.add_argument(
        "--launcher",
        type=typed(_words),
        metavar="COMMAND",
        help='mpirun, mpiexec, srun or torchrun, with its flags: "mpirun --oversubscribe" (default: this host)',
    )
    group.add_argument(
        "--rank-command",
        type=typed(_words),
        default=RANK_COMMAND,
        metavar="COMMAND",
        help="where hetopt-rank is on the other hosts (default: in the same place as here)",
    )
    group.add_argument(
        "--torch",
        action="store_true",
        help="also set RANK, WORLD_SIZE, MASTER_ADDR and the rest of what PyTorch's init_process_group reads",
    )
    group.add_argument(
        "--fallback",
        choices=FALLBACKS,
        default="fail",
        help=f"if the daemon is down, or silent for --timeout ({DEFAULT_TIMEOUT_S:g}s here): fail, or split evenly",
    )
    group.add_argument(
        "--allow-nesting",
        action="store_true",
        help="start even as one of a launcher's several ranks, or if the program is such a launcher",
    )
    group.add_argument("--no-report", action="store_true", help="do not report the run, nor learn from it")
    group.add_argument(
        "--independent-ranks",
        action="store_true",
        help="the ranks never wait for each other, so learn from their wall times if they write no kernel times",
    )
    group.add_argument("--dry-run", action="store_true", help="show what would start, and start nothing")
    add_all_option(parser, "every rank of a dry run")
    add_json_option(parser)
    parser.add_argument(
        "program",
        nargs="*",
        metavar="PROGRAM",
        help="after --, with its arguments; {share}, {offset}, {processor}, {setting}, {slot}, {rank}, {size} and "
        "{shares} are replaced (default: the spec's commands)",
    )


def _words(text: str) -> list[str]:
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise BadInput(f"{error} in {text!r}; quote its words as in a shell") from None
    if not words:
        raise BadInput("the command is empty; give one such as mpirun")
    return words


def run(args: argparse.Namespace) -> int:
    if args.json and not args.dry_run:
        raise BadInput("the output of a run is the program's own; add --dry-run, or leave out --json")
    self_tuning.check_options(args)
    recipes = equipping.recipes_of(args)
    try:
        _check_nesting(args)
    except AlreadySaid as error:
        return error.exit_status
    if args.app is not None and args.timeout is None:
        args.timeout = DEFAULT_TIMEOUT_S
    goal = goal_of(args)
    launcher = args.launcher and Launcher(args.launcher, args.rank_command)
    nodes: dict[str, int] = {}
    listed: Sequence[Node] = ()
    try:
        listed = _inventory(args, launcher)
        nodes = {} if args.processors else counts_of(listed)
        if args.learn and not (args.processors or nodes):
            args.processors = tuple((name, 1) for name in recipes.processors)
        args.nodes = ",".join(nodes) or args.nodes
        plan = self_tuning.plan_of(args) if args.learn else plan_of(args, advise=True)
        warn_about(plan, goal.objective)
        assignment = Assignment(plan.to_json()).on_nodes(nodes)
        if plan.nodes and (args.release_idle or args.max_nodes):
            nodes = {node: nodes[node] for node in plan.nodes}
            assignment = assignment.only_on(nodes)
    except Unavailable as error:
        assignment = _even_split(args, launcher, nodes, error)

    name = os.urandom(12).hex()
    # torchrun sets PyTorch's variables itself.
    rendezvous = Rendezvous.choose() if args.torch and not (launcher and launcher.flags.is_torchrun) else None
    launch = Launch(
        name, assignment, args.program, nodes, None, rendezvous, equipping.equipment_of(args, recipes, listed)
    )
    if launcher:
        warn_of_unused_components(launcher, launch)
    else:
        launcher = default_launcher(launch, args.rank_command, processors_listed=bool(args.processors))
    equipping.check_against_spec(args, launch, is_local=not launcher)
    # Ranks that no launcher joins seldom wait for each other. The first step with --learn should need no code, and a
    # spec's commands were measured by their wall times unless they told their own.
    as_measured = args.learn or not args.program
    independent = args.independent_ranks or (as_measured and not launcher and not args.torch)
    if args.app is not None and not args.no_report:
        destination = Destination(args.app, name, client_options(args), client_variables(), args.learn, independent)
        launch = replace(launch, destination=destination)
    if args.dry_run:
        _show(args, launch, launcher)
        return 0
    return _start(args, launch, launcher, independent_ranks=independent)


def _start(args: argparse.Namespace, launch: Launch, launcher: Launcher | None, *, independent_ranks: bool) -> int:
    """A metered launch ends with a line. If it reports to the daemon, the node that reports last says that."""
    start = launcher.run if launcher else run_here
    learns_into_file = args.learn and args.app is None and not args.no_report
    if not (launch.equipment and launch.equipment.has_meters and launch.assignment.planned):
        if learns_into_file:
            return self_tuning.run_into_file(args.profiles, launch, start, independent_ranks=independent_ranks).status
        return start(launch)
    from hetopt_launch.closing_line import budgets_of

    budgets = budgets_of(goal_of(args), launch.assignment.document, None if args.learn else partial(plan_of, args))
    if launch.destination:
        return start(replace(launch, destination=replace(launch.destination, budgets=budgets)))
    from hetoptd.launch.results import gather, new_folder, say_closing_line

    profiles = {} if args.learn else profiles_of(args)
    if learns_into_file:
        gathered = self_tuning.run_into_file(args.profiles, launch, start, independent_ranks=independent_ranks)
    else:
        # Other nodes are likelier to see the working folder than this host's temporary one.
        gathered = gather(new_folder(Path.cwd() if launcher and os.access(".", os.W_OK) else None), launch, start)
    say_closing_line(launch, gathered, budgets, profiles)
    return gathered.status


def _check_nesting(args: argparse.Namespace) -> None:
    if args.allow_nesting:
        return
    if not args.dry_run:
        check_not_one_of_several(args.size)
    if not args.program:
        return
    remedy = "name it with --launcher instead, or add --allow-nesting if they divide it"
    check_program(args.program, remedy)
    if doubt := check_script(args.program, remedy):
        warn(doubt)


def _inventory(args: argparse.Namespace, launcher: Launcher | None) -> Sequence[Node]:
    """The launch's nodes, if the inventory has them. Unless the processors are listed, they come from these."""
    hosts = args.nodes or allocated_nodes(launcher.flags.het_groups if launcher else ())
    if args.inventory is not None:
        return nodes_of(args, hosts)
    if args.app is None or not hosts:
        return ()
    with connect(args) as client:
        return known_nodes(client, hosts) if args.processors else listed_nodes(client, hosts)


def _even_split(
    args: argparse.Namespace, launcher: Launcher | None, nodes: dict[str, int], error: Unavailable
) -> Assignment:
    if args.fallback != "even":
        raise error
    if args.nodes and not nodes:
        raise Unavailable(f"{error}; an even split cannot place ranks on --nodes, so give the hosts to the launcher")
    counts = (count_of(args.processors), launcher and launcher.rank_count, sum(nodes.values()))
    if not (count := next(filter(None, counts), allocated_tasks(launcher.flags.het_groups if launcher else ()))):
        raise Unavailable(f"{error}; an even split needs the number of ranks, so give --processors")
    warn(f"{error}; running on an even split, which may miss the budget")
    return Assignment.even(args.size, count, args.processors)


def _show(args: argparse.Namespace, launch: Launch, launcher: Launcher | None) -> None:
    assignment = launch.assignment
    outer = launcher.describe(launch) if launcher else None
    bindings = equipping.bindings_to_show(launch, is_local=not launcher)
    starts = (
        launch.rank_start(assignment, rank, assignment.variables(rank), bindings.get(rank))
        for rank in range(assignment.rank_count)
    )
    ranks = [(variables, command) for command, variables in starts]
    if launch.rendezvous:
        known = launch.rendezvous.variables if launcher else launch.rendezvous.variables_on_one_host
        for rank, (variables, _) in enumerate(ranks):
            variables.update(known(rank, len(ranks)))
    if args.json:
        listed = [{"env": variables, "command": command} for variables, command in ranks]
        print_json({"plan": assignment.document, "launcher": outer, "ranks": listed})
        return
    many = len(ranks) > SCREEN_ROWS
    brief = many and not args.all
    if outer:
        line = printable(shlex.join(outer))
        print(f"{line[:_LAUNCHER_CHARACTERS_SHOWN]} ..." if brief and len(line) > _LAUNCHER_CHARACTERS_SHOWN else line)
    shown = ranks[:_RANKS_SHOWN] if brief else ranks
    for variables, command in shown:
        settings = " ".join(f"{name}={shlex.quote(value)}" for name, value in variables.items())
        print(printable(f"{'  ' if outer else ''}{settings} {shlex.join(command)}"))
    if many:
        print_left_out(len(ranks) - len(shown), "rank")
        print(f"Total: size {args.size} on {len(ranks):,} ranks")
