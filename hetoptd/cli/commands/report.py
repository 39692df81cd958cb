"""`hetopt report`: send one run's measurements to the daemon."""

import argparse
from dataclasses import replace

from hetopt.errors import BadInput
from hetopt.messages import warn
from hetopt.runs import NodeResult, RankResult, Run
from hetopt.units import parse_duration, parse_energy, parse_power, parse_size
from hetoptd.cli.commands.runs import print_runs
from hetoptd.cli.frame import typed
from hetoptd.cli.options.connection import add_connection_options, connect
from hetoptd.cli.options.files import add_file_options, profile_file
from hetoptd.cli.output.tables import add_json_option, print_json

EXAMPLE = "hetopt report --app dgemm run.csv --run-id job-4711"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="in the profile format: a row per rank, with its kernel's time")
    parser.add_argument("--app", required=True, metavar="NAME", help="the application that ran")
    parser.add_argument("--run-id", metavar="ID", help="reports with the same id count once (default: a new id)")
    parser.add_argument("--revision", type=typed(parse_size), metavar="N", help="the plan's (default: the current one)")
    parser.add_argument("--failed", action="store_true", help="record the run, but learn nothing from it")
    parser.add_argument("--no-wait", action="store_true", help="return once it is stored, before it is learned from")
    node = parser.add_argument_group("a meter that sees the whole node, which the run had to itself")
    node.add_argument("--node-energy", type=typed(parse_energy), metavar="ENERGY", help="its reading, like 5kJ")
    node.add_argument("--static-power", type=typed(parse_power), metavar="W", help="the node's idle power")
    node.add_argument(
        "--duration", type=typed(parse_duration), metavar="TIME", help="of the reading (default: the longest time)"
    )
    add_json_option(parser)
    add_file_options(parser)
    add_connection_options(parser)


def run(args: argparse.Namespace) -> int:
    report = _run_of(args)
    with connect(args) as client:
        record = client.report(report, wait=not args.no_wait)
    if record.advice:
        warn(record.advice)
    if args.json:
        print_json(record.to_json())
    else:
        print_runs([record])
    return 0


def _run_of(args: argparse.Namespace) -> Run:
    if (args.node_energy is None) != (args.static_power is None) or (args.duration and args.node_energy is None):
        raise BadInput("a node's reading needs both --node-energy and --static-power; give 0 W if it is dynamic energy")
    rows = profile_file(args, args.file).read_measurements()
    if args.node_energy is not None and len({row.node for row in rows}) > 1:
        warn("--node-energy is taken for one reading of all the rows, so their nodes and slots are left out")
        rows = [replace(row, node="", slot=None) for row in rows]
    ranks = tuple(
        RankResult(
            rank=rank,
            processor=row.processor,
            share=row.size,
            setting=row.setting,
            time_s=row.time_s,
            energy_j=row.energy_j,
            failed=args.failed,
            node=row.node,
            slot=row.slot,
        )
        for rank, row in enumerate(rows)
    )
    report = Run(app=args.app, ranks=ranks, revision=args.revision)
    if args.node_energy is not None:
        duration_s = args.duration or max(row.time_s for row in rows)
        node = NodeResult(
            name=rows[0].node,
            duration_s=duration_s,
            exclusive=True,
            energy_j=args.node_energy,
            static_power_w=args.static_power,
        )
        report = replace(report, nodes=(node,))
    return report if args.run_id is None else replace(report, run_id=args.run_id)
