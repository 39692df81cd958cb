"""`hetopt runs`: reported runs, predicted beside measured."""

import argparse
import statistics
import time
from collections.abc import Sequence

from hetopt.accounting.times import elapsed_s
from hetopt.printable import printable
from hetopt.runs import RankRecord, RunRecord
from hetopt.units import parse_size
from hetoptd.cli.frame import typed
from hetoptd.cli.options.connection import add_connection_options, connect
from hetoptd.cli.output.narrow import print_narrow_table, print_wrapped
from hetoptd.cli.output.tables import (
    SCREEN_ROWS,
    add_all_option,
    add_json_option,
    counted,
    print_json,
    print_left_out,
    print_table,
)

EXAMPLE = "hetopt runs --app dgemm --limit 50"

_COMPARED = ("seconds", "pred.", "off", "joules", "pred.", "off")
# They share the screen with the run's own lines.
_RANKS_SHOWN = 10


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--app", required=True, metavar="NAME", help="the application")
    parser.add_argument("--run-id", metavar="ID", help="show this run, rank by rank")
    parser.add_argument("--limit", type=typed(parse_size), default=20, metavar="N", help="the newest N (default: 20)")
    parser.add_argument("--wait", action="store_true", help="first wait until the daemon has learned from them")
    add_all_option(parser, "every column and rank")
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
        print_runs(records, everything=args.all)
        _print_budgets(records)
        if records[0].ranks:
            print()
            _print_ranks(records[0], everything=args.all)
    return 0


def print_runs(records: Sequence[RunRecord], *, everything: bool = False) -> None:
    """A note is printed once, under the table, however many runs have it."""
    notes = list(dict.fromkeys(record.note for record in records if record.note))
    when = "%Y-%m-%d %H:%M:%S" if everything else "%m-%d %H:%M"
    rows = [
        (
            record.run_id,
            time.strftime(when, time.localtime(record.received_at)),
            "-" if record.size is None else str(record.size),
            *_compared(record.measured_time_s, record.predicted_time_s),
            *_compared(record.measured_energy_j, record.predicted_energy_j),
            _outcome(record) + (f" [{notes.index(record.note) + 1}]" if record.note else ""),
        )
        for record in records
    ]
    spare = {1: "when received", 7: "predicted joules", 4: "predicted seconds"}
    _print(("run", "received", "size", *_COMPARED, "status"), rows, (0, 1, 9), {} if everything else spare)
    for position, note in enumerate(notes, 1):
        print_wrapped(f"[{position}] {note}")


def _print_budgets(records: Sequence[RunRecord]) -> None:
    """Runs whose plans stated no chance are counted apart, since there is nothing to hold them against."""
    judged = [record for record in records if record.kept is not None]
    chances = [record.chance for record in judged if record.chance is not None]
    parts = []
    if chances:
        kept = [bool(record.kept) for record in judged if record.chance is not None]
        parts.append(f"{_kept_in(kept)}, where {statistics.fmean(chances):.1%} was promised")
    if unpromised := [bool(record.kept) for record in judged if record.chance is None]:
        parts.append(f"{_kept_in(unpromised)} with no stated chance")
    with_budgets = sum(record.budget_time_s is not None or record.budget_energy_j is not None for record in records)
    if unjudged := with_budgets - len(judged):
        parts.append(f"unknown in {counted(unjudged, 'run')} that failed or lacked measurements")
    if parts:
        print_wrapped(f"Budgets: {'; '.join(parts)}.")


def _kept_in(kept: Sequence[bool]) -> str:
    return f"kept in {sum(kept):,} of {counted(len(kept), 'run')} ({statistics.fmean(kept):.1%})"


def _outcome(record: RunRecord) -> str:
    # Only some measurements of a held run are held back, so the others can lead to a revision.
    is_partly_learned = record.status == "held" and record.published_revision is not None
    words = ["partly learned" if is_partly_learned else record.status]
    if record.status == "incomplete":
        words.append(f"{record.ranks_reported} of {record.rank_count} ranks")
    if record.published_revision is not None:
        words.append(f"rev. {record.published_revision}")
    if record.kept is False:
        words.append("over budget")
    if record.awaiting_energy:
        words.append("awaiting energy")
    return ", ".join(words)


def _print_ranks(record: RunRecord, *, everything: bool) -> None:
    ranks: Sequence[RankRecord] = record.ranks
    many = len(ranks) > SCREEN_ROWS
    if many and not everything:
        ranks = sorted(ranks, key=_concern, reverse=True)[:_RANKS_SHOWN]
        print("Failed ranks first, then the slowest:")
    rows = [
        (
            f"{rank.rank} (failed)" if rank.failed else str(rank.rank),
            (rank.node or "-") + ("" if rank.slot is None else f"/{rank.slot}"),
            f"{rank.processor} ({rank.setting})" if rank.setting else rank.processor,
            str(rank.share),
            _known(rank.wall_time_s),
            *_compared(rank.time_s, rank.predicted_time_s),
            *_compared(rank.energy_j, rank.predicted_energy_j),
        )
        for rank in ranks
    ]
    spare = {9: "predicted joules", 6: "predicted seconds", 4: "wall", 1: "node"}
    _print(("rank", "node", "processor", "share", "wall", *_COMPARED), rows, (0, 1, 2), {} if everything else spare)
    if many:
        print_left_out(len(record.ranks) - len(ranks), "rank")
        failed = sum(rank.failed for rank in record.ranks)
        costs = (("s", record.measured_time_s), ("J", record.measured_energy_j))
        measured = "".join(f", {_known(value)} {unit}" for unit, value in costs if value is not None)
        print(f"Total: {counted(len(record.ranks), 'rank')}, {failed:,} failed{measured}")


def _print(headers: Sequence[str], rows: Sequence[Sequence[str]], left: Sequence[int], spare: dict[int, str]) -> None:
    """`spare` names the columns that may go for lack of room. With none, the table is as wide as it needs to be."""
    if not spare:
        print_table(headers, rows, left=left)
    elif dropped := print_narrow_table(headers, rows, left=left, spare=list(spare)):
        print_wrapped(f"hetopt runs --all also shows: {', '.join(spare[at] for at in dropped)}")


def _concern(rank: RankRecord) -> tuple[bool, float]:
    return rank.failed, elapsed_s(rank) or 0.0


def _known(value: float | None) -> str:
    """Four significant digits, since runs scatter by more than that."""
    if value is None:
        return "-"
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def _compared(measured: float | None, predicted: float | None) -> tuple[str, str, str]:
    off_by = f"{measured / predicted - 1:+.1%}" if measured is not None and predicted else "-"
    return _known(measured), _known(predicted), off_by
