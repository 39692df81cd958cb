"""The whole problem in this process, for what the daemon does not compute: baselines and studies."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from hetoptd.cli.connection import connect, fetch_profiles
from hetoptd.cli.source import profiles_of

if TYPE_CHECKING:
    from hetoptd.solver import Platform


def platform_and_power(args: argparse.Namespace, revision: int | None = None) -> tuple[Platform, float]:
    """The platform that the source options name, and its static power. `revision` picks the daemon's profiles."""
    from hetoptd.solver import platform_of

    profiles = profiles_of(args) if args.app is None else fetch_profiles(args, args.app, revision)
    processors, static_power_w = args.processors, 0.0
    if args.nodes is not None:
        with connect(args) as client:
            nodes = client.inventory(args.nodes)
        processors = tuple(run for node in nodes for run in node.processors)
        static_power_w = sum(node.static_power_w for node in nodes)
    platform = platform_of(profiles, processors, args.step)
    return platform, static_power_w if args.static_power is None else args.static_power
