"""Fronts and plans as text."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import groupby, starmap

from hetopt.cautions import outlook_text
from hetopt.host import hostlist
from hetopt.printable import printable
from hetopt.results import Answer, Front, Plan, Point
from hetoptd.cli.output.tables import SCREEN_ROWS, number, print_left_out, print_table

# With more than this many, a front's table sums the shares by kind of processor, or leaves them out.
_MAX_COLUMNS = 12
# A large plan's table leaves room on the screen for its notes and --compare.
_MAX_PLAN_ROWS = 10
# A front's table counts the nodes if some point's list is longer than this, and a plan cuts its list at the second.
_MAX_HOSTS_CELL, _MAX_HOSTS_LINE = 24, 200

_Table = tuple[list[str], list[list[str]]]
# The name and the ranks of each row of a summed table.
_Groups = list[tuple[str, list[int]]]


def print_front(front: Front, *, everything: bool = False, with_power: bool = False) -> None:
    """A front for many processors shows a screenful of points from end to end. A long one ends with a summary.

    A front on nodes always shows each point's power and nodes.
    """
    print(f"{_count(len(front.points), 'point')} for {_subject(front)}, fastest first")
    has_static = any(point.total_energy_j != point.dynamic_energy_j for point in front.points)
    kinds = Counter(front.processors)
    by_rank = len(front.processors) <= _MAX_COLUMNS
    headers = ["time (s)", "total (J)", "dynamic (J)"] if has_static else ["time (s)", "energy (J)"]
    on_nodes = front.points[0].nodes is not None
    names_nodes = on_nodes and all(len(hostlist.compress(each.nodes or ())) <= _MAX_HOSTS_CELL for each in front.points)
    headers += ["power (W)"] * (with_power or on_nodes) + ["nodes"] * on_nodes
    if by_rank:
        headers += front.processors
    else:
        headers += ["busy", *(f"{name}:{count}" for name, count in kinds.items() if len(kinds) <= _MAX_COLUMNS)]

    def row(point: Point) -> list[str]:
        cells = [number(point.time_s), _known(point.total_energy_j)] + [_known(point.dynamic_energy_j)] * has_static
        cells += [_known(point.power_w)] * (with_power or on_nodes)
        if point.nodes is not None:
            cells.append(hostlist.compress(point.nodes) if names_nodes else str(len(point.nodes)))
        if by_rank:
            shares = zip(point.shares, point.settings, strict=True)
            return cells + [f"{share} @{setting}" if setting else str(share) for share, setting in shares]
        sums = dict.fromkeys(kinds, 0)
        for name, share in zip(front.processors, point.shares, strict=True):
            sums[name] += share
        return [*cells, str(sum(map(bool, point.shares))), *map(str, sums.values())][: len(headers)]

    shown, count = front.points, len(front.points)
    if count > SCREEN_ROWS and not (by_rank or everything):
        shown = tuple(front.points[step * (count - 1) // (SCREEN_ROWS - 1)] for step in range(SCREEN_ROWS))
    print_table(headers, map(row, shown), left=())
    print_left_out(count - len(shown), "point")
    if not by_rank:
        summed = "Shares are summed by kind of processor; " if len(kinds) <= _MAX_COLUMNS else ""
        print(f"{summed}--json gives each rank's share{' and the nodes' * (on_nodes and not names_nodes)}.")
    _print_notes(front, front.points)
    if front.confidence is not None:
        print("The points are chosen and ordered by their times with margins, which those above leave out.")
    if count > SCREEN_ROWS:
        first, last = (f"{number(end.time_s)} s, {_known(end.total_energy_j)} J" for end in (shown[0], shown[-1]))
        print(f"Total: {count:,} points, from {first} to {last}")


def print_plan(plan: Plan, *, everything: bool = False, with_power: bool = False) -> None:
    """A plan for many processors is summed unless it takes few lines, and its totals come again at the end."""
    print(f"Plan for {_subject(plan)}: {_costs(plan)}")
    many = len(plan.processors) > SCREEN_ROWS
    headers, rows = _ranks(plan)
    if everything or not many or len(rows) <= _MAX_PLAN_ROWS:
        print_table(headers, rows, left=(0, 1))
    elif len(kinds := _by_kind(plan)) <= _MAX_PLAN_ROWS:
        print_table(*_summed(plan, kinds))
        print("Summed by kind of processor; --all lists every rank.")
    else:
        print_table(*_summed(plan, _by_share(plan)))
        print("Summed by share, naming each row's slowest processor; --all lists every rank.")
    if plan.nodes is not None:
        power = "" if plan.power_w is None else f"; mean power: {number(plan.power_w)} W"
        print(
            printable(f"On {_count(len(plan.nodes), 'node')}: {hosts_text(plan.nodes, everything=everything)}{power}")
        )
    elif with_power:
        print(f"Mean power: {_known(plan.power_w)} W")
    _print_notes(plan, [plan])
    if outlook := outlook_text(plan):
        print(outlook)
    if many:
        print(f"Total: {_costs(plan)}, with {sum(map(bool, plan.shares)):,} of {len(plan.shares):,} processors busy")


def hosts_text(names: Iterable[str], *, everything: bool = False) -> str:
    hosts = hostlist.compress(names)
    return hosts if everything or len(hosts) <= _MAX_HOSTS_LINE else f"{hosts[:_MAX_HOSTS_LINE]}..."


def _ranks(plan: Plan) -> _Table:
    """Like ranks in a row take one line."""
    has_settings = any(plan.settings)
    offsets = plan.offsets
    ranks = zip(plan.processors, plan.shares, plan.settings, plan.times_s, plan.energies_j, strict=True)
    rows, first = [], 0
    for (name, share, setting, time_s, energy_j), run in groupby(ranks):
        last = first + len(list(run)) - 1
        span = f"{first}-{last}" if last > first else str(first)
        costs = [number(time_s), _known(energy_j)] if share else ["idle", ""]
        rows.append([span, name, str(share), str(offsets[first]), *[setting] * has_settings, *costs])
        first = last + 1
    return ["rank", "processor", "share", "offset", *["setting"] * has_settings, "time (s)", "energy (J)"], rows


def _by_kind(plan: Plan) -> _Groups:
    groups = defaultdict(list)
    for rank, name in enumerate(plan.processors):
        groups[name].append(rank)
    return list(groups.items())


def _by_share(plan: Plan) -> _Groups:
    """The largest shares first, and the idle ranks last. A group is named after its slowest processor."""
    shares = sorted(set(plan.shares) - {0}, reverse=True)
    bands = min(len(shares), _MAX_PLAN_ROWS - 1)
    band_of = {share: at * bands // len(shares) for at, share in enumerate(shares)} | {0: bands}
    groups = defaultdict(list)
    for rank, share in enumerate(plan.shares):
        groups[band_of[share]].append(rank)
    return [
        (plan.processors[max(ranks, key=plan.times_s.__getitem__)] + ", ..." * (len(ranks) > 1), ranks)
        for _, ranks in sorted(groups.items())
    ]


def _summed(plan: Plan, groups: _Groups) -> _Table:
    def row(name: str, ranks: list[int]) -> list[str]:
        busy = [rank for rank in ranks if plan.shares[rank]]
        if not busy:
            return [name, str(len(ranks)), "0", "0", "0", "idle", ""]
        shares = [plan.shares[rank] for rank in busy]
        span = str(max(shares)) if min(shares) == max(shares) else f"{min(shares)}-{max(shares)}"
        energies_j = [energy_j for rank in busy if (energy_j := plan.energies_j[rank]) is not None]
        energy = number(math.fsum(energies_j)) if len(energies_j) == len(busy) else "-"
        slowest = number(max(plan.times_s[rank] for rank in busy))
        return [name, str(len(ranks)), str(len(busy)), span, str(sum(shares)), slowest, energy]

    return ["processor", "ranks", "busy", "shares", "work", "time (s)", "energy (J)"], list(starmap(row, groups))


def _costs(point: Point) -> str:
    if point.total_energy_j is None:
        return f"{number(point.time_s)} s"
    costs = f"{number(point.time_s)} s, {number(point.total_energy_j)} J"
    if point.total_energy_j != point.dynamic_energy_j:
        costs += f" in total, of which {_known(point.dynamic_energy_j)} J dynamic"
    return costs


def _known(energy_j: float | None) -> str:
    return "-" if energy_j is None else number(energy_j)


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
        print("Estimated: some shares are interpolated or extrapolated, not measured sizes.")
    if answer.modelled:
        print("Modelled: energies come from a stated power, not from a meter.")
    if answer.gap is not None:
        print(f"Bounded: within {max(answer.gap, 1e-5):.3%} of the optimum, but not proved equal to it.")
    if answer.defaults:
        print(printable(f"With the application's defaults: {answer.defaults}"))


def _count(count: int, noun: str) -> str:
    """With no separator of thousands, like the size that stands beside it."""
    return f"{count} {noun}{'s' * (count != 1)}"
