"""`hetopt study`."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from hetopt.errors import BadInput
from hetopt.messages import warn
from hetopt.printable import printable
from hetopt.request import names_of
from hetopt.units import parse_size
from hetoptd.cli.frame import typed
from hetoptd.cli.options.source import add_source_options, planning_request, source_of
from hetoptd.cli.output.pictures import add_plot_option, kind_of
from hetoptd.cli.output.tables import add_json_option, number, print_json, print_table

if TYPE_CHECKING:
    from hetoptd.study.evaluation import SizeResult

EXAMPLE = "hetopt study --profiles examples/synthetic.csv --sizes 640:57600:640 --static-power 400"

_SUMMARY_ROWS = {
    "front_points": "points on the front",
    "dynamic_front_points": "points on the dynamic-energy front",
    "time_gain_percent": "time gain over load balancing (%)",
    "energy_gain_percent": "energy gain over load balancing (%)",
    "energy_gain_for_5_percent_time": "energy gain for 5% more time (%)",
    "time_gain_for_5_percent_energy": "time gain for 5% more energy (%)",
    "total_energy_loss_percent": "total energy lost by minimising dynamic (%)",
    "load_imbalance_ratio": "load-imbalance ratio of a point",
    "chosen_nodes": "nodes chosen for the least energy",
    "node_saving_percent": "energy saved by choosing nodes (%)",
    "node_saving_in_time_percent": "the same, taking no longer (%)",
}
_TABLE_COLUMNS = {
    "size": {
        "planned_size": "size",
        "front_points": "points",
        "fastest_time_s": "fastest (s)",
        "least_energy_j": "least (J)",
        "time_gain_percent": "time gain (%)",
        "energy_gain_percent": "energy gain (%)",
        "energy_gain_for_5_percent_time": "5% time buys (%)",
        "time_gain_for_5_percent_energy": "5% energy buys (%)",
        "total_energy_loss_percent": "lost (%)",
        "chosen_nodes": "nodes",
        "node_saving_percent": "choosing saves (%)",
    },
    "point": {
        "planned_size": "size",
        "time_s": "time (s)",
        "energy_j": "energy (J)",
        "busy_processors": "busy",
        "load_imbalance_ratio": "load-imbalance ratio",
    },
}
_ONLY_WITH_STATIC_POWER = ("dynamic_front_points", "total_energy_loss_percent")


def configure(parser: argparse.ArgumentParser) -> None:
    add_source_options(parser)
    parser.add_argument(
        "--sizes",
        type=typed(_parse_sizes),
        metavar="FROM:TO:STEP",
        help="both ends included (default: up to 200 even steps over all that the processors can take)",
    )
    parser.add_argument("--by", choices=_TABLE_COLUMNS, help="a row for each size, or for each point of each front")
    parser.add_argument("--csv", action="store_true", help="print the rows as CSV (default: by size)")
    add_plot_option(parser)
    add_json_option(parser)


def _parse_sizes(text: str) -> range:
    if text.count(":") != 2:
        raise BadInput(f"{text[:64]!r} is not FROM:TO:STEP; write it like 64:57600:64")
    first, last, step = map(parse_size, text.split(":"))
    if first > last:
        raise BadInput(f"FROM {first} is above TO {last}; write it like 64:57600:64")
    return range(first, last + 1, step)


def run(args: argparse.Namespace) -> int:
    from hetoptd.solver import Limits
    from hetoptd.source.baselines import platform_and_power, rules_for_choosing
    from hetoptd.study.evaluation import default_sizes, evaluate

    if args.csv and args.json:
        raise BadInput("--csv and --json are two formats; leave one of them out")
    source, request = source_of(args), planning_request(args)
    platform, static_power_w = platform_and_power(source, request)
    sizes = args.sizes or default_sizes(platform)
    rules = rules_for_choosing(source, request)
    results = _with_progress(evaluate(platform, sizes, static_power_w, Limits.within(args.timeout), rules), sizes)
    about = {
        "processors": names_of(platform.processors),
        "static_power_w": static_power_w,
        "modelled": any(platform.profiles[name].modelled for name, _ in platform.processors),
        "estimated": any(not profile.repetitions.all() for profile in platform.pool.profiles),
    }
    if sizes[-1] > (capacity := platform.pool.capacity * platform.pool.unit):
        warn(f"sizes above {capacity} are left out: they are more than these processors' profiles cover")
    if args.plot is not None:
        from hetoptd.study.pictures.study import study_picture

        static, modelled = static_power_w > 0, bool(about["modelled"])
        args.plot.write_bytes(study_picture(results, kind_of(args.plot), static=static, modelled=modelled))
    if args.json:
        keys = _shown(vars(results[0]), results).keys()
        rows = [{key: value for key, value in asdict(result).items() if key in keys} for result in results]
        print_json(about | {"summary": _summary(results), "sizes": rows})
    elif args.csv:
        _print_csv(list(_rows(results, args.by or "size")), about)
    else:
        _print_text(results, about, args.by)
    return 0


def _with_progress(results: Iterator[SizeResult], sizes: range) -> list[SizeResult]:
    if not sys.stderr.isatty():
        return list(results)
    from rich.console import Console
    from rich.progress import track

    return list(track(results, "sizes", len(sizes), console=Console(stderr=True), transient=True))


def _summary(results: Sequence[SizeResult]) -> dict[str, Any]:
    from hetoptd.study.evaluation import summarise

    return {name: summary and asdict(summary) for name, summary in summarise(results).items()}


def _shown(by_figure: dict[str, Any], results: Sequence[SizeResult]) -> dict[str, Any]:
    """Without the figures about choosing nodes, if there was no choice."""
    from hetoptd.study.evaluation import ONLY_WITH_NODES

    if any(result.chosen_nodes for result in results):
        return by_figure
    return {name: value for name, value in by_figure.items() if name not in ONLY_WITH_NODES}


def _rows(results: Sequence[SizeResult], by: str) -> Iterator[dict[str, Any]]:
    keys = [key for key in _shown(vars(results[0]), results) if key != "points"]
    for result in results:
        if by == "size":
            yield {key: getattr(result, key) for key in keys}
        else:
            yield from ({"size": result.size, "planned_size": result.planned_size, **vars(p)} for p in result.points)


def _print_csv(rows: list[dict[str, Any]], about: dict[str, Any]) -> None:
    from hetoptd.profiles.spreadsheet import text_cell

    marks = [key for key in ("modelled", "estimated") if about[key]]
    print(",".join([*rows[0], *marks]))
    for row in rows:
        cells = (
            "" if cell is None else text_cell(cell) if isinstance(cell, str) else repr(cell) for cell in row.values()
        )
        print(",".join([*cells, *["true"] * len(marks)]))


def _print_text(results: Sequence[SizeResult], about: dict[str, Any], by: str | None) -> None:
    static_power_w, count = about["static_power_w"], len(about["processors"])
    hidden = () if static_power_w else _ONLY_WITH_STATIC_POWER
    energy = f"total energy with {number(static_power_w)} W static" if static_power_w else "dynamic energy"
    span = f"{len(results)} sizes from {results[0].planned_size} to " if len(results) > 1 else "Size "
    print(f"{span}{results[-1].planned_size} on {count} processor{'s' * (count != 1)}, {energy}")
    if by is None:
        summary = _summary(results)
        rows = (
            [label, *(_cell(name, summary[name] and summary[name][key]) for key in ("least", "mean", "largest"))]
            for name, label in _shown(_SUMMARY_ROWS, results).items()
            if name not in hidden
        )
        print_table(("", "least", "mean", "largest"), rows)
    else:
        columns = {name: label for name, label in _shown(_TABLE_COLUMNS[by], results).items() if name not in hidden}
        cells = ([_cell(name, row[name]) for name in columns] for row in _rows(results, by))
        print_table(list(columns.values()), cells, left=())
    for note in _notes(results, about):
        print(printable(note))


def _cell(name: str, value: float | None) -> str:
    if value is None or isinstance(value, int):
        return "-" if value is None else str(value)
    return number(value) if name.endswith(("_s", "_j")) else f"{value:.2f}" if "ratio" in name else f"{value:.1f}"


def _notes(results: Sequence[SizeResult], about: dict[str, Any]) -> Iterator[str]:
    if any(result.planned_size != result.size for result in results):
        yield "Some sizes have no distribution; the next size that works stands in, and counts once."
    if lacking := [result for result in results if result.no_baseline]:
        first = lacking[0]
        yield f"{len(lacking)} of the sizes have no load-balanced baseline; at {first.size}, {first.no_baseline}"
    if about["estimated"]:
        yield "Estimated: the profiles have interpolated points."
    if about["modelled"]:
        yield "Modelled: energies come from a stated power, not from a meter."
