"""`hetopt plan`."""

import argparse

from hetopt.errors import BadInput
from hetoptd.cli.options.source import (
    add_goal_options,
    add_size_options,
    add_source_options,
    front_of,
    goal_of,
    plan_of,
    with_defaults,
)
from hetoptd.cli.output.answers import print_plan, warn_about
from hetoptd.cli.output.compare import compare, comparisons_json, print_comparisons
from hetoptd.cli.output.pictures import add_plot_option, plot_front, plot_times
from hetoptd.cli.output.plan_formats import add_format_options, print_formatted
from hetoptd.cli.output.tables import add_all_option, add_json_option, print_json

EXAMPLE = "hetopt plan --profiles examples/synthetic.csv --size 17152 --max-time 0.65 --compare"

_PLOTTED_POINTS = 200


def configure(parser: argparse.ArgumentParser) -> None:
    add_source_options(parser)
    add_size_options(parser)
    add_goal_options(parser)
    parser.add_argument("--compare", action="store_true", help="show what the plan saves over the usual splits")
    add_plot_option(parser)
    add_format_options(parser)
    add_all_option(parser, "every rank")
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    if args.format is not None and (args.json or args.compare):
        raise BadInput("--format goes with neither --json nor --compare; leave one of them out")
    plan = plan_of(args, advise=True)
    warn_about(plan, goal_of(args).objective)
    if args.plot is not None and plan.total_energy_j is None:
        plot_times(args, plan)
    elif args.plot is not None:
        plot_front(args, front_of(args, _PLOTTED_POINTS), plan)
    if args.format is not None:
        print_formatted(args, plan)
    elif args.json:
        print_json(plan.to_json() | ({"baselines": comparisons_json(compare(args, plan))} if args.compare else {}))
    else:
        print_plan(plan, everything=args.all, with_power=args.max_power is not None)
        if args.compare:
            print()
            print_comparisons(compare(args, plan), has_step=with_defaults(args).options.step is not None)
    return 0
