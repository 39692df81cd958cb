"""`--compare`: what a plan saves against the usual splits."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from hetopt.printable import printable
from hetopt.results import Plan
from hetoptd.cli.output.tables import number, print_table

if TYPE_CHECKING:
    from hetoptd.study.baselines import Baseline


@dataclass(frozen=True)
class Comparison:
    """Savings are fractions of the baseline's time and total energy; None if that is zero or unknown."""

    baseline: Baseline
    time_saved: float | None = None
    energy_saved: float | None = None


def compare(plan: Plan, baselines: Iterable[Baseline]) -> list[Comparison]:
    from hetoptd.study.baselines import saving

    return [
        Comparison(baseline, saving(point.time_s, plan.time_s), saving(point.total_energy_j, plan.total_energy_j))
        if (point := baseline.point)
        else Comparison(baseline)
        for baseline in baselines
    ]


def comparisons_json(comparisons: list[Comparison]) -> dict[str, Any]:
    """By baseline: a point's fields and the savings in percent, or only the reason why there is none."""

    def entry(comparison: Comparison) -> dict[str, Any]:
        if comparison.baseline.point is None:
            return {"exists": False, "reason": comparison.baseline.reason}
        savings = {"time_saved_percent": comparison.time_saved, "energy_saved_percent": comparison.energy_saved}
        percents = {key: None if fraction is None else fraction * 100 for key, fraction in savings.items()}
        return {"exists": True, **asdict(comparison.baseline.point), **percents}

    return {comparison.baseline.name: entry(comparison) for comparison in comparisons}


def print_comparisons(comparisons: list[Comparison], *, has_step: bool = False) -> None:
    from hetoptd.study.baselines import LABELS

    rows, notes = [], []
    for comparison in comparisons:
        label, point = LABELS[comparison.baseline.name], comparison.baseline.point
        if point is None:
            rows.append([label, *["-"] * 4])
            notes.append(f"{label}: none, because {comparison.baseline.reason}")
        else:
            savings = (
                "-" if part is None else f"{part:z.1%}" for part in (comparison.time_saved, comparison.energy_saved)
            )
            energy = "-" if point.total_energy_j is None else number(point.total_energy_j)
            rows.append([f"{label} (estimated)" if point.estimated else label, number(point.time_s), energy, *savings])
    print_table(("baseline", "time (s)", "energy (J)", "time saved", "energy saved"), rows)
    if not has_step and any(each.baseline.point and each.baseline.point.estimated for each in comparisons):
        notes.append("An estimated baseline has shares that were not measured; --step lets a plan use those too.")
    for note in notes:
        print(printable(note))
