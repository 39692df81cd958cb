"""`hetopt submit`. `hetoptd.submit` does the choosing."""

import argparse
import os
import shlex
from typing import Any

from hetopt.cautions import warn_about
from hetopt.errors import BadInput, Infeasible
from hetopt.messages import say, warn
from hetopt.printable import printable
from hetoptd.cli.options.job import add_job_options
from hetoptd.cli.options.source import (
    add_goal_options,
    add_size_options,
    add_source_options,
    planning_request,
    source_of,
)
from hetoptd.cli.output.answers import hosts_text
from hetoptd.cli.output.tables import add_json_option, counted, number, print_json, print_table
from hetoptd.submit.choosing import costs_text
from hetoptd.submit.cluster import expected_start
from hetoptd.submit.submission import Submission, SubmitRequest, prepare_submission

EXAMPLE = "hetopt submit --app dgemm --size 57600 --max-time 20m -- --partition gpu job.sh"


def configure(parser: argparse.ArgumentParser) -> None:
    add_source_options(parser)
    add_size_options(parser)
    add_goal_options(parser)
    group = parser.add_argument_group("submitting")
    group.add_argument("--queue", action="store_true", help="if the free nodes will not do, wait for others that will")
    group.add_argument("--dry-run", action="store_true", help="show the choice and the command, and submit nothing")
    add_job_options(group)
    add_json_option(parser)
    parser.add_argument("sbatch", nargs="+", metavar="ARGUMENT", help="after --: sbatch's options, and the script")


def run(args: argparse.Namespace) -> int:
    _check_options(args)
    request = SubmitRequest(
        source=source_of(args),
        planning=planning_request(args),
        sbatch=args.sbatch,
        time_margin=args.time_margin,
        uses_plugin=not args.no_plugin,
        compares=args.dry_run,
    )
    submission = prepare_submission(request)
    choice, command = submission.choice, submission.command
    warn_about(choice.plan, submission.objective)
    for line in submission.warnings:
        warn(line)
    if args.dry_run:
        _show(submission, as_json=args.json)
    planned = f"{hosts_text(choice.plan.nodes or ())}: {costs_text(choice.plan)}"
    if choice.shortage:
        offer = f"{choice.shortage}; it can be done on {planned}, and {expected_start(command)}"
        if not args.queue:
            raise Infeasible(f"{offer}; add --queue to submit that")
        say(offer)
    elif not args.dry_run:
        say(f"planned on {planned}")
    if not args.dry_run:
        os.execvp(command[0], command)
    return 0


def _check_options(args: argparse.Namespace) -> None:
    if args.json and not args.dry_run:
        raise BadInput("the output of a submission is sbatch's own; add --dry-run, or leave out --json")
    if args.processors:
        raise BadInput("the processors are those of the nodes that are chosen; leave out --processors")
    if args.algorithm != "auto":
        raise BadInput("the paper's algorithm does not choose nodes; leave out --algorithm")
    if args.static_power is not None:
        raise BadInput("each node's static power comes from the inventory; leave out --static-power")
    if args.app is None and args.inventory is None:
        raise BadInput("choosing nodes needs an inventory; add --inventory FILE, or use --app")


def _show(submission: Submission, *, as_json: bool) -> None:
    choice, plans, command = submission.choice, submission.plans, submission.command
    figures = ("time_s", "total_energy_j", "power_w")
    if as_json:
        fields = ("nodes", *figures, "proved")
        document: dict[str, Any] = {name: {key: getattr(plan, key) for key in fields} for name, plan in plans.items()}
        print_json(document | {"free": not choice.shortage, "command": command})
        return
    free = sum(each.host.is_free for each in choice.pool)
    all_nodes = f"{counted(len(choice.pool), 'node')}, of which {free:,} free"
    print(f"Among {all_nodes if choice.shortage else counted(free, 'free node')}:")
    rows = [
        [
            name,
            *("-" if (value := getattr(plan, key)) is None else number(value) for key in figures),
            str(len(plan.nodes or ())),
            hosts_text(plan.nodes or ()),
        ]
        for name, plan in plans.items()
    ]
    print_table(("plan", "time (s)", "energy (J)", "power (W)", "nodes", "names"), rows, left=(0, 5))
    if not submission.may_mix and len({each.shape for each in choice.pool}) > 1:
        print("Only like nodes count, since the script does not span a heterogeneous job.")
    print(printable(shlex.join(command)))
