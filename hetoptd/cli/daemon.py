"""The `hetoptd` command."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from hetopt.address import TcpAddress, default_listener, default_state_dir, parse_address
from hetopt.errors import BadInput
from hetopt.printable import printable
from hetoptd.cli.frame import Parser, ShowVersion, guarded, typed
from hetoptd.server.heap import share_one_heap
from hetoptd.server.signals import hold_signals

EXAMPLE = """\
hetoptd
hetoptd --config /etc/hetoptd/hetoptd.yaml --check-config"""


def _metrics_address(text: str) -> str:
    if text != "off" and not isinstance(parse_address(text), TcpAddress):
        raise BadInput("Prometheus scrapes over TCP; write HOST:PORT, or off")
    return text


def build_parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="hetoptd",
        description="Keep applications' profiles and serve plans. SIGHUP reloads the configuration; SIGTERM stops.",
        example=EXAMPLE,
    )
    parser.add_argument("--version", action=ShowVersion)
    parser.add_argument("--config", type=Path, metavar="FILE", help="a YAML file; the options below win over it")
    parser.add_argument("--check-config", action="store_true", help="check the configuration and exit")
    parser.add_argument(
        "--listen",
        action="append",
        default=[],
        metavar="ADDRESS",
        help=f"unix:PATH or HOST:PORT; may be repeated (default: {default_listener().replace('%', '%%')})",
    )
    parser.add_argument(
        "--state-dir",
        type=Path,
        metavar="DIR",
        help=f"where the database lives (default: {str(default_state_dir()).replace('%', '%%')})",
    )
    parser.add_argument(
        "--metrics",
        type=typed(_metrics_address),
        metavar="HOST:PORT",
        help="where Prometheus scrapes, or off (default: 127.0.0.1:9747, if it is free)",
    )
    return parser


def _run(words: Sequence[str] | None) -> int:
    args = build_parser().parse_args(words)
    if not args.check_config:
        hold_signals()
        share_one_heap()
        # gRPC's own log is not JSON, and at its finest it prints credentials.
        os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    from hetoptd.server.settings import Arguments, load_settings

    arguments = Arguments(args.config, args.listen, args.state_dir, args.metrics)
    if args.check_config:
        settings = load_settings(arguments)
        for warning in settings.warnings():
            print(f"hetoptd: warning: {printable(warning)}", file=sys.stderr)
        addresses = ", ".join(listener.address for listener in settings.config.listeners)
        print(printable(f"The configuration is valid: {len(settings.inventory)} nodes, listening on {addresses}."))
        return 0
    from hetoptd.server.lifecycle import serve

    serve(arguments)
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    return guarded("hetoptd", lambda: _run(argv))
