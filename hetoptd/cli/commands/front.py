"""`hetopt front`."""

import argparse

from hetopt.cautions import warn_about
from hetopt.units import parse_size
from hetoptd.cli.frame import typed
from hetoptd.cli.options.source import add_size_options, add_source_options, planning_request, source_of
from hetoptd.cli.output.answers import print_front
from hetoptd.cli.output.pictures import add_plot_option, plot_front
from hetoptd.cli.output.tables import add_all_option, add_json_option, print_json

EXAMPLE = "hetopt front --profiles examples/synthetic.csv --size 17152 --max-points 8"


def configure(parser: argparse.ArgumentParser) -> None:
    add_source_options(parser)
    add_size_options(parser)
    parser.add_argument(
        "--max-points", type=typed(parse_size), metavar="K", help="only K exact points, spread from end to end"
    )
    add_plot_option(parser)
    add_all_option(parser, "every point")
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    source, request = source_of(args), planning_request(args)
    front = source.front(request, args.max_points)
    warn_about(front)
    if args.plot is not None:
        from hetoptd.source.baselines import baselines_of

        plot_front(args.plot, front, None, baselines_of(source, request, front), args.max_power)
    if args.json:
        print_json(front.to_json())
    else:
        everything = args.all or args.max_points is not None
        print_front(front, everything=everything, with_power=args.max_power is not None)
    return 0
