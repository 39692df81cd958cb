"""What `hetopt measure` prints at the end."""

import argparse
from collections.abc import Mapping
from dataclasses import asdict
from itertools import islice
from statistics import fmean

from hetopt.messages import warn
from hetopt.printable import printable
from hetoptd.cli.output.measure_coverage import coverage_document, print_coverage
from hetoptd.cli.output.tables import number, print_json, print_table
from hetoptd.measure.campaign import ENERGY_SOURCES
from hetoptd.measure.meters import CampaignMeter
from hetoptd.measure.results import CampaignResults
from hetoptd.measure.worklist import Worklist
from hetoptd.profiles import Profile

HOLES_SHOWN = 10


def print_summary(
    args: argparse.Namespace,
    worklist: Worklist,
    results: CampaignResults,
    meters: Mapping[str, CampaignMeter],
    revision: int | None,
) -> None:
    _warn_of_doubts(worklist, results, meters)
    differences = [each.difference for each in results.additivity]
    spread = {"min": min(differences), "max": max(differences), "mean": fmean(differences)} if differences else {}
    if args.json:
        document = _document(results, meters) | {"output": str(args.output), "confidence": worklist.rule.confidence}
        if args.check_additivity:
            sizes = [asdict(each) | {"difference": each.difference} for each in results.additivity]
            document["additivity"] = {f"{name}_difference": value for name, value in spread.items()} | {"sizes": sizes}
        if args.time_budget is not None:
            document["budget"] = coverage_document(worklist, args.time_budget)
        print_json(document if revision is None else document | {"app": args.app, "revision": revision})
        return
    _print_processors(results, meters)
    _print_holes(results)
    if args.time_budget is not None:
        print_coverage(worklist)
    if spread:
        _print_additivity(results, spread)
    uploaded = "" if revision is None else f", and uploaded it as revision {revision} of {args.app}"
    if args.app is not None and revision is None:
        uploaded = ", but did not upload it"
    print(f"\n{printable(f'Wrote {args.output}{uploaded}.')}")


def _warn_of_doubts(worklist: Worklist, results: CampaignResults, meters: Mapping[str, CampaignMeter]) -> None:
    if timed := [name for name, profile in results.profiles.items() if not profile.has_energies]:
        warn(
            f"with no source of energy, only times were measured for {', '.join(timed)}; "
            f"for energies, state power_w, {ENERGY_SOURCES} (--extend then keeps the times)"
        )
    # Kernels that failed were named when they did.
    if void := [point for point in results.holes if not worklist.failure(point)]:
        warn(f"{len(void)} left out as holes, first {void[0]}: {results.holes[void[0]]}")
    # Those that a time budget left open have not missed anything yet.
    if vague := [point for point, result in results.points.items() if not (result.precise or worklist.is_open(point))]:
        warn(
            f"{len(vague)} of {len(results.points)} points missed the precision of {worklist.rule.precision * 100:g}%, "
            f"first {vague[0]}; quieten the node, or raise max_repetitions or time_cap_s and add --extend"
        )
    for meter in {meter.reader: meter for meter in meters.values()}.values():
        if (meter.static_ci_w or 0) > worklist.rule.precision * meter.static_power_w:
            warn(
                f"the static power of {meter.node} is unsteady, {number(meter.static_power_w)} "
                f"± {meter.static_ci_w:.3g} W; quieten the node, or raise idle_time_s"
            )
    if worklist.parallel and not results.additivity:
        warn("additivity could not be checked, since no size ran on all processors together")


def _document(results: CampaignResults, meters: Mapping[str, CampaignMeter]) -> dict[str, object]:
    def described(name: str) -> dict[str, object]:
        meter = meters.get(name)
        return {
            "modelled": results.profiles[name].modelled,
            "static_power_w": meter and meter.static_power_w,
            "static_power_ci_w": meter and meter.static_ci_w,
        }

    return {
        "processors": {name: described(name) for name in results.profiles},
        "points": [point._asdict() | asdict(result) for point, result in results.points.items()],
        "holes": [point._asdict() | {"cause": cause} for point, cause in results.holes.items()],
    }


def _print_processors(results: CampaignResults, meters: Mapping[str, CampaignMeter]) -> None:
    def row(name: str) -> list[str]:
        profile = results.profiles[name]
        points = [result for point, result in results.points.items() if point.processor == name]
        widths = [(r.time_ci_s or 0) / r.time_s for r in points]
        widths += [(r.energy_ci_j or 0) / r.energy_j for r in points if r.energy_j]
        least, most = profile.repetitions.min(), profile.repetitions.max()
        return [
            name,
            str(len(profile)),
            str(sum(point.processor == name for point in results.holes)),
            str(least) if least == most else f"{least}-{most}",
            f"±{max(widths):.1%}" if least > 1 else "-",
            _source(profile, meters.get(name)),
        ]

    headers = ["processor", "points", "holes", "repetitions", "widest interval", "energy"]
    print_table(headers, map(row, results.profiles), left=(0, 5))


def _print_holes(results: CampaignResults) -> None:
    for point, cause in islice(results.holes.items(), HOLES_SHOWN):
        print(printable(f"Hole: {point}: {cause}"))
    if len(results.holes) > HOLES_SHOWN:
        print(f"There are {len(results.holes) - HOLES_SHOWN} more holes; --json lists them all.")


def _source(profile: Profile, meter: CampaignMeter | None) -> str:
    if not profile.has_energies:
        return "none: only times"
    if profile.modelled:
        return "modelled, from a stated power"
    if meter is None:
        return "reported by the kernel"
    how = "stated" if meter.static_ci_w is None else f"measured, ±{meter.static_ci_w:.2g} W"
    return f"above a static power of {number(meter.static_power_w)} W ({how})"


def _print_additivity(results: CampaignResults, spread: Mapping[str, float]) -> None:
    print()
    print_table(
        ["size", "parallel (J)", "combined (J)", "difference"],
        (
            [str(each.size), number(each.parallel_j), number(each.combined_j), f"{each.difference:.2%}"]
            for each in results.additivity
        ),
        left=(),
    )
    figures = ", ".join(f"{name} {value:.2%}" for name, value in spread.items())
    print(f"Difference of parallel from combined dynamic energy: {figures}")
