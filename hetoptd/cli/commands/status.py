"""`hetopt status`."""

import argparse
from dataclasses import asdict
from datetime import timedelta

from hetopt.printable import printable
from hetopt.units import parse_duration
from hetoptd.cli.frame import typed
from hetoptd.cli.options.connection import add_connection_options, connect
from hetoptd.cli.output.tables import add_json_option, print_json

EXAMPLE = "hetopt status --wait 10"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--wait", type=typed(parse_duration), metavar="SECONDS", help="wait this long for the daemon to come up"
    )
    add_json_option(parser)
    add_connection_options(parser)


def run(args: argparse.Namespace) -> int:
    with connect(args, retry=bool(args.wait)) as client:
        status = client.status(timeout_s=args.wait or None)
    if args.json:
        print_json({"server": client.server, "ready": True} | asdict(status))
        return 0
    cache = f"{status.tables} tables in {status.cache_bytes / 2**20:.1f} of {status.cache_limit_bytes / 2**20:.0f} MiB"
    lines = [
        ("daemon", f"hetoptd {status.version}, ready, up {timedelta(seconds=round(status.uptime_s))}"),
        ("listening on", ", ".join(status.listeners)),
        ("metrics", f"http://{status.metrics}/metrics" if status.metrics else "off"),
        ("you are", f"{status.caller}, and may {', '.join(status.rights)}"),
        ("applications", str(status.applications)),
        ("inventory", f"{status.nodes} nodes"),
        ("cache", cache + (f", {status.pending_builds} to be built" if status.pending_builds else "")),
        *(("problem", problem) for problem in status.problems),
    ]
    for label, text in lines:
        print(f"{label:<14}{printable(text)}")
    return 0
