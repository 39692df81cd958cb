"""The options that say how to reach the daemon."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hetopt.units import parse_duration
from hetoptd.cli.frame import typed

if TYPE_CHECKING:
    from hetopt import Client


def add_connection_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reaching the daemon")
    group.add_argument(
        "--server", metavar="ADDRESS", help="unix:PATH or HOST:PORT (default: $HETOPT_SERVER, or the default socket)"
    )
    group.add_argument(
        "--timeout", type=typed(parse_duration), metavar="TIME", help="the longest wait (default for a daemon: 30s)"
    )
    group.add_argument("--token-file", metavar="FILE", help="send this bearer token (default: $HETOPT_TOKEN_FILE)")
    group.add_argument("--munge", action="store_true", help="send a MUNGE credential (default: $HETOPT_MUNGE)")
    group.add_argument("--munge-socket", metavar="PATH", help="the same, from the munged at this socket")
    group.add_argument("--ca-file", metavar="FILE", help="use TLS and trust this CA (default: $HETOPT_CA_FILE)")


def client_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `Client`, fit for JSON. They hold the paths of secrets, never the secrets."""
    paths = {name: getattr(args, name) for name in ("token_file", "munge_socket", "ca_file")}
    absolute = {name: str(Path(path).absolute()) if path else None for name, path in paths.items()}
    return {"server": args.server, "timeout_s": args.timeout, "munge": args.munge or None, **absolute}


def connect(args: argparse.Namespace, *, retry: bool = False) -> Client:
    from hetopt import Client

    return Client(retry=retry, **client_options(args))
