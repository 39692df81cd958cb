"""Speed and energy against size, for each processor."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hetoptd.profiles.model import Floats, Profile, Profiles
from hetoptd.study.pictures.canvas import COLOURS, add_legend, render, scale_to_fit, short, with_note

_MAX_LINES = 1000
_MAX_DOTTED_POINTS = 100


def profiles_picture(profiles: Profiles, file_format: str) -> bytes:
    """A line per processor and setting. Past ten processors they share one faint colour, so that the bulk shows."""
    shown = dict(list(profiles.items())[:: -(-len(profiles) // _MAX_LINES)])
    metered = any(profile.has_energies for profile in shown.values())

    def draw(figure: Figure) -> None:
        panels = figure.subplots(2 if metered else 1, sharex=True, squeeze=False)[:, 0]
        above, below = panels[0], panels[-1]
        # Sizes that double each time would crowd into a corner of a linear axis.
        sizes = np.unique(np.concatenate([profile.sizes for profile in shown.values()]))
        crowded = np.median(sizes) < sizes[-1] / 8
        size_note = scale_to_fit(above, "x", sizes[0], sizes[-1], log_above=8 if crowded else np.inf)
        _draw(above, shown, _speeds, "speed (size / s{})", logarithmic=False)
        if metered:
            _draw(below, shown, _energies, "dynamic energy (J{})", logarithmic=bool(size_note))
        below.set_xlabel(f"size (units of work{size_note})")
        above.set_title(_title(profiles, shown))
        if len(shown) <= len(COLOURS):
            lines = (Line2D([], [], color=colour) for colour in COLOURS)
            add_legend(above, list(zip(lines, map(_label, shown, shown.values()), strict=False)), "Processor")

    return render(draw, file_format, height=6.2 if metered else 4)


def _label(name: str, profile: Profile) -> str:
    label = with_note(short(name), "modelled", profile.modelled)
    return with_note(label, "only times", not profile.has_energies)


def _title(profiles: Profiles, shown: Profiles) -> str:
    some = f"{len(shown):,} of " if len(shown) < len(profiles) else ""
    title = f"Profiles of {some}{len(profiles):,} {'processor' if len(profiles) == 1 else 'processors'}"
    if any(len(set(profile.settings)) > 1 for profile in shown.values()):
        title += ", a line per setting"
    return with_note(title, "some energies modelled", any(profile.modelled for profile in profiles.values()))


def _speeds(profile: Profile) -> Floats:
    return profile.sizes / np.where(profile.times_s > 1e-200, profile.times_s, np.nan)


def _energies(profile: Profile) -> Floats:
    return profile.energies_j


def _draw(
    axes: Axes, profiles: Profiles, measure: Callable[[Profile], Floats], label: str, *, logarithmic: bool
) -> None:
    few = len(profiles) <= len(COLOURS)
    lines = [
        (np.column_stack([profile.sizes[points], values[points]]), COLOURS[index if few else 0])
        for index, profile in enumerate(profiles.values())
        for values in [measure(profile)]
        for points in profile.by_setting().values()
    ]
    every = np.concatenate([line[:, 1] for line, _ in lines])
    note = scale_to_fit(axes, "y", np.nanmin(every), np.nanmax(every), log_above=8) if logarithmic else ""
    axes.add_collection(
        LineCollection(
            [line for line, _ in lines],
            colors=[colour for _, colour in lines],
            linewidths=1.2 if len(lines) <= len(COLOURS) else 0.7,
            alpha=1 if few else max(0.1, 3 / len(lines) ** 0.7),
            rasterized=len(every) > 50_000,  # keeps an SVG small enough to open
        )
    )
    for line, colour in lines:
        if len(line) == 1 or (few and len(line) <= _MAX_DOTTED_POINTS):
            axes.plot(*line.T, ".", color=colour, markersize=4)
    axes.autoscale_view()
    axes.set_ylabel(label.format(note))
    if not note:
        axes.set_ylim(bottom=0)
