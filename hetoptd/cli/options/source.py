"""The options that say what to solve and where: in this process from a file, or in the daemon."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from hetopt.errors import BadInput
from hetopt.goal import GOAL_OPTIONS, OBJECTIVES, Goal
from hetopt.options import OPTIONS, Defaults, Options
from hetopt.records import Node
from hetopt.request import ALGORITHMS, Processors, Request, parse_processors
from hetopt.results import Front, Plan
from hetopt.units import parse_size
from hetoptd.cli.frame import typed
from hetoptd.cli.options.connection import add_connection_options, connect, fetch_profiles
from hetoptd.cli.options.files import add_file_options, read_file

if TYPE_CHECKING:
    from hetoptd.planning import Problem
    from hetoptd.profiles import Profiles

# These bear on one workload size, and so come with it.
_OF_A_SIZE = ("min-share", "exact", "confidence", "scatter", "max-power")


def add_source_options(parser: argparse.ArgumentParser) -> None:
    """SOURCE, and the platform: its processors, and the options that say what they can do."""
    group = parser.add_argument_group("profiles and platform")
    source = group.add_mutually_exclusive_group(required=True)
    source.add_argument("--profiles", metavar="PATH", help="solve in this process, from a file or folder")
    source.add_argument("--app", metavar="NAME", help="ask the daemon about this application")
    platform = group.add_mutually_exclusive_group()
    platform.add_argument(
        "--processors",
        type=typed(parse_processors),
        default=(),
        metavar="LIST",
        help="in rank order, with counts, such as cpu,gpu:4 (default: one of each)",
    )
    platform.add_argument("--nodes", metavar="HOSTS", help="take the processors of gpu[01-04] from the inventory")
    group.add_argument(
        "--inventory", metavar="FILE", help="with --profiles: the file that describes the nodes (default: all of them)"
    )
    add_planning_options(group, (name for name in OPTIONS if name not in _OF_A_SIZE))
    group.add_argument("--no-defaults", action="store_true", help="ignore the options stored for the application")
    add_file_options(parser)
    add_connection_options(parser)


def add_planning_options(group: argparse._ArgumentGroup, names: Iterable[str] = OPTIONS) -> None:
    for name in names:
        option = OPTIONS[name]
        if option.metavar is None:
            group.add_argument(f"--{name}", action="store_true", help=option.help)
        else:
            group.add_argument(
                f"--{name}", type=typed(option.parse), metavar=option.metavar, help=option.help.replace("%", "%%")
            )


def add_size_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("workload")
    group.add_argument("--size", type=typed(parse_size), required=True, metavar="N", help="the workload size")
    add_planning_options(group, _OF_A_SIZE)
    group.add_argument("--algorithm", choices=ALGORITHMS, default="auto", help="hepopta is the paper's own")


def add_goal_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("goal (default: the fastest)")
    group.add_argument("--minimize", choices=OBJECTIVES, help="edp is energy × time")
    group.add_argument("--max-time", metavar="TIME", help="least energy within 1.5, 90s, 2m or 01:30:00")
    group.add_argument("--max-energy", metavar="ENERGY", help="fastest within 300, 5kJ or 2Wh")
    group.add_argument("--max-slowdown", metavar="PERCENT", help="least energy within 5%% of the fastest time")
    group.add_argument("--max-extra-energy", metavar="PERCENT", help="fastest within 5%% of the least energy")


def goal_of(args: argparse.Namespace) -> Goal:
    return Goal.from_options({option: getattr(args, option.replace("-", "_")) for option in GOAL_OPTIONS})


def options_of(args: argparse.Namespace) -> Options:
    return Options.of(**{each.keyword: getattr(args, name.replace("-", "_"), None) for name, each in OPTIONS.items()})


def with_defaults(args: argparse.Namespace) -> Defaults:
    """The goal and options as the daemon completes them. Only what is worked out beside its answer needs this."""
    goal = goal_of(args) if hasattr(args, "minimize") else Goal()
    options, stored = options_of(args), Defaults()
    if nodes := nodes_of(args):
        from hetoptd.planning.nodes import with_static_power

        options = with_static_power(options, nodes)
    if args.app is not None and not args.no_defaults:
        from hetopt.rpc.transport import Unimplemented

        with connect(args) as client, suppress(Unimplemented):  # such a daemon has no defaults
            stored = client.get_defaults(args.app)
    filled_in = stored.options if nodes else stored.options.on_all_nodes()
    return Defaults(stored.goal if goal == Goal() else goal, options.over(filled_in))


def request_of(args: argparse.Namespace) -> Request:
    return problem_of(args, {}).request()


def nodes_of(args: argparse.Namespace, hosts: str | None = None) -> tuple[Node, ...]:
    """The records of a host list, by default that of --nodes, from the --inventory file or else from the daemon.

    Without a list there are none, unless there is a file: then they are all of its own.
    """
    _check_inventory(args)
    hosts = args.nodes if hosts is None else hosts
    if hosts is None and args.inventory is None:
        return ()
    known: dict[str | None, tuple[Node, ...]] = vars(args).setdefault("nodes_by_hosts", {})
    if hosts not in known and args.inventory is not None:
        from hetoptd.planning.nodes import read_nodes

        known[hosts] = read_nodes(args.inventory, hosts)
    elif hosts not in known:
        check_no_nodes(args, hosts)
        with connect(args) as client:
            known[hosts] = client.inventory(hosts)
    return known[hosts]


def processors_of(args: argparse.Namespace) -> Processors:
    """Those that the options name, or those of their nodes."""
    named: Processors = args.processors
    return named or tuple(run for node in nodes_of(args) for run in node.processors)


def check_no_nodes(args: argparse.Namespace, hosts: str | None = None) -> None:
    """For a plan from a file."""
    if args.app is None and args.inventory is None and (hosts is not None or args.nodes is not None):
        raise BadInput("--nodes needs an inventory; add --inventory FILE, use --app, or name the --processors")


def _check_inventory(args: argparse.Namespace) -> None:
    if args.inventory is not None and args.app is not None:
        raise BadInput("with --app, the daemon's own inventory counts; leave out --inventory, or use --profiles")
    if args.inventory is not None and args.processors:
        raise BadInput("--inventory gives the processors of its nodes; leave out --processors, or the file")


def profiles_of(args: argparse.Namespace) -> Profiles:
    """The profiles themselves, from the daemon or from the file. A file is read once, however many options ask."""
    if args.app is not None:
        return fetch_profiles(args, args.app)
    processors = processors_of(args)
    if not hasattr(args, "profiles_read"):
        from hetoptd.planning import check_options
        from hetoptd.solver import platform_of

        args.profiles_read = read_file(args, args.profiles)
        try:
            platform_of(args.profiles_read, processors)
            check_options(options_of(args), args.profiles_read)
        except BadInput as error:
            raise BadInput(f"{args.profiles}: {error}") from None
    profiles: Profiles = args.profiles_read
    return profiles


def problem_of(args: argparse.Namespace, profiles: Profiles) -> Problem:
    """For a plan from a file."""
    from hetoptd.planning import Problem
    from hetoptd.planning.nodes import with_static_power

    nodes = nodes_of(args)
    options = with_static_power(options_of(args), nodes)
    return Problem(profiles, args.size, processors_of(args), options, args.algorithm, nodes=nodes)


def keywords_of(args: argparse.Namespace) -> dict[str, Any]:
    """For the daemon."""
    _check_inventory(args)
    where = {"processors": args.processors, "nodes": args.nodes}
    return {**where, **options_of(args).given, "algorithm": args.algorithm, "use_defaults": not args.no_defaults}


def plan_of(args: argparse.Namespace, goal: Goal | None = None, *, advise: bool = False) -> Plan:
    """A `goal` takes the place of the options' own."""
    goal = goal or goal_of(args)
    if args.app is not None:
        with connect(args) as client:
            return client.plan(args.app, args.size, goal, advise=advise, **keywords_of(args))
    from hetoptd import planning, solver

    return planning.plan(problem_of(args, profiles_of(args)), goal, solver.Limits.within(args.timeout), advise=advise)


def front_of(args: argparse.Namespace, max_points: int | None = None) -> Front:
    if args.app is not None:
        with connect(args) as client:
            return client.front(args.app, args.size, max_points=max_points, **keywords_of(args))
    from hetoptd import planning, solver

    return planning.front(problem_of(args, profiles_of(args)), max_points, solver.Limits.within(args.timeout))
