"""`hetopt defaults`: the planning options that the daemon fills in for an application."""

import argparse

from hetopt.errors import BadInput
from hetopt.options import Defaults
from hetopt.printable import printable
from hetoptd.cli.options.connection import add_connection_options, connect
from hetoptd.cli.options.source import add_goal_options, add_planning_options, goal_of, options_of
from hetoptd.cli.output.tables import add_json_option, print_json

EXAMPLE = "hetopt defaults set dgemm --step 1 --max-slowdown 5%\nhetopt defaults show dgemm"

# Action -> its summary, and the end of its example.
_ACTIONS = {
    "set": ("store options, and keep the others; a goal replaces the stored goal", " --step 1 --max-slowdown 5%"),
    "show": ("show the stored options", ""),
    "clear": ("forget the named options, or all", " step"),
}


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    for name, (summary, ending) in _ACTIONS.items():
        example = f"hetopt defaults {name} dgemm{ending}"
        action = actions.add_parser(name, help=summary, description=f"{summary.capitalize()}.", example=example)
        action.add_argument("app", metavar="NAME", help="the application")
        if name == "set":
            add_planning_options(action.add_argument_group("planning options"))
            add_goal_options(action)
        elif name == "clear":
            action.add_argument("names", nargs="*", type=str.lower, metavar="OPTION", help="such as step or max-time")
        add_json_option(action)
        add_connection_options(action)


def run(args: argparse.Namespace) -> int:
    with connect(args) as client:
        if args.action == "show":
            stored = client.get_defaults(args.app)
        elif args.action == "set":
            if (given := Defaults(goal_of(args), options_of(args))) == Defaults():
                raise BadInput("there is no option to store; add one, such as --step 1")
            stored = client.set_defaults(args.app, given.goal, **given.options.given)
        else:
            kept = client.get_defaults(args.app).without(args.names) if args.names else Defaults()
            stored = client.set_defaults(args.app, kept.goal, **kept.options.given, replace=True)
    if args.json:
        print_json({"app": args.app, **stored.to_json()})
    else:
        print(printable(f"{args.app}: {stored.words() or 'no defaults'}"))
    return 0
