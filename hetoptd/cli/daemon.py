"""The `hetoptd` command."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from hetopt.errors import BadInput
from hetopt.printable import printable
from hetopt.rpc.address import TcpAddress, default_listener, default_state_dir, parse_address
from hetoptd.cli.frame import Parser, guarded, typed
from hetoptd.server.heap import share_one_heap
from hetoptd.server.logs import print_at
from hetoptd.server.signals import hold_signals

EXAMPLE = """\
hetoptd
hetoptd --config /etc/hetoptd/hetoptd.yaml --check-config"""


def _metrics_address(text: str) -> str:
    if text.lower() == "off":
        return "off"
    if not isinstance(parse_address(text), TcpAddress):
        raise BadInput("Prometheus scrapes over TCP; write HOST:PORT, or off")
    return text


def build_parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="hetoptd",
        description="Keep applications' profiles and serve plans. SIGHUP reloads the configuration; SIGTERM stops.",
        example=EXAMPLE,
    )
    parser.add_version_option()
    parser.add_argument("--config", type=Path, metavar="FILE", help="a YAML file; the options below win over it")
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--check-config", action="store_true", help="check the configuration and exit")
    instead.add_argument(
        "--reload", action="store_true", help="have the running daemon reload; fail if it refuses the configuration"
    )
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


def _reload(args: argparse.Namespace) -> int:
    from hetoptd.server.config.schema import read_config
    from hetoptd.server.reloading import ask_to_reload

    # Only the daemon can judge the file, so it is read here just to find the daemon.
    state_dir = args.state_dir or (args.config and read_config(args.config).state_dir) or default_state_dir()
    ask_to_reload(state_dir, args.config)
    print_at("info", "The daemon has taken the configuration.", sys.stdout)
    return 0


def _run(words: Sequence[str] | None) -> int:
    args = build_parser().parse_args(words)
    if args.reload:
        return _reload(args)
    if not args.check_config:
        hold_signals()
        share_one_heap()
        # gRPC's own log is not JSON, and at its finest it prints credentials.
        os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    from hetoptd.server.settings import DaemonArguments, load_settings

    arguments = DaemonArguments(args.config, args.listen, args.state_dir, args.metrics)
    if args.check_config:
        settings = load_settings(arguments)
        for warning in settings.warnings():
            print_at("warning", f"hetoptd: warning: {printable(warning)}", sys.stderr)
        addresses = ", ".join(listener.address for listener in settings.config.listeners)
        verdict = f"The configuration is valid: {len(settings.inventory)} nodes, listening on {addresses}."
        print_at("info", printable(verdict), sys.stdout)
        return 0
    from hetoptd.server.lifecycle import serve

    serve(arguments)
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    return guarded("hetoptd", lambda: _run(argv))
