"""The options that say what to solve and where: in this process from a file, or in the daemon."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from hetopt.errors import BadInput
from hetopt.goal import GOAL_OPTIONS, OBJECTIVES, Goal
from hetopt.request import ALGORITHMS, Request, parse_processors
from hetopt.results import Front, Plan
from hetopt.units import parse_power, parse_size
from hetoptd.cli.connection import add_connection_options, connect, fetch_profiles
from hetoptd.cli.files import add_file_options, read_file
from hetoptd.cli.frame import typed

if TYPE_CHECKING:
    from hetoptd.profiles import Profiles


def add_source_options(parser: argparse.ArgumentParser) -> None:
    """SOURCE, and the platform: processors, static power and step."""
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
    platform.add_argument(
        "--nodes", metavar="HOSTS", help="take the processors of gpu[01-04] from the daemon's inventory"
    )
    group.add_argument(
        "--static-power", type=typed(parse_power), metavar="W", help="the platform's idle power; counts total energy"
    )
    group.add_argument("--step", type=typed(parse_size), metavar="K", help="interpolate onto multiples of K")
    add_file_options(parser)
    add_connection_options(parser)


def add_size_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("workload")
    group.add_argument("--size", type=typed(parse_size), required=True, metavar="N", help="the workload size")
    group.add_argument("--exact", action="store_true", help="refuse a size that no distribution adds up to")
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


def request_of(args: argparse.Namespace) -> Request:
    return Request(args.size, args.processors, args.static_power or 0.0, args.step, args.exact, args.algorithm)


def profiles_of(args: argparse.Namespace) -> Profiles:
    """The profiles themselves, from the file or from the daemon."""
    if args.app is not None:
        return fetch_profiles(args, args.app)
    if args.nodes is not None:
        raise BadInput("--nodes needs the daemon's inventory; use --app, or name the processors with --processors")
    profiles = read_file(args, args.profiles)
    from hetoptd.solver import platform_of

    try:
        platform_of(profiles, args.processors)
    except BadInput as error:
        raise BadInput(f"{args.profiles}: {error}") from None
    return profiles


def _keywords(args: argparse.Namespace) -> dict[str, Any]:
    return {
        "processors": args.processors,
        "nodes": args.nodes,
        "static_power_w": args.static_power,
        "step": args.step,
        "exact": args.exact,
        "algorithm": args.algorithm,
    }


def plan_of(args: argparse.Namespace) -> Plan:
    goal = goal_of(args)
    if args.app is not None:
        with connect(args) as client:
            return client.plan(args.app, args.size, goal, **_keywords(args))
    from hetoptd import solver

    return solver.plan(profiles_of(args), request_of(args), goal, solver.Limits.within(args.timeout))


def front_of(args: argparse.Namespace, max_points: int | None = None) -> Front:
    if args.app is not None:
        with connect(args) as client:
            return client.front(args.app, args.size, max_points=max_points, **_keywords(args))
    from hetoptd import solver

    return solver.front(profiles_of(args), request_of(args), max_points, solver.Limits.within(args.timeout))
