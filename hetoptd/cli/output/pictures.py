"""`--plot FILE`."""

import argparse
from importlib.util import find_spec
from pathlib import Path

from hetopt.errors import BadInput
from hetopt.results import Front, Plan
from hetoptd.cli.frame import typed

_KINDS = ("png", "svg", "pdf")


def add_plot_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plot", type=typed(_picture_path), metavar="FILE", help="also draw it: .pdf, .png or .svg")


def kind_of(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")


def _picture_path(text: str) -> Path:
    """Refuse now what would otherwise fail after all the work."""
    path = Path(text)
    if kind_of(path) not in _KINDS or path.is_dir():
        raise BadInput(f"cannot draw into {text!r}; name a file that ends in .pdf, .png or .svg")
    if not path.parent.is_dir():
        raise BadInput(f"the folder {str(path.parent)!r} does not exist; create it first")
    if find_spec("matplotlib") is None:
        raise BadInput("pictures need matplotlib; pip install matplotlib")
    return path


def plot_front(args: argparse.Namespace, front: Front, plan: Plan | None = None) -> None:
    from hetoptd.cli.output.compare import baselines_of
    from hetoptd.study.pictures.front import front_picture

    if any(point.total_energy_j is None for point in front.points):
        raise BadInput("a front cannot be drawn without energies; state powers with --power, or use hetopt plan --plot")
    baselines, kind = baselines_of(args, front), kind_of(args.plot)
    args.plot.write_bytes(front_picture(front, plan, baselines, kind, max_power_w=args.max_power))


def plot_times(args: argparse.Namespace, plan: Plan) -> None:
    from hetoptd.cli.output.compare import baselines_of
    from hetoptd.study.pictures.times import times_picture

    args.plot.write_bytes(times_picture(plan, baselines_of(args, plan), kind_of(args.plot)))
