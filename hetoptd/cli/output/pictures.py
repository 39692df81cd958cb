"""`--plot FILE`."""

from __future__ import annotations

import argparse
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from hetopt.errors import BadInput
from hetopt.results import Front, Plan
from hetoptd.cli.frame import typed

if TYPE_CHECKING:
    from hetoptd.study.baselines import Baseline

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


def plot_front(
    path: Path, front: Front, plan: Plan | None, baselines: list[Baseline], max_power_w: float | None
) -> None:
    from hetoptd.study.pictures.front import front_picture

    if any(point.total_energy_j is None for point in front.points):
        raise BadInput("a front cannot be drawn without energies; state powers with --power, or use hetopt plan --plot")
    path.write_bytes(front_picture(front, plan, baselines, kind_of(path), max_power_w=max_power_w))


def plot_times(path: Path, plan: Plan, baselines: list[Baseline]) -> None:
    from hetoptd.study.pictures.times import times_picture

    path.write_bytes(times_picture(plan, baselines, kind_of(path)))
