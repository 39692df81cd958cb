"""The look that all pictures share, and turning a drawing into bytes."""

import io
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from hetopt.results import Answer

# Okabe and Ito's colours, which stay apart for colour-blind readers, and three of Paul Tol's.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#332288", "#882255", "#999933")
PLAN_COLOUR = "#D55E00"

_STYLE: dict[str, Any] = {
    # A name such as $GPU_1$ is text, not a formula.
    "text.parse_math": False,
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-6, 9),
    "grid.color": "#E6E6E6",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "svg.fonttype": "none",
    "svg.hashsalt": "hetopt",
    # TrueType, since publishers refuse the default, Type 3.
    "pdf.fonttype": 42,
}
# What would differ from one call or release to the next.
_NO_METADATA: dict[str, dict[str, None]] = {
    "png": {"Software": None},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}


def render(draw: Callable[[Figure], None], file_format: str, height: float) -> bytes:
    """The format is "png", "svg" or "pdf". The same drawing gives the same bytes, whatever a matplotlibrc says."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # A letter that the font lacks is a box in a PNG or PDF. An SVG keeps it as text.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure = Figure(figsize=(9, height), layout="constrained")
        draw(figure)
        buffer = io.BytesIO()
        figure.savefig(buffer, format=file_format, dpi=130, metadata=_NO_METADATA[file_format])
    return buffer.getvalue()


def add_legend(axes: Axes, entries: Sequence[tuple[Artist, str]], title: str = "") -> None:
    """Beside the axes, where it hides nothing."""
    artists, spacing = [artist for artist, _ in entries], 0.7 if len(entries) <= 6 else 0.15
    legend = axes.legend(artists, ["."] * len(entries), loc="upper left", bbox_to_anchor=(1, 1), labelspacing=spacing)
    if title:
        legend.set_title(title)
        legend.get_title().set(size=9, weight="bold")
        legend.set_alignment("left")
    # Given directly, a label that starts with an underscore is dropped by some releases.
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(label)


def title_of(answer: Answer, *remarks: str) -> str:
    count = len(answer.processors)
    notes = list(remarks)
    if answer.modelled:
        notes.append("energies modelled")
    if not answer.proved:
        notes.append("not proved optimal")
    if answer.planned_size != answer.size:
        notes.append(f"planned as {answer.planned_size:,}")
    title = f"Size {answer.size:,} on {count:,} {'processor' if count == 1 else 'processors'}"
    return f"{title} ({', '.join(notes)})" if notes else title


def with_note(label: str, note: str, applies: bool) -> str:
    return f"{label} ({note})" if applies else label


def kind_label(name: str, copies: int) -> str:
    return short(name) + (f" × {copies:,}" if copies > 1 else "")


def rounded(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= value < 1e12 else f"{value:.4g}"


def short(name: str) -> str:
    """Keep both ends, since long names tend to differ in their last characters."""
    return name if len(name) <= 24 else f"{name[:13]}…{name[-10:]}"


def scale_to_fit(axes: Axes, which: str, least: float, most: float, *, log_above: float) -> str:
    """Use a logarithmic scale if the values span more than a factor of `log_above`. Returns a note for the label."""
    if not 0 < least < most / log_above:
        return ""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    ticks = (1, 1.5, 2, 3, 4, 6, 8) if most < least * 12 else (1, 2, 5) if most < least * 200 else (1,)
    axis.set_major_locator(LogLocator(subs=ticks, numticks=9))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
    return ", log scale"
