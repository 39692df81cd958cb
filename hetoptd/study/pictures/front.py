"""A front with its plan and baselines, above the shares along it."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hetopt.results import Front, Plan, Point
from hetoptd.profiles.model import Floats
from hetoptd.study.baselines import LABELS, Baseline
from hetoptd.study.pictures.canvas import (
    COLOURS,
    PLAN_COLOUR,
    add_legend,
    kind_label,
    render,
    rounded,
    scale_to_fit,
    title_of,
    with_note,
)

_MARKERS = {"balanced": "s", "even": "^", "proportional": "D"}
_MEANINGS = {
    "balanced": "times as close as can be",
    "even": "the same share for all",
    "proportional": "twice as fast, twice the share",
}
_FIFTHS = ("most frugal", "second", "third", "fourth", "least frugal")


def front_picture(
    front: Front, plan: Plan | None, baselines: Sequence[Baseline], file_format: str, max_power_w: float | None = None
) -> bytes:
    """`front` may be a sample of the points; the plan is drawn on it all the same.

    A front on nodes gets a panel for their number and one for the power. One under a cap gets the second.
    """
    points = sorted({point.time_s: point for point in (*front.points, *([plan] if plan else []))}.values(), key=_time)
    on_nodes = points[0].nodes is not None
    with_power = on_nodes or max_power_w is not None
    strips = [on_nodes, with_power].count(True)

    def draw(figure: Figure) -> None:
        above, *between, below = figure.subplots(2 + strips, sharex=True, height_ratios=(3, *[1] * strips, 2))
        drawn = [*points, *(baseline.point for baseline in baselines if baseline.point)]
        times_s, energies_j = [point.time_s for point in drawn], [_energy(point) for point in drawn]
        time_note = scale_to_fit(above, "x", min(times_s), max(times_s), log_above=3)
        energy_note = scale_to_fit(above, "y", min(energies_j), max(energies_j), log_above=8)
        total = any(point.total_energy_j != point.dynamic_energy_j for point in drawn)
        _draw_front(above, points, plan, baselines, front.confidence or 0.95)
        above.set_title(title_of(front))
        above.set_ylabel(f"{'total' if total else 'dynamic'} energy (J{energy_note})")
        above.tick_params(labelbottom=True)
        if on_nodes:
            _draw_strip(between[0], points, [len(point.nodes or ()) for point in points], "nodes", None)
        if between:
            powers_w = [math.nan if point.power_w is None else point.power_w for point in points]
            _draw_strip(between[-1], points, powers_w, "mean power (W)", max_power_w)
        _draw_shares(below, front, points, plan)
        below.set_xlabel(f"time (s{time_note})")

    return render(draw, file_format, height=6.2 + 1.3 * strips)


def _time(point: Point) -> float:
    return point.time_s


def _energy(point: Point) -> float:
    """Matplotlib draws nothing for NaN."""
    return math.nan if point.total_energy_j is None else point.total_energy_j


def _draw_band(axes: Axes, points: Sequence[Point]) -> Artist | None:
    """Beside each point, from its early runs to its late ones."""
    bands = [(_energy(point), *point.time_band_s) for point in points if point.time_band_s]
    if len(bands) < len(points):
        return None
    energies_j, early_s, late_s = zip(*bands, strict=True)
    return axes.fill_betweenx(energies_j, early_s, late_s, color=COLOURS[0], alpha=0.2, linewidth=0)


def _draw_front(
    axes: Axes, points: Sequence[Point], plan: Plan | None, baselines: Sequence[Baseline], level: float
) -> None:
    """`level` is the upper end of the bands."""
    # Steps, since nothing between two points can be had: a budget between them gets the faster one.
    (line,) = axes.plot(
        [point.time_s for point in points],
        [_energy(point) for point in points],
        "o-",
        drawstyle="steps-post",
        color=COLOURS[0],
        linewidth=1,
        markersize=6 if len(points) < 30 else 3,
    )
    entries: list[tuple[Artist, str]] = [(line, "front\nthe least energy at each time")]

    def mark(point: Point, label: str, marker: str, colour: str, fill: str, size: int) -> None:
        (dot,) = axes.plot(point.time_s, _energy(point), marker, color=colour, mfc=fill, markersize=size)
        entries.append((dot, f"{label}\n{rounded(point.time_s)} s, {rounded(_energy(point))} J"))

    if band := _draw_band(axes, points):
        entries.append((band, f"scatter\nwhen {100 * abs(2 * level - 1):.4g}% of runs end"))
    if plan and plan.time_band_s and plan.energy_band_j and plan.expected_time_s and plan.expected_energy_j:
        axes.plot(plan.time_band_s, [plan.expected_energy_j] * 2, "|-", color="black", linewidth=1)
        (cross,) = axes.plot([plan.expected_time_s] * 2, plan.energy_band_j, "_-", color="black", linewidth=1)
        entries.append((cross, f"the plan's runs\n{rounded(plan.expected_time_s)} s on average"))
    if plan:
        mark(plan, "plan\nthe best split for the goal", "*", "black", PLAN_COLOUR, 15)
    for baseline in baselines:
        if baseline.point:
            label = with_note(LABELS[baseline.name], "estimated", baseline.point.estimated)
            mark(baseline.point, f"{label}\n{_MEANINGS[baseline.name]}", _MARKERS[baseline.name], "black", "none", 8)
        else:
            entries.append((axes.plot([], [], " ")[0], f"{LABELS[baseline.name]}: none"))
    axes.margins(0.06, 0.1)
    add_legend(axes, entries)


def _draw_strip(axes: Axes, points: Sequence[Point], values: Sequence[float], label: str, cap: float | None) -> None:
    times_s = [point.time_s for point in points]
    axes.plot(times_s, values, "o-", drawstyle="steps-post", color=COLOURS[0], linewidth=1, markersize=3)
    if cap is not None:
        add_legend(axes, [(axes.axhline(cap, color=PLAN_COLOUR, linewidth=1), f"the cap, {rounded(cap)} W")])
    axes.set(ylabel=label, ylim=(0, axes.get_ylim()[1] * 1.1))
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))


def _draw_shares(axes: Axes, front: Front, points: Sequence[Point], plan: Plan | None) -> None:
    """Each point's shares hold until the next point's time, and the last point's to the edge."""
    left, right = axes.get_xlim()
    edges = [*(point.time_s for point in points), right]
    labels, percents = _bands(front, points)
    tops = np.cumsum(percents, axis=0)
    by_kind = len(set(front.processors)) <= len(COLOURS)
    colours = COLOURS if by_kind else colormaps["viridis"](np.linspace(0.1, 0.95, len(percents)))
    bands = [
        axes.stairs(top, edges, baseline=top - band, fill=True, color=colour, linewidth=0, antialiased=False)
        for top, band, colour in zip(tops, percents, colours, strict=False)
    ]
    entries: list[tuple[Artist, str]] = list(zip(bands[::-1], labels[::-1], strict=True))
    if plan:
        entries.append((axes.axvline(plan.time_s, color="black", linestyle="--", linewidth=1), "the plan's split"))
    axes.set(xlim=(left, right), ylim=(0, 100), ylabel="share of the work (%)")
    axes.grid(visible=False)
    add_legend(axes, entries, "Who does the work" if by_kind else "Processors, by energy for their work")


