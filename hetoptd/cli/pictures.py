"""`--plot FILE`."""

import argparse
from importlib.util import find_spec
from pathlib import Path

from hetopt.errors import BadInput
from hetopt.results import Front, Plan
from hetoptd.cli.frame import typed

_KINDS = ("png", "svg")


def add_plot_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plot", type=typed(_picture_path), metavar="FILE", help="also draw it, as .png or .svg")


def kind_of(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")


def _picture_path(text: str) -> Path:
    """Refuse now what would otherwise fail after all the work."""
    path = Path(text)
    if kind_of(path) not in _KINDS or path.is_dir():
        raise BadInput(f"cannot draw into {text!r}; name a file that ends in .png or .svg")
    if not path.parent.is_dir():
        raise BadInput(f"the folder {str(path.parent)!r} does not exist; create it first")
    if find_spec("matplotlib") is None:
        raise BadInput("pictures need matplotlib; pip install matplotlib")
    return path


def plot_front(args: argparse.Namespace, front: Front, plan: Plan | None = None) -> None:
    from hetoptd.cli.compare import baselines_of
    from hetoptd.study.pictures.front import front_picture

    args.plot.write_bytes(front_picture(front, plan, baselines_of(args, front), kind_of(args.plot)))
