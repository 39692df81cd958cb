"""`hetopt inventory detect`: a draft of the inventory."""

import argparse

from hetopt.errors import BadInput
from hetoptd.cli.output.tables import add_json_option, print_json

EXAMPLE = "hetopt inventory detect"


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    summary = "print a draft, from this host or from Slurm"
    detect = actions.add_parser(
        "detect", help=summary, description=f"{summary.capitalize()}.", example="hetopt inventory detect --slurm"
    )
    detect.add_argument("--slurm", action="store_true", help="all of Slurm's nodes, from sinfo, and not this host")
    add_json_option(detect)


def run(args: argparse.Namespace) -> int:
    import yaml

    from hetopt_launch.slurm_env.step import slurm_output
    from hetoptd.inventory.detecting import from_sinfo, from_this_host

    if not args.slurm:
        groups = [from_this_host()]
    elif not (groups := from_sinfo(slurm_output("sinfo", "--noheader", "--all", "--exact", "--format=%N|%c|%G"))):
        raise BadInput("sinfo lists no node; check that it works here, or leave out --slurm for this host")
    if args.json:
        print_json({"inventory": groups})
        return 0
    print("# A draft. Name the processors as the profiles do, and give them the CPUs that they were measured on.")
    if args.slurm:
        print("# Slurm tells neither a GPU's maker nor the CPUs near it. Without --slurm, a node tells its own.")
    print(yaml.safe_dump({"inventory": groups}, default_flow_style=None, sort_keys=False, width=10_000), end="")
    return 0
