"""The options that say what to solve and where: in this process from a file, or in the daemon."""

import argparse
from collections.abc import Iterable
from dataclasses import replace

from hetopt.errors import BadInput
from hetopt.goal import GOAL_OPTIONS, OBJECTIVES, Goal
from hetopt.options import OPTIONS, Options
from hetopt.request import ALGORITHMS, parse_processors
from hetopt.units import parse_size
from hetoptd.cli.frame import typed
from hetoptd.cli.options.connection import add_connection_options, client_options
from hetoptd.cli.options.files import add_file_options, profile_file
from hetoptd.source.daemon import DaemonSource
from hetoptd.source.file import FileSource
from hetoptd.source.interface import Source
from hetoptd.source.request import PlanningRequest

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
    return Goal.from_options(typed_goal(args))


def typed_goal(args: argparse.Namespace) -> dict[str, str | None]:
    return {option: getattr(args, option.replace("-", "_")) for option in GOAL_OPTIONS}


def options_of(args: argparse.Namespace) -> Options:
    return Options.of(**{each.keyword: getattr(args, name.replace("-", "_"), None) for name, each in OPTIONS.items()})


def source_of(args: argparse.Namespace, daemon_timeout_s: float | None = None) -> Source:
    """`daemon_timeout_s` takes the place of the client's default."""
    if args.inventory is not None and args.app is not None:
        raise BadInput("with --app, the daemon's own inventory counts; leave out --inventory, or use --profiles")
    if args.inventory is not None and args.processors:
        raise BadInput("--inventory gives the processors of its nodes; leave out --processors, or the file")
    if args.app is not None:
        timeout_s = daemon_timeout_s if args.timeout is None else args.timeout
        return DaemonSource(args.app, client_options(args) | {"timeout_s": timeout_s})
    return FileSource(profile_file(args, args.profiles), args.inventory, args.timeout)


def planning_request(args: argparse.Namespace) -> PlanningRequest:
    """A command may lack the options of a size, or those of a goal."""
    request = PlanningRequest(
        goal=goal_of(args) if "minimize" in args else Goal(),
        options=options_of(args),
        processors=args.processors,
        hosts=args.nodes,
        use_defaults=not args.no_defaults,
    )
    return replace(request, size=args.size, algorithm=args.algorithm) if "size" in args else request
