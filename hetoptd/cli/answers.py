"""Fronts and plans as text."""

from collections import Counter
from collections.abc import Iterable
from itertools import groupby

from hetopt.results import Answer, Front, Plan, Point
from hetoptd.cli.output import number, print_table, warn

# With more than this many, a front's table sums the shares by kind of processor, or leaves them out.
_MAX_COLUMNS = 12
_UNITS = {"time": "s", "energy": "J", "edp": "J·s"}


def print_front(front: Front) -> None:
    print(f"{_count(len(front.points), 'point')} for {_subject(front)}, fastest first")
    has_static = any(point.total_energy_j != point.dynamic_energy_j for point in front.points)
    kinds = Counter(front.processors)
    by_rank = len(front.processors) <= _MAX_COLUMNS
    headers = ["time (s)", "total (J)", "dynamic (J)"] if has_static else ["time (s)", "energy (J)"]
    if by_rank:
        headers += front.processors
    else:
        headers += ["busy", *(f"{name}:{count}" for name, count in kinds.items() if len(kinds) <= _MAX_COLUMNS)]

    def row(point: Point) -> list[str]:
        cells = [number(point.time_s), number(point.total_energy_j)] + [number(point.dynamic_energy_j)] * has_static
        if by_rank:
            shares = zip(point.shares, point.settings, strict=True)
            return cells + [f"{share} @{setting}" if setting else str(share) for share, setting in shares]
        sums = dict.fromkeys(kinds, 0)
        for name, share in zip(front.processors, point.shares, strict=True):
            sums[name] += share
        return [*cells, str(sum(map(bool, point.shares))), *map(str, sums.values())][: len(headers)]

    print_table(headers, map(row, front.points), left=())
    if not by_rank:
        summed = "Shares are summed by kind of processor; " if len(kinds) <= _MAX_COLUMNS else ""
        print(f"{summed}--json gives each rank's share.")
    _print_notes(front, front.points)


def print_plan(plan: Plan) -> None:
    energy = f"{number(plan.total_energy_j)} J"
    if plan.total_energy_j != plan.dynamic_energy_j:
        energy += f" in total, of which {number(plan.dynamic_energy_j)} J dynamic"
    print(f"Plan for {_subject(plan)}: {number(plan.time_s)} s, {energy}")
    has_settings = any(plan.settings)
    offsets = plan.offsets
    ranks = zip(plan.processors, plan.shares, plan.settings, plan.times_s, plan.energies_j, strict=True)
    rows, first = [], 0
    for (name, share, setting, time_s, energy_j), run in groupby(ranks):  # like ranks in a row take one line
        last = first + len(list(run)) - 1
        span = f"{first}-{last}" if last > first else str(first)
        costs = [number(time_s), number(energy_j)] if share else ["idle", ""]
        rows.append([span, name, str(share), str(offsets[first]), *[setting] * has_settings, *costs])
        first = last + 1
    headers = ["rank", "processor", "share", "offset", *["setting"] * has_settings, "time (s)", "energy (J)"]
    print_table(headers, rows, left=(0, 1))
    _print_notes(plan, [plan])


def warn_if_unproved(answer: Front | Plan, objective: str = "") -> None:
    """On standard error, so that it shows whatever the output's format."""
    if answer.proved:
        return
    if isinstance(answer, Plan) and answer.bound is not None:
        found = f"this plan meets the budget, and none can be below {number(answer.bound)} {_UNITS[objective]}"
    else:
        found = "points may be missing, or beaten by ones not found"
    warn(f"not proved optimal, since a time or memory limit ended the search: {found}")


def _count(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _subject(answer: Answer) -> str:
    revision = "" if answer.revision is None else f" (revision {answer.revision})"
    return f"size {answer.size} on {_count(len(answer.processors), 'processor')}{revision}"


def _print_notes(answer: Answer, points: Iterable[Point]) -> None:
    if surplus := answer.planned_size - answer.size:
        print(
            f"Estimated: no distribution adds up to {answer.size}. Times and energies are for {answer.planned_size},"
            f" and the largest share is {surplus} less."
        )
    elif any(point.estimated for point in points):
        print("Estimated: some shares are interpolated, not measured sizes.")
    if answer.modelled:
        print("Modelled: energies come from a stated power, not from a meter.")
