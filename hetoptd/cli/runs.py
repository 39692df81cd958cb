"""`hetopt runs`: reported runs, predicted beside measured."""

import argparse
import time
from collections.abc import Sequence

from hetopt.printable import printable
from hetopt.runs import RankRecord, RunRecord
from hetopt.units import parse_size
from hetoptd.cli.connection import add_connection_options, connect
from hetoptd.cli.frame import typed
from hetoptd.cli.output import add_json_option, number, print_json, print_table

EXAMPLE = "hetopt runs --app dgemm --limit 50"

_COMPARED = ("time (s)", "predicted", "off by", "energy (J)", "predicted", "off by")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--app", required=True, metavar="NAME", help="the application")
    parser.add_argument("--run-id", metavar="ID", help="show this run, rank by rank")
    parser.add_argument("--limit", type=typed(parse_size), default=20, metavar="N", help="the newest N (default: 20)")
    parser.add_argument("--wait", action="store_true", help="first wait until the daemon has learned from them")
    add_json_option(parser)
    add_connection_options(parser)


def run(args: argparse.Namespace) -> int:
    with connect(args) as client:
        records = client.runs(args.app, run_id=args.run_id, limit=args.limit, wait=args.wait)
    if args.json:
        print_json({"app": args.app, "runs": [record.to_json() for record in records]})
    elif not records:
        print(f"No run of {printable(args.app)} has been reported.")
    else:
        print_runs(records)
        if records[0].ranks:
            print()
            _print_ranks(records[0].ranks)
    return 0


def print_runs(records: Sequence[RunRecord]) -> None:
    """A note is printed once, under the table, however many runs have it."""
    notes = list(dict.fromkeys(record.note for record in records if record.note))
    rows = (
        (
            record.run_id,
            time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(record.received_at)),
            "-" if record.size is None else str(record.size),
            *_compared(record.measured_time_s, record.predicted_time_s),
            *_compared(record.measured_energy_j, record.predicted_energy_j),
            _outcome(record) + (f" [{notes.index(record.note) + 1}]" if record.note else ""),
        )
        for record in records
    )
    print_table(("run", "received", "size", *_COMPARED, "status"), rows, left=(0, 1, 9))
    for position, note in enumerate(notes, 1):
        print(f"[{position}] {printable(note)}")


def _outcome(record: RunRecord) -> str:
    words = [record.status]
    if record.status == "incomplete":
        words.append(f"{record.ranks_reported} of {record.rank_count} ranks")
    if record.published_revision is not None:
        words.append(f"led to revision {record.published_revision}")
    if record.awaiting_energy:
        words.append("awaiting energy")
    return ", ".join(words)


def _print_ranks(ranks: Sequence[RankRecord]) -> None:
    rows = (
        (
            f"{rank.rank} (failed)" if rank.failed else str(rank.rank),
            rank.node or "-",
            f"{rank.processor} ({rank.setting})" if rank.setting else rank.processor,
            str(rank.share),
            _known(rank.wall_time_s),
            *_compared(rank.time_s, rank.predicted_time_s),
            *_compared(rank.energy_j, rank.predicted_energy_j),
        )
        for rank in ranks
    )
    print_table(("rank", "node", "processor", "share", "wall (s)", *_COMPARED), rows, left=(0, 1, 2))


def _known(value: float | None) -> str:
    return "-" if value is None else number(value)


def _compared(measured: float | None, predicted: float | None) -> tuple[str, str, str]:
    off_by = f"{measured / predicted - 1:+.1%}" if measured is not None and predicted else "-"
    return _known(measured), _known(predicted), off_by
