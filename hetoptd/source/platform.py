"""The whole problem in this process, for what the daemon does not compute: baselines and studies."""

from __future__ import annotations

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING

from hetopt.request import names_of
from hetoptd.cli.options.connection import connect, fetch_profiles
from hetoptd.cli.options.source import nodes_of, processors_of, profiles_of, with_defaults
from hetoptd.cli.output.device_factors import devices_of

if TYPE_CHECKING:
    from hetoptd.solver import Platform, Rules


def platform_and_power(args: argparse.Namespace, revision: int | None = None) -> tuple[Platform, float]:
    """The platform that the source options name, and its static power. `revision` picks the daemon's profiles."""
    from hetoptd.planning import platform_for

    profiles = profiles_of(args) if args.app is None else fetch_profiles(args, args.app, revision)
    options = with_defaults(args).options
    return platform_for(profiles, processors_of(args), options), options.static_power_w or 0.0


def rules_for_choosing(args: argparse.Namespace) -> Rules | None:
    """Those that release idle nodes, if the options name several nodes or ask for a choice."""
    from hetoptd.planning import Problem
    from hetoptd.planning.nodes import solver_input

    nodes, options = nodes_of(args), with_defaults(args).options
    if not (options.chooses_nodes or 1 < len(nodes) == len({node.name for node in nodes})):
        return None
    options = replace(options, release_idle=True, max_power_w=None)
    return solver_input(Problem({}, 1, processors_of(args), options, nodes=nodes))[1]


def device_factors(args: argparse.Namespace) -> list[float]:
    """Each rank's, if the options name nodes and the daemon knows any of their devices."""
    if args.nodes is None or args.app is None:
        return []
    with connect(args) as client:
        known = {(each.node, each.slot, each.processor): each.factor for each in devices_of(client, args.app)}
    nodes = nodes_of(args) if known else ()
    return [
        known.get((node.name, slot, name), 1.0) for node in nodes for slot, name in enumerate(names_of(node.processors))
    ]
