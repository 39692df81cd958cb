"""`hetopt sharing`: who owns an application, and who may use it."""

import argparse
from dataclasses import asdict

from hetopt.errors import BadInput
from hetopt.printable import printable
from hetopt.sharing import EVERYBODY, USES
from hetoptd.cli.options.connection import add_connection_options, connect
from hetoptd.cli.output.tables import add_json_option, print_json

EXAMPLE = "hetopt sharing set dgemm --plan group:physics,user:ada --report group:physics\nhetopt sharing show dgemm"

_WHO = {
    "plan": "who may plan with it and read its profiles: user:NAME, group:NAME, token:NAME or *, with commas between",
    "report": "who may report runs to it, likewise; '' is nobody but the owner",
    "runs": "who may read its runs and what was learned from them, likewise",
}


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    summaries = {"set": "replace the lists that are given, and keep the others", "show": "show the owner and the lists"}
    for (name, summary), example in zip(summaries.items(), EXAMPLE.splitlines(), strict=True):
        action = actions.add_parser(name, help=summary, description=f"{summary.capitalize()}.", example=example)
        action.add_argument("app", metavar="NAME", help="the application")
        if name == "set":
            for use, who in _WHO.items():
                action.add_argument(f"--{use}", action="append", metavar="LIST", help=who)
            action.add_argument("--owner", metavar="WHO", help="for administrators: its new owner; '' is the site")
        add_json_option(action)
        add_connection_options(action)


def run(args: argparse.Namespace) -> int:
    with connect(args) as client:
        if args.action == "show":
            sharing = client.sharing(args.app)
        else:
            plan, report, runs = (None if (given := getattr(args, use)) is None else ",".join(given) for use in USES)
            if (plan, report, runs, args.owner) == (None,) * 4:
                raise BadInput("there is nothing to set; add --plan, --report, --runs or --owner")
            sharing = client.set_sharing(args.app, plan=plan, report=report, runs=runs, owner=args.owner)
    if args.json:
        print_json({"app": args.app, **asdict(sharing)})
        return 0
    print(printable(f"owner   {sharing.owner or 'the site'}"))
    for use in USES:
        listed = getattr(sharing, use)
        print(printable(f"{use:<8}{'everybody' if EVERYBODY in listed else ', '.join(listed) or 'nobody else'}"))
    return 0
