"""A front with its plan and baselines, above the shares along it."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hetopt.results import Front, Plan, Point
from hetoptd.profiles.model import Floats
from hetoptd.study.baselines import LABELS, Baseline
from hetoptd.study.pictures.canvas import COLOURS, add_legend, render, scale_to_fit, short

_MARKERS = {"balanced": "s", "even": "^", "proportional": "D"}
_PLAN_COLOUR = "#D55E00"
_FIFTHS = ("most frugal", "next", "next", "next", "least frugal")


def front_picture(front: Front, plan: Plan | None, baselines: Sequence[Baseline], kind: str) -> bytes:
    """`front` may be a sample of the points; the plan is drawn on it all the same."""
    points = sorted({point.time_s: point for point in (*front.points, *([plan] if plan else []))}.values(), key=_time)

    def draw(figure: Figure) -> None:
        above, below = figure.subplots(2, sharex=True, height_ratios=(3, 2))
        drawn = [*points, *(baseline.point for baseline in baselines if baseline.point)]
        times_s, energies_j = [point.time_s for point in drawn], [point.total_energy_j for point in drawn]
        time_note = scale_to_fit(above, "x", min(times_s), max(times_s), log_above=3)
        energy_note = scale_to_fit(above, "y", min(energies_j), max(energies_j), log_above=8)
        total = any(point.total_energy_j != point.dynamic_energy_j for point in drawn)
        _draw_front(above, points, plan, baselines)
        above.set_title(_title(front))
        above.set_ylabel(f"{'total' if total else 'dynamic'} energy (J{energy_note})")
        above.tick_params(labelbottom=True)
        _draw_shares(below, front, points, plan)
        below.set_xlabel(f"time (s{time_note})")

    return render(draw, kind, height=6.2)


def _time(point: Point) -> float:
    return point.time_s


def _title(front: Front) -> str:
    count = len(front.processors)
    notes = ["energies modelled"] * front.modelled + ["not proved optimal"] * (not front.proved)
    if front.planned_size != front.size:
        notes.append(f"planned as {front.planned_size:,}")
    return f"Size {front.size:,} on {count:,} processor{'s' * (count != 1)}" + (
        f" ({', '.join(notes)})" if notes else ""
    )


def _draw_front(axes: Axes, points: Sequence[Point], plan: Plan | None, baselines: Sequence[Baseline]) -> None:
    # Steps, since nothing between two points can be had: a budget between them gets the faster one.
    (line,) = axes.plot(
        [point.time_s for point in points],
        [point.total_energy_j for point in points],
        "o-",
        drawstyle="steps-post",
        color=COLOURS[0],
        linewidth=1,
        markersize=6 if len(points) < 30 else 3,
    )
    entries: list[tuple[Artist, str]] = [(line, "front")]

    def mark(point: Point, label: str, marker: str, colour: str, fill: str, size: int) -> None:
        (dot,) = axes.plot(point.time_s, point.total_energy_j, marker, color=colour, mfc=fill, markersize=size)
        entries.append((dot, f"{label}\n{_rounded(point.time_s)} s, {_rounded(point.total_energy_j)} J"))

    if plan:
        mark(plan, "plan", "*", "black", _PLAN_COLOUR, 15)
    for baseline in baselines:
        if baseline.point:
            label = LABELS[baseline.name] + " (estimated)" * baseline.point.estimated
            mark(baseline.point, label, _MARKERS[baseline.name], "black", "none", 8)
        else:
            entries.append((axes.plot([], [], " ")[0], f"{LABELS[baseline.name]}: none"))
    axes.margins(0.06, 0.1)
    add_legend(axes, entries)


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= value < 1e12 else f"{value:.4g}"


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
    if plan:
        axes.axvline(plan.time_s, color="black", linestyle="--", linewidth=1)
    axes.set(xlim=(left, right), ylim=(0, 100), ylabel="share of the work (%)")
    axes.grid(visible=False)
    add_legend(axes, list(zip(bands, labels, strict=True))[::-1])


def _bands(front: Front, points: Sequence[Point]) -> tuple[list[str], Floats]:
    """A band per kind of processor or, with too many kinds for that, per fifth of them by energy for their work."""
    counts = Counter(front.processors)
    if len(counts) <= len(COLOURS):
        labels = [short(name) + (f" × {copies:,}" if copies > 1 else "") for name, copies in counts.items()]
        band_of = {name: band for band, name in enumerate(counts)}
        bands = np.array([band_of[name] for name in front.processors])
    else:
        work = np.sum([point.shares for point in points], axis=0, dtype=float)
        spent_j = np.sum([point.energies_j for point in points], axis=0)
        places = np.where(work > 0, spent_j / np.maximum(work, 1), np.inf).argsort(kind="stable").argsort()
        bands = places * len(_FIFTHS) // len(places)
        labels = [f"{name} {size:,}" for name, size in zip(_FIFTHS, np.bincount(bands), strict=True)]
    return labels, np.array([np.bincount(bands, point.shares) for point in points]).T * (100 / front.size)