def _bands(front: Front, points: Sequence[Point]) -> tuple[list[str], Floats]:
    """A band per kind of processor or, with too many kinds for that, per fifth of them by energy for their work."""
    counts = Counter(front.processors)
    if len(counts) <= len(COLOURS):
        labels = [kind_label(name, copies) for name, copies in counts.items()]
        band_of = {name: band for band, name in enumerate(counts)}
        bands = np.array([band_of[name] for name in front.processors])
    else:
        work = np.sum([point.shares for point in points], axis=0, dtype=float)
        spent_j = np.array([point.energies_j for point in points], dtype=float).sum(axis=0)
        costs_j = np.where(work > 0, spent_j / np.maximum(work, 1), np.inf)
        bands = costs_j.argsort(kind="stable").argsort() * len(_FIFTHS) // len(costs_j)
        labels = [_fifth_label(name, costs_j[bands == band]) for band, name in enumerate(_FIFTHS)]
    return labels, np.array([np.bincount(bands, point.shares) for point in points]).T * (100 / front.size)


def _fifth_label(name: str, costs_j: Floats) -> str:
    """`costs_j` is each processor's energy per unit of work, and infinite for one that never gets any."""
    busy = costs_j[np.isfinite(costs_j)]
    ends = dict.fromkeys(f"{cost_j:.3g}" for cost_j in (busy.min(), busy.max())) if len(busy) else {}
    return f"{name} {len(costs_j):,}\n" + (f"{' to '.join(ends)} J per unit of work" if ends else "always idle")
