"""`hetopt run`'s options for running a job as it was measured: its spec, binding, settings and meters."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from hetopt.errors import BadInput
from hetopt.recipes import Recipes
from hetopt_launch.assignment import ON_ERROR
from hetopt_launch.node.equipment import Equipment, described
from hetopt_launch.run.launch import Launch, node_of
from hetoptd.cli.output.tables import warn

if TYPE_CHECKING:
    from hetopt.records import Node
    from hetopt_launch.node.binding import Binding


def add_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("running as measured")
    group.add_argument(
        "--spec",
        type=Path,
        metavar="JOB.yaml",
        help="give each rank the command, CPUs, GPU, variables, setting and meter that hetopt measure gave it",
    )
    group.add_argument("--no-bind", action="store_true", help="do not bind the ranks to their CPUs and GPUs")
    group.add_argument("--no-meter", action="store_true", help="do not read the spec's or the inventory's meters")
    group.add_argument(
        "--on-setting-error",
        choices=ON_ERROR,
        default="fail",
        help="if a setting cannot be applied: fail, or warn and run without it",
    )


def recipes_of(args: argparse.Namespace) -> Recipes:
    if args.spec is None:
        if not args.program:
            raise BadInput("there is no program to run; give one after --, or a spec's with --spec JOB.yaml")
        return Recipes()
    from hetoptd.measure.launching import read_recipes

    return read_recipes(args.spec, None if args.profiles is None else Path(f"{args.profiles}.journal"))


def equipment_of(args: argparse.Namespace, recipes: Recipes, nodes: Sequence[Node]) -> Equipment | None:
    equipment = Equipment(
        described(nodes), recipes, not args.no_bind, not args.no_meter, args.on_setting_error == "warn"
    )
    return equipment or None


def check_against_spec(args: argparse.Namespace, launch: Launch, *, is_local: bool) -> None:
    if args.spec is None or launch.equipment is None:
        return
    recipes = launch.equipment.recipes.processors
    for name in dict.fromkeys(launch.assignment.document["processors"]):
        if name not in recipes:
            remedy = "add it there, or leave it out with --processors" if name else "give --processors"
            raise BadInput(f"{args.spec} has no processor {name!r}; {remedy}")
        if is_local and recipes[name].had_launcher:
            warn(f"{name} was measured through a launcher, but runs on this host; if it is elsewhere, add --launcher")
        if recipes[name].apply_setting and not recipes[name].restore:
            warn(f"{name} has apply_setting but no restore, so its setting will outlast the run")


def bindings_to_show(launch: Launch, *, is_local: bool) -> dict[int, Binding]:
    """For a dry run. Only a node itself can tell what it was granted."""
    if not (launch.equipment and is_local) or launch.nodes.keys() - {node_of(launch)}:
        return {}
    from hetopt_launch.node.binding import bind
    from hetopt_launch.node.grant import Grant

    return bind(launch.equipment, launch.assignment, range(launch.assignment.rank_count), Grant(node_of(launch)), warn)
