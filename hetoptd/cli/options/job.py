"""The options about a Slurm job that we write."""

import argparse

from hetoptd.cli.frame import typed
from hetoptd.submit import job


def add_job_options(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--time-margin",
        type=typed(job.parse_margin),
        default=job.USUAL_MARGIN,
        metavar="MARGIN",
        help="what Slurm's time limit adds to the prediction, such as 50%% or 10m, besides a minute (default: 20%%)",
    )
    group.add_argument("--no-plugin", action="store_true", help="leave the --hetopt-* options out of the job")
