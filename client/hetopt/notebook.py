"""Plans and fronts as HTML tables, which is how a notebook shows them."""

from collections.abc import Iterable, Sequence
from html import escape

from hetopt.cautions import cautions, outlook_text
from hetopt.result_fields import Answer, PlanFields, Point

_MAX_ROWS = 40
# With more processors than this, a front's table leaves out their shares.
_MAX_COLUMNS = 12


def plan_html(plan: PlanFields) -> str:
    offsets = plan.offsets

    def row(rank: int) -> list[object]:
        share = _share(plan, rank)
        return [rank, plan.processors[rank], share, offsets[rank], plan.times_s[rank], plan.energies_j[rank]]

    rows = [row(rank) for rank in _some_of(len(plan.shares))]
    rows.append(["total", "", plan.size, "", plan.time_s, plan.total_energy_j])
    headers = ["rank", "processor", "share", "offset", "time (s)", "energy (J)"]
    return _table(f"Plan for size {plan.size}", headers, rows) + _notes(plan, [plan], len(plan.shares), "ranks")


def front_html(front: Answer, all_points: Sequence[Point]) -> str:
    ranks = range(len(front.processors) if len(front.processors) <= _MAX_COLUMNS else 0)
    points = [all_points[at] for at in _some_of(len(all_points))]
    rows = [[point.time_s, point.total_energy_j, *(_share(point, rank) for rank in ranks)] for point in points]
    headers = ["time (s)", "energy (J)", *(front.processors[rank] for rank in ranks)]
    table = _table(f"Front for size {front.size}, fastest first", headers, rows)
    return table + _notes(front, all_points, len(all_points), "points")


def _some_of(count: int) -> Sequence[int]:
    """Indices from end to end."""
    return range(count) if count <= _MAX_ROWS else [at * (count - 1) // (_MAX_ROWS - 1) for at in range(_MAX_ROWS)]


def _share(point: Point, rank: int) -> str:
    return f"{point.shares[rank]} @{point.settings[rank]}" if point.settings[rank] else str(point.shares[rank])


def _table(caption: str, headers: list[str], rows: Iterable[Sequence[object]]) -> str:
    def cells(tag: str, values: Sequence[object]) -> str:
        texts = ("-" if value is None else f"{value:.6g}" if isinstance(value, float) else value for value in values)
        return "<tr>" + "".join(f"<{tag}>{escape(str(text))}</{tag}>" for text in texts) + "</tr>"

    body = "".join(cells("td", row) for row in rows)
    return f"<table><caption>{caption}</caption><thead>{cells('th', headers)}</thead><tbody>{body}</tbody></table>"


def _notes(answer: Answer, points: Sequence[Point], count: int, noun: str) -> str:
    notes = [f"{_MAX_ROWS} of {count:,} {noun} are shown."] if count > _MAX_ROWS else []
    if any(point.estimated for point in points):
        notes.append("Estimated: some shares are not measured sizes.")
    if answer.modelled:
        notes.append("Modelled: energies come from a stated power, not from a meter.")
    if answer.gap is not None:
        notes.append(f"Within {max(answer.gap, 1e-5):.3%} of the optimum, but not proved equal to it.")
    if isinstance(answer, PlanFields) and (outlook := outlook_text(answer)):
        notes.append(outlook)
    notes += [f"Warning: {line}." for line in cautions(answer)]
    return "".join(f"<p>{escape(note)}</p>" for note in notes)
