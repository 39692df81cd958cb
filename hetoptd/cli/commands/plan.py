"""`hetopt plan`."""

import argparse
import shlex

from hetopt.cautions import warn_about
from hetopt.errors import BadInput
from hetoptd.cli.options.job import add_job_options
from hetoptd.cli.options.source import (
    add_goal_options,
    add_size_options,
    add_source_options,
    planning_request,
    source_of,
    typed_goal,
)
from hetoptd.cli.output.answers import print_plan
from hetoptd.cli.output.compare import compare, comparisons_json, print_comparisons
from hetoptd.cli.output.pictures import add_plot_option, plot_front, plot_times
from hetoptd.cli.output.shell_variables import print_variables
from hetoptd.cli.output.tables import add_all_option, add_json_option, print_json
from hetoptd.submit.for_plan import job_arguments

EXAMPLE = "hetopt plan --profiles examples/synthetic.csv --size 17152 --max-time 0.65 --compare"

_PLOTTED_POINTS = 200


def configure(parser: argparse.ArgumentParser) -> None:
    add_source_options(parser)
    add_size_options(parser)
    add_goal_options(parser)
    parser.add_argument("--compare", action="store_true", help="show what the plan saves over the usual splits")
    add_plot_option(parser)
    group = parser.add_argument_group("output for scripts")
    group.add_argument("--format", choices=("slurm", "env"), help="print Slurm's job arguments, or shell variables")
    add_job_options(group)
    add_all_option(parser, "every rank")
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    if args.format is not None and (args.json or args.compare):
        raise BadInput("--format goes with neither --json nor --compare; leave one of them out")
    source, request = source_of(args), planning_request(args)
    plan = source.plan(request, advise=True)
    warn_about(plan, request.goal.objective)
    baselines = []
    if args.compare or args.plot is not None:
        from hetoptd.source.baselines import baselines_of

        baselines = baselines_of(source, request, plan)
    if args.plot is not None and plan.total_energy_j is None:
        plot_times(args.plot, plan, baselines)
    elif args.plot is not None:
        plot_front(args.plot, source.front(request, _PLOTTED_POINTS), plan, baselines, args.max_power)
    if args.format == "slurm":
        words = job_arguments(
            source,
            request,
            plan,
            time_margin=args.time_margin,
            uses_plugin=not args.no_plugin,
            typed_goal=typed_goal(args),
        )
        print(shlex.join(words))
    elif args.format == "env":
        print_variables(plan)
    elif args.json:
        print_json(plan.to_json() | ({"baselines": comparisons_json(compare(plan, baselines))} if args.compare else {}))
    else:
        print_plan(plan, everything=args.all, with_power=args.max_power is not None)
        if args.compare:
            print()
            print_comparisons(compare(plan, baselines), has_step=source.completed(request).options.step is not None)
    return 0
