"""What a campaign with a time budget says of how far it got."""

from dataclasses import asdict
from datetime import timedelta

from hetopt.messages import warn
from hetoptd.cli.output.tables import print_table
from hetoptd.measure.budget import Coverage, coverage_of
from hetoptd.measure.worklist import Worklist


def coverage_document(worklist: Worklist, budget_s: float) -> dict[str, object]:
    coverage, rest_s = coverage_of(worklist)
    _warn_of_gaps(coverage)
    return {
        "time_budget_s": budget_s,
        "finished": worklist.is_finished(),
        "rest_s": rest_s,
        "processors": {name: asdict(each) for name, each in coverage.items()},
    }


def print_coverage(worklist: Worklist) -> None:
    coverage, rest_s = coverage_of(worklist)
    _warn_of_gaps(coverage)
    rows = (
        [
            name,
            f"{each.smallest_size}-{each.largest_size}",
            str(each.points_left),
            str(each.points_to_repeat),
            f"±{each.typical_error:.1%}",
            f"±{each.worst_error:.1%} at {each.worst_size}",
        ]
        for name, each in coverage.items()
    )
    print()
    print_table(["processor", "sizes", "points left", "to repeat", "likely error", "at worst"], rows, left=(0, 5))
    if worklist.is_finished():
        print("All is measured.")
    else:
        print(f"Plan with --step 1. The rest would take about {timedelta(seconds=max(round(rest_s), 1))};")
        print("the same command goes on, with another time budget or none.")


def _warn_of_gaps(coverage: dict[str, Coverage]) -> None:
    for name, each in coverage.items():
        if each.largest_size_left is not None:
            warn(
                f"{name} is measured only up to size {each.largest_size} of {each.largest_size_left}; "
                "for larger shares, go on measuring, or plan with --extrapolate"
            )
        if each.settings_left:
            warn(f"{name} is not yet measured at {', '.join(each.settings_left)}, so no plan will set that")
