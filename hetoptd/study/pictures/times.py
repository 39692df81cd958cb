"""A plan from profiles with only times: its time beside the baselines', above how each one splits the work."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hetopt.results import Plan, Point
from hetoptd.study.baselines import LABELS, Baseline
from hetoptd.study.pictures.canvas import (
    COLOURS,
    PLAN_COLOUR,
    add_legend,
    kind_label,
    render,
    rounded,
    title_of,
    with_note,
)


def times_picture(plan: Plan, baselines: Sequence[Baseline], file_format: str) -> bytes:
    """Without energies there is no front to draw."""
    splits: dict[str, Point] = {"plan": plan}
    for baseline in baselines:
        if baseline.point:
            splits[with_note(LABELS[baseline.name], "estimated", baseline.point.estimated)] = baseline.point

    def draw(figure: Figure) -> None:
        above, below = figure.subplots(2, sharey=True)
        times_s = [point.time_s for point in splits.values()]
        bars = above.barh(list(splits), times_s, color=[PLAN_COLOUR, *["#999999"] * (len(splits) - 1)])
        above.bar_label(bars, [f"{rounded(time_s)} s" for time_s in times_s], padding=3)
        if plan.time_band_s:
            above.plot(plan.time_band_s, [0.3, 0.3], "|-", color="black", linewidth=1, label="when most runs end")
            above.legend(loc="upper right")
        above.set(title=title_of(plan, "energies not known"), xlabel="time (s)")
        above.margins(x=0.12)
        above.invert_yaxis()
        above.grid(visible=False, axis="y")
        _draw_shares(below, plan, splits)

    return render(draw, file_format, height=5)


def _draw_shares(axes: Axes, plan: Plan, splits: dict[str, Point]) -> None:
    """A band per kind of processor. With too many kinds for that, those that the plan uses least share a band."""
    counts = Counter(plan.processors)
    index_of = {name: index for index, name in enumerate(counts)}
    kinds = [index_of[name] for name in plan.processors]
    percents = np.array([np.bincount(kinds, point.shares) for point in splits.values()]).T * (100 / plan.size)
    labels = [kind_label(name, copies) for name, copies in counts.items()]
    if len(labels) > len(COLOURS):
        named, others = np.split(np.argsort(-percents[:, 0], kind="stable"), [len(COLOURS) - 1])
        labels = [*(labels[index] for index in named), f"{len(others):,} other kinds"]
        percents = np.vstack([percents[named], percents[others].sum(axis=0)])
    entries: list[tuple[Artist, str]] = []
    for label, band, end, colour in zip(labels, percents, np.cumsum(percents, axis=0), COLOURS, strict=False):
        entries.append((axes.barh(list(splits), band, left=end - band, color=colour)[0], label))
    axes.set(xlim=(0, 100), xlabel="share of the work (%)")
    axes.grid(visible=False)
    add_legend(axes, entries, "Who does the work")
