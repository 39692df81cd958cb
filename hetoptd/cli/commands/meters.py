"""`hetopt meters`: what this host offers, or whether one described meter works."""

import argparse
from dataclasses import asdict
from pathlib import Path

from hetopt.meters import MeterError
from hetoptd.cli.output.tables import add_json_option, number, print_json, print_table

EXAMPLE = """\
hetopt meters
hetopt meters --try '{kind: file, path: /run/meter, unit: J}'"""


def configure(parser: argparse.ArgumentParser) -> None:
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--try", dest="meter", metavar="METER", help="read this meter, written as in a spec")
    which.add_argument(
        "--root", type=Path, default=Path("/"), metavar="DIR", help="where the host's /sys and /dev are, in a container"
    )
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    import yaml

    from hetopt.meters.survey import survey, try_meter
    from hetoptd.files.yaml_tree import parse_yaml

    if args.meter is None:
        found = survey(args.root)
    else:
        found = [try_meter(parse_yaml(args.meter, "--try").value)]
        if found[0].problem:
            raise MeterError(found[0].problem)
    if args.json:
        print_json({"meters": [asdict(tried) for tried in found]})
        return 0
    rows = [
        (
            yaml.safe_dump(tried.meter, default_flow_style=True, sort_keys=False, width=10_000).partition("\n")[0],
            "-" if tried.power_w is None else number(tried.power_w),
            tried.problem or "works" + (f"; updates every {tried.period_s:.3g} s" if tried.period_s else ""),
        )
        for tried in found
    ]
    print_table(["meter", "power (W)", "state"], rows, left=(0, 2))
    if args.meter is None:
        print("\nNot searched for: redfish, wattsup, prometheus, slurm, file and command. Check one with --try.")
    if all(tried.problem for tried in found):
        print("With no meter, state each processor's power_w in the spec; its profile is then marked as modelled.")
    return 0
