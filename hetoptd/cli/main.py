"""The `hetopt` command. Each subcommand is a module with `EXAMPLE`, `configure(parser)` and `run(args) -> int`."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from hetoptd.cli.frame import Parser, guarded

COMMANDS = {
    "front": "show every best trade-off between time and energy for a workload size",
    "plan": "pick the split that meets a time or energy budget",
    "run": "plan, then start one rank per processor with its share",
    "submit": "choose among Slurm's free nodes, and submit a job to the best for the budget",
    "study": "summarise what planning gains over a range of sizes",
    "measure": "build profiles by running and metering the kernels",
    "meters": "list the energy meters of this host",
    "controls": "list, try or restore this host's power limits and clocks",
    "inventory": "draft the list of nodes, with their CPUs and GPUs",
    "profiles": "check profile files, and manage the daemon's profiles",
    "defaults": "store the planning options that an application's users need not repeat",
    "sharing": "say who may plan with an application, report to it and read its runs",
    "report": "send one run's measurements to the daemon",
    "runs": "show reported runs, predicted beside measured",
    "learning": "show, freeze or resume learning from reported runs",
    "status": "show whether the daemon is ready, and what it holds",
    "backup": "copy the daemon's database while it runs",
    "restore": "load such a copy into a daemon, on either kind of database",
    "completion": "print the script that turns on tab completion in a shell",
}


def build_parser(wanted: Sequence[str]) -> argparse.ArgumentParser:
    """Only the `wanted` subcommands are imported, since a launch pays for every import."""
    parser = Parser(
        prog="hetopt",
        description="Split a data-parallel job over unlike processors, under a time or energy budget.",
        example="hetopt plan --profiles examples/synthetic.csv --size 57600 --max-slowdown 5%",
    )
    parser.add_version_option()
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        if name not in wanted:
            subparsers.add_parser(name, help=summary)
            continue
        module = import_module(f"hetoptd.cli.commands.{name}")
        description = f"{summary[0].upper()}{summary[1:]}."
        subparser = subparsers.add_parser(name, help=summary, description=description, example=module.EXAMPLE)
        subparser.set_defaults(handler=module.run)
        module.configure(subparser)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if "_ARGCOMPLETE" in os.environ:
        import argcomplete

        argcomplete.autocomplete(build_parser(os.environ.get("COMP_LINE", "").split()[1:2]))

    def dispatch() -> int:
        args = build_parser(words[:1]).parse_args(words)
        status: int = args.handler(args)
        return status

    return guarded("hetopt", dispatch)
