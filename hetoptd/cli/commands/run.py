"""`hetopt run`. `hetoptd.launch` does the launching."""

import argparse
import shlex
from pathlib import Path

from hetopt.errors import BadInput
from hetopt.learn import Learn, parse_max_shares, parse_settings
from hetopt_launch.planning import DEFAULT_TIMEOUT_S, FALLBACKS, ON_ERROR
from hetopt_launch.run.launcher import RANK_COMMAND
from hetoptd.cli.frame import typed
from hetoptd.cli.options.source import (
    add_goal_options,
    add_size_options,
    add_source_options,
    planning_request,
    source_of,
)
from hetoptd.cli.output.dry_run import dry_run_json, print_dry_run
from hetoptd.cli.output.tables import add_all_option, add_json_option, print_json
from hetoptd.launch.launching import dry_run, launch
from hetoptd.launch.request import LaunchRequest

EXAMPLE = "hetopt run --profiles examples/paper.csv --size 4 --max-time 3 -- echo {processor} {offset} {share}"


def configure(parser: argparse.ArgumentParser) -> None:
    add_source_options(parser)
    add_size_options(parser)
    add_goal_options(parser)
    _add_tuning_options(parser)
    _add_spec_options(parser)
    group = parser.add_argument_group("launching")
    group.add_argument(
        "--launcher",
        type=typed(_words),
        metavar="COMMAND",
        help='mpirun, mpiexec, srun or torchrun, with its flags: "mpirun --oversubscribe" (default: this host)',
    )
    group.add_argument(
        "--rank-command",
        type=typed(_words),
        default=RANK_COMMAND,
        metavar="COMMAND",
        help="where hetopt-rank is on the other hosts (default: in the same place as here)",
    )
    group.add_argument(
        "--torch",
        action="store_true",
        help="also set RANK, WORLD_SIZE, MASTER_ADDR and the rest of what PyTorch's init_process_group reads",
    )
    group.add_argument(
        "--fallback",
        choices=FALLBACKS,
        default="fail",
        help=f"if the daemon is down, or silent for --timeout ({DEFAULT_TIMEOUT_S:g}s here): fail, or split evenly",
    )
    group.add_argument(
        "--allow-nesting",
        action="store_true",
        help="start even as one of a launcher's several ranks, or if the program is such a launcher",
    )
    group.add_argument("--no-report", action="store_true", help="do not report the run, nor learn from it")
    group.add_argument(
        "--independent-ranks",
        action="store_true",
        help="the ranks never wait for each other, so learn from their wall times if they write no kernel times",
    )
    group.add_argument("--dry-run", action="store_true", help="show what would start, and start nothing")
    add_all_option(parser, "every rank of a dry run")
    add_json_option(parser)
    parser.add_argument(
        "program",
        nargs="*",
        metavar="PROGRAM",
        help="after --, with its arguments; {share}, {offset}, {processor}, {setting}, {slot}, {rank}, {size} and "
        "{shares} are replaced (default: the spec's commands)",
    )


def _add_tuning_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("tuning itself")
    group.add_argument(
        "--learn",
        action="store_true",
        help="start even where there is no profile, and build it from the runs; the file or application may be new",
    )
    group.add_argument(
        "--max-share", type=typed(parse_max_shares), metavar="LIST", help="the largest shares, such as gpu=4096"
    )
    group.add_argument(
        "--settings",
        type=typed(parse_settings),
        metavar="LIST",
        help="the settings that a goal about energy tries, fastest first, such as gpu=300W/250W/200W",
    )


def _add_spec_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("running as measured")
    group.add_argument(
        "--spec",
        type=Path,
        metavar="JOB.yaml",
        help="give each rank the command, CPUs, GPU, variables, setting and meter that hetopt measure gave it",
    )
    group.add_argument("--no-bind", action="store_true", help="do not bind the ranks to their CPUs and GPUs")
    group.add_argument("--no-meter", action="store_true", help="do not read the spec's or the inventory's meters")
    group.add_argument(
        "--on-setting-error",
        choices=ON_ERROR,
        default="fail",
        help="if a setting cannot be applied: fail, or warn and run without it",
    )


def _words(text: str) -> list[str]:
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise BadInput(f"{error} in {text!r}; quote its words as in a shell") from None
    if not words:
        raise BadInput("the command is empty; give one such as mpirun")
    return words


def run(args: argparse.Namespace) -> int:
    _check_options(args)
    request = _request_of(args)
    if not args.dry_run:
        return launch(request)
    if args.json:
        print_json(dry_run_json(dry_run(request)))
    else:
        print_dry_run(dry_run(request), everything=args.all)
    return 0


def _check_options(args: argparse.Namespace) -> None:
    if args.json and not args.dry_run:
        raise BadInput("the output of a run is the program's own; add --dry-run, or leave out --json")
    if not args.learn and (args.max_share or args.settings):
        raise BadInput(f"--{'max-share' if args.max_share else 'settings'} is for a job that tunes itself; add --learn")
    given = [name for name in ("columns", "where", "encoding", "decimal") if getattr(args, name)]
    if given and args.learn and args.app is None:
        raise BadInput(f"--learn rewrites its file, so it takes no --{given[0]}; copy the points into a plain CSV")


def _request_of(args: argparse.Namespace) -> LaunchRequest:
    return LaunchRequest(
        source=source_of(args, daemon_timeout_s=DEFAULT_TIMEOUT_S),
        planning=planning_request(args),
        program=tuple(args.program),
        spec=args.spec,
        learn=Learn.of(args.max_share, args.settings) if args.learn else None,
        launcher=tuple(args.launcher or ()),
        rank_command=tuple(args.rank_command),
        torch=args.torch,
        falls_back=args.fallback == "even",
        allows_nesting=args.allow_nesting,
        reports=not args.no_report,
        independent_ranks=args.independent_ranks,
        binds=not args.no_bind,
        meters=not args.no_meter,
        runs_without_settings=args.on_setting_error == "warn",
    )
