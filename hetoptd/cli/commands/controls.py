"""`hetopt controls`: which settings this host takes, a trial of each, and restoring those that were left in force."""

from __future__ import annotations

import argparse
import math
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

from hetopt.controls.interface import ControlError
from hetopt.controls.journal import Journal
from hetopt.messages import warn
from hetoptd.cli.output.tables import add_json_option, number, print_json, print_table

if TYPE_CHECKING:
    from hetopt.controls.survey import ControlStatus

EXAMPLE = """\
hetopt controls
sudo hetopt controls --try --site /etc/hetopt/controls.yaml"""


def configure(parser: argparse.ArgumentParser) -> None:
    action = parser.add_mutually_exclusive_group()
    action.add_argument(
        "--try", dest="trial", action="store_true", help="change each by a tenth, read it back, and restore it"
    )
    action.add_argument("--restore", action="store_true", help="restore the settings whose launches are gone")
    parser.add_argument("--site", type=Path, metavar="FILE", help="only what this file lets Slurm's jobs set")
    parser.add_argument("--journal", type=Path, metavar="DIR", help="where changed settings are noted")
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    from hetopt.controls.policy import read_policy
    from hetopt.controls.survey import survey

    journal = Journal(args.journal)
    if args.restore:
        restored = journal.restore(lambda entry: entry.holder.is_gone())
        if args.json:
            print_json({"restored": restored})
        else:
            print("\n".join(f"Restored {name}." for name in restored) or "Nothing was left to restore.")
        return 0

    found = list(survey(args.site and read_policy(args.site), journal if args.trial else None))
    if args.json:
        print_json({"controls": [_document(each) for each in found]})
    else:
        print_table(["control", "device", "range", "now", "state"], _rows(found), left=(0, 1, 2, 4))
    for control, _, holder in journal.entries():
        if holder.is_gone():
            warn(f"{control.name} was left changed by {holder}; run hetopt controls --restore")
        else:
            warn(f"{control.name} is set for {holder}")
    # Without a site's file, a kind that this host lacks is no failure.
    failed = [each for each in found if each.problem and (each.device or args.site)]
    if args.trial and (failed or not any(each.tried for each in found)):
        raise ControlError(f"{len(failed)} control(s) failed the trial" if failed else "there is no control to try")
    return 0


def _document(found: ControlStatus) -> dict[str, object]:
    limits = found.range
    ends = limits and {"min": limits.low, "max": limits.high if math.isfinite(limits.high) else None}
    return vars(found) | {"range": ends, "unit": limits and limits.unit}


def _rows(found: list[ControlStatus]) -> list[tuple[str, ...]]:
    """A node can have hundreds of like CPUs, so neighbours that agree share a row."""
    rows: list[tuple[str, ...]] = []
    for like, members in groupby(found, key=lambda each: replace(each, device="")):
        devices = [each.device for each in members]
        device = (devices[0] or "-") if len(devices) == 1 else f"{devices[0]} to {devices[-1]}"
        works = "found; --try sets it" if like.tried is None else f"works: set to {like.tried:g}, and restored"
        now = "-" if like.value is None else number(like.value)
        rows.append((like.kind, device, str(like.range or "-"), now, like.problem or works))
    return rows
