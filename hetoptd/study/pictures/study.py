"""A study's figures against workload size."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hetoptd.study.evaluation import SizeResult
from hetoptd.study.pictures.canvas import COLOURS, add_legend, render, with_note

# Each panel's title, its axis, and its lines.
_Panel = tuple[str, str, dict[str, str]]
_GAINS: tuple[_Panel, ...] = (
    ("Gain over load balancing", "gain (%)", {"time_gain_percent": "in time", "energy_gain_percent": "in energy"}),
    (
        "What giving up 5% buys",
        "gain (%)",
        {
            "time_gain_for_5_percent_energy": "time, for 5% more energy",
            "energy_gain_for_5_percent_time": "energy, for 5% more time",
        },
    ),
)
_LOSS: _Panel = ("Minimising only dynamic energy", "loss (%)", {"total_energy_loss_percent": "total energy lost"})
_NODES: _Panel = (
    "Choosing the nodes",
    "energy saved (%)",
    {"node_saving_percent": "in any time", "node_saving_in_time_percent": "and taking no longer"},
)


def study_picture(results: Sequence[SizeResult], file_format: str, *, static: bool, modelled: bool) -> bytes:
    """With `static` power there are two fronts, and a panel for the cost of ignoring that power."""
    fronts = {"dynamic_front_points": "dynamic energy"} | ({"front_points": "total energy"} if static else {})
    panels = [(with_note("Size of the front", "energies modelled", modelled), "points", fronts), *_GAINS]
    if static:
        panels.append(_LOSS)
    if any(result.chosen_nodes for result in results):
        panels.append(_NODES)
    sizes = [result.planned_size for result in results]
    dot_size = 5 if len(sizes) <= 60 else 0

    def draw(figure: Figure) -> None:
        for axes, (title, label, lines) in zip(figure.subplots(len(panels), sharex=True), panels, strict=True):
            entries: list[tuple[Artist, str]] = []
            for (field, name), colour in zip(lines.items(), COLOURS, strict=False):
                values = np.array([getattr(result, field) for result in results], dtype=float)
                (line,) = axes.plot(sizes, values, ".-", color=colour, linewidth=1, markersize=dot_size)
                entries.append((line, name))
            axes.set(title=title, ylabel=label, ylim=(min(0, *axes.dataLim.intervaly), max(1, axes.get_ylim()[1])))
            axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
            add_legend(axes, entries)
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
        axes.set_xlabel("workload size (units of work)")

    return render(draw, file_format, height=2.1 * len(panels))
