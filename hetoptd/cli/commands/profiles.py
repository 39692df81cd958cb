"""`hetopt profiles`: the daemon's profiles and their revisions."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Sequence
from dataclasses import asdict
from datetime import datetime
from typing import TYPE_CHECKING

from hetopt.printable import printable
from hetopt.units import parse_size
from hetoptd.cli.commands import profiles_check
from hetoptd.cli.frame import typed
from hetoptd.cli.options.connection import add_connection_options, connect
from hetoptd.cli.options.files import add_file_options, profile_file
from hetoptd.cli.output.tables import add_all_option, add_json_option, counted, print_json, print_table

if TYPE_CHECKING:
    from hetopt import Revision

EXAMPLE = """\
hetopt profiles put dgemm examples/synthetic.csv
hetopt profiles list"""

_NAMES_SHOWN = 6


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")

    def add(name: str, summary: str, example: str, perform: Callable[..., int | None]) -> argparse.ArgumentParser:
        description = f"{summary[0].upper()}{summary[1:]}."
        action: argparse.ArgumentParser = actions.add_parser(
            name, help=summary, description=description, example=example
        )
        action.set_defaults(perform=perform)
        return action

    def remote(name: str, summary: str, words: str, perform: Callable[..., None]) -> argparse.ArgumentParser:
        action = add(name, summary, f"hetopt profiles {name} {words}".strip(), perform)
        if words:
            action.add_argument("name", metavar="NAME", help="the application")
        add_json_option(action)
        add_connection_options(action)
        return action

    put = remote("put", "upload a file as an application's next revision", "dgemm examples/synthetic.csv", _put)
    put.add_argument("file", metavar="FILE", help="a file or folder of profiles")
    put.add_argument("--note", default="", metavar="TEXT", help="a remark for the history")
    add_file_options(put)
    get = remote("get", "print an application's profiles as CSV", "dgemm", _get)
    get.add_argument("--revision", type=typed(parse_size), metavar="N", help="an earlier one (default: the current)")
    listing = remote("list", "show every application", "", _list)
    history = remote("history", "show the revisions that are kept, newest first", "dgemm", _history)
    for action in (listing, history):
        add_all_option(action, "every processor")
    rollback = remote("rollback", "publish an earlier revision again, as a new one", "dgemm 1", _rollback)
    rollback.add_argument("revision", type=typed(parse_size), metavar="REVISION", help="a number from the history")
    remote("remove", "delete an application with its history and its runs", "dgemm", _remove)
    profiles_check.configure(
        add("check", "say how a file is read, and flag suspicious points", profiles_check.EXAMPLE, profiles_check.run)
    )


def run(args: argparse.Namespace) -> int:
    return args.perform(args) or 0


def _put(args: argparse.Namespace) -> None:
    from hetoptd.profiles.columns import to_columns

    columns = to_columns(profile_file(args, args.file).read_profiles())
    with connect(args) as client:
        _print_published(args, client.put_profiles(args.name, columns, note=args.note))


def _get(args: argparse.Namespace) -> None:
    with connect(args) as client:
        stored = client.get_profiles(args.name, args.revision)
    from hetoptd.profiles import format_csv, to_document
    from hetoptd.profiles.columns import from_columns

    profiles = from_columns(stored.profiles)
    if args.json:
        print_json({"app": args.name, "revision": stored.revision.revision} | to_document(profiles))
    else:
        sys.stdout.buffer.write(format_csv(profiles).encode())


def _list(args: argparse.Namespace) -> None:
    with connect(args) as client:
        revisions = client.list_profiles()
    if args.json:
        print_json({"applications": [asdict(revision) for revision in revisions]})
    elif not revisions:
        print("The daemon has no applications; upload profiles with hetopt profiles put NAME FILE.")
    else:
        rows = (
            (r.app, str(r.revision), _when(r), str(r.points), _processors(r, everything=args.all)) for r in revisions
        )
        print_table(("application", "revision", "made", "points", "processors"), rows, left=(0, 2, 4))


def _history(args: argparse.Namespace) -> None:
    with connect(args) as client:
        revisions = client.history(args.name)
    if args.json:
        print_json({"app": args.name, "revisions": [asdict(revision) for revision in revisions]})
    else:
        headers = ("revision", "made", "source", "by", "points", "processors", "note")
        rows = (
            (str(r.revision), _when(r), r.source, r.author, str(r.points), _processors(r, everything=args.all), r.note)
            for r in revisions
        )
        print_table(headers, rows, left=(1, 2, 3, 5, 6))


def _rollback(args: argparse.Namespace) -> None:
    with connect(args) as client:
        _print_published(args, client.rollback(args.name, args.revision))


def _remove(args: argparse.Namespace) -> None:
    with connect(args) as client:
        client.remove(args.name)
    if args.json:
        print_json({"app": args.name, "removed": True})
    else:
        print(printable(f"Removed {args.name}."))


def _print_published(args: argparse.Namespace, revision: Revision) -> None:
    if args.json:
        print_json(asdict(revision))
    else:
        facts = f"{counted(revision.points, 'point')} for {_processors(revision)}"
        print(printable(f"{revision.app} is at revision {revision.revision}: {facts}."))


def _when(revision: Revision) -> str:
    return datetime.fromtimestamp(revision.created_at).astimezone().strftime("%Y-%m-%d %H:%M:%S %Z")


def _processors(revision: Revision, *, everything: bool = False) -> str:
    names: Sequence[str] = revision.processors
    shown = names if everything else names[:_NAMES_SHOWN]
    rest = f" and {len(names) - len(shown):,} more" if len(names) > len(shown) else ""
    return ", ".join(shown) + rest + (" (modelled energy)" if revision.modelled else "")
