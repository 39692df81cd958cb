"""`hetopt measure`: run a campaign, write its profiles, and perhaps upload them."""

from __future__ import annotations

import argparse
import json
import shlex
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from hetopt.errors import BadInput, Cancelled, HetoptError, NotFound
from hetopt.messages import warn
from hetopt.units import parse_duration
from hetoptd.cli.commands.measure_stopping import Signals, check_usable
from hetoptd.cli.frame import typed
from hetoptd.cli.options.connection import add_connection_options, connect
from hetoptd.cli.output.tables import add_json_option
from hetoptd.files.saving import save_whole

if TYPE_CHECKING:
    from hetoptd.cli.output.measure_progress import ProgressDisplay
    from hetoptd.measure.spec import Spec
    from hetoptd.measure.worklist import Worklist
    from hetoptd.profiles import Profiles

EXAMPLE = "hetopt measure examples/matmul.yaml -o matmul.csv --time-budget 10m"
_LONGEST_BUDGET_S = 365 * 86_400


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "spec", type=Path, metavar="SPEC.yaml", help="the sizes, the meter and each processor's command"
    )
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help="the profiles; samples go to FILE.journal"
    )
    parser.add_argument("--app", metavar="NAME", help="also upload the profiles as this application")
    extent = parser.add_mutually_exclusive_group()
    extent.add_argument(
        "--time-budget",
        type=typed(_budget),
        metavar="TIME",
        help="measure for at most this long, like 10m, and first what plans need most; the same command goes on",
    )
    extent.add_argument(
        "--check-additivity", action="store_true", help="compare the energy of all processors together with their sum"
    )
    earlier = parser.add_mutually_exclusive_group()
    earlier.add_argument("--restart", action="store_true", help="discard an interrupted campaign's samples")
    earlier.add_argument(
        "--extend", action="store_true", help="keep a finished campaign's samples; measure what is new, and the holes"
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    add_json_option(parser)
    add_connection_options(parser)


def _budget(text: str) -> float:
    if not 0 < (seconds := parse_duration(text)) <= _LONGEST_BUDGET_S:
        raise BadInput(f"{text} is not above 0 and within a year; give a time like 10m, or leave the option out")
    return seconds


def run(args: argparse.Namespace) -> int:
    # Before the imports, which are part of the time that the user waits.
    deadline_s = None if args.time_budget is None else time.monotonic() + args.time_budget

    from hetoptd.cli.output.measure_progress import BudgetDisplay, ProgressDisplay
    from hetoptd.cli.output.measure_summary import print_summary
    from hetoptd.measure.campaign import Interrupted, NotRestored, measure
    from hetoptd.measure.journal import SampleJournal
    from hetoptd.measure.results import results_of
    from hetoptd.measure.spec import read_spec
    from hetoptd.measure.worklist import Worklist

    spec = read_spec(args.spec)
    _check_destinations(args)
    _warn_of_srun(spec)
    with (
        closing(SampleJournal(Path(f"{args.output}.journal"))) as journal,
        Signals(catch=deadline_s is not None) as signals,
    ):
        worklist = Worklist(spec, journal, check_additivity=args.check_additivity)
        resuming = f"the samples are in {journal.path}, so the same command resumes"
        if deadline_s is None:
            display = ProgressDisplay(worklist, quiet=args.quiet)
        else:
            display = BudgetDisplay(worklist, args.time_budget, deadline_s, quiet=args.quiet)
        ending: HetoptError | None = None
        try:
            with display:
                _take_up(worklist, display, args)
                meters = measure(worklist, display, deadline_s)
                signals.hold()
        except NotRestored as error:
            # The samples are as good as ever, so the profiles are delivered first.
            meters, ending = error.meters, error
        except KeyboardInterrupt as interruption:
            if deadline_s is None or not isinstance(interruption, Interrupted):
                raise signals.cancelled(f"interrupted; {resuming}") from None
            meters, ending = interruption.meters, signals.cancelled(f"interrupted; {resuming}")
        is_interrupted = isinstance(ending, Cancelled)
        if deadline_s is not None:
            check_usable(worklist, args.time_budget, display.activity, ending)
        results = results_of(worklist)
        _write(args.output, results.profiles)
        signals.release()
        # Whoever interrupts may have seen something wrong, so the daemon's profiles are left alone.
        revision = None if args.app is None or is_interrupted else _upload(args, results.profiles)
        if (deadline_s is None or worklist.is_finished()) and not is_interrupted:
            journal.finish()
    print_summary(args, worklist, results, meters, revision)
    if ending:
        raise ending
    return 0


def _check_destinations(args: argparse.Namespace) -> None:
    """Before hours of measuring, not after."""
    output: Path = args.output
    if str(output) == "-" or (output.exists() and not output.is_file()):
        raise BadInput(f"{output} is not a plain file; name one for the profiles, like -o profiles.csv")
    if output.exists() and output.samefile(args.spec):
        raise BadInput(f"the output would overwrite the spec {args.spec}; name another, like -o profiles.csv")
    if args.app is not None:
        with connect(args) as client, suppress(NotFound):
            client.history(args.app)


def _warn_of_srun(spec: Spec) -> None:
    for name, processor in spec.processors.items():
        words = processor.command.split() if isinstance(processor.command, str) else processor.command
        if Path(words[0]).name == "srun" and not processor.launcher:
            warn(
                f"the command of {name} starts with srun, so its wall time includes srun's start-up, and its cpus "
                "and meter are this node's; to have all three on its own node, move srun and its flags to `launcher`"
            )


def _take_up(worklist: Worklist, display: ProgressDisplay, args: argparse.Namespace) -> None:
    """Decide what the journal's samples still count for, and say so."""
    journal = worklist.journal
    if args.restart or (journal.finished and not args.extend):
        journal.clear()
    changed = journal.begin(worklist.conditions.digests)
    if args.extend or "timeout_s" in changed:
        journal.retry()
    if changed and journal.tallies:
        more = f" and {len(changed) - 4} more" if len(changed) > 4 else ""
        display.warn(
            f"changed since the last samples: {', '.join(changed[:4])}{more}; what depends on that is measured again"
        )
    display.begin()


def _write(path: Path, profiles: Profiles) -> None:
    """The file is either the old one or the whole new one."""
    from hetoptd.profiles import format_csv, to_document

    structured = path.suffix.lower() in (".json", ".yaml", ".yml")
    text = f"{json.dumps(to_document(profiles), indent=1)}\n" if structured else format_csv(profiles)
    try:
        save_whole(path.resolve(), [text.encode()])
    except OSError as error:
        raise BadInput(f"cannot write {path}: {error.strerror}; put that right, and the same command resumes") from None


def _upload(args: argparse.Namespace, profiles: Profiles) -> int:
    from hetoptd.profiles.columns import to_columns

    try:
        with connect(args) as client:
            return client.put_profiles(args.app, to_columns(profiles)).revision
    except HetoptError as error:
        later = shlex.join(["hetopt", "profiles", "put", args.app, str(args.output)])
        error.args = (f"{error} (the profiles are written; upload them with {later})",)
        raise
