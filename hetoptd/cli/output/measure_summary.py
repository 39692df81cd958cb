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
    agenda: Worklist,
    findings: CampaignResults,
    stations: Mapping[str, CampaignMeter],
    revision: int | None,
) -> None:
    _warn_of_doubts(agenda, findings, stations)
    differences = [each.difference for each in findings.additivity]
    spread = {"min": min(differences), "max": max(differences), "mean": fmean(differences)} if differences else {}
    if args.json:
        document = _document(findings, stations) | {"output": str(args.output), "confidence": agenda.rule.confidence}
        if args.check_additivity:
            sizes = [asdict(each) | {"difference": each.difference} for each in findings.additivity]
            document["additivity"] = {f"{name}_difference": value for name, value in spread.items()} | {"sizes": sizes}
        if args.time_budget is not None:
            document["budget"] = coverage_document(agenda, args.time_budget)
        print_json(document if revision is None else document | {"app": args.app, "revision": revision})
        return
    _print_processors(findings, stations)
    _print_holes(findings)
    if args.time_budget is not None:
        print_coverage(agenda)
    if spread:
        _print_additivity(findings, spread)
    uploaded = "" if revision is None else f", and uploaded it as revision {revision} of {args.app}"
    if args.app is not None and revision is None:
        uploaded = ", but did not upload it"
    print(f"\n{printable(f'Wrote {args.output}{uploaded}.')}")


def _warn_of_doubts(agenda: Worklist, findings: CampaignResults, stations: Mapping[str, CampaignMeter]) -> None:
    if timed := [name for name, profile in findings.profiles.items() if not profile.has_energies]:
        warn(
            f"with no source of energy, only times were measured for {', '.join(timed)}; "
            f"for energies, state power_w, {ENERGY_SOURCES} (--extend then keeps the times)"
        )
    # Kernels that failed were named when they did.
    if void := [point for point in findings.holes if not agenda.failure(point)]:
        warn(f"{len(void)} left out as holes, first {void[0]}: {findings.holes[void[0]]}")
    # Those that a time budget left open have not missed anything yet.
    if vague := [point for point, result in findings.points.items() if not (result.precise or agenda.is_open(point))]:
        warn(
            f"{len(vague)} of {len(findings.points)} points missed the precision of {agenda.rule.precision * 100:g}%, "
            f"first {vague[0]}; quieten the node, or raise max_repetitions or time_cap_s and add --extend"
        )
    for station in {station.reader: station for station in stations.values()}.values():
        if (station.static_ci_w or 0) > agenda.rule.precision * station.static_power_w:
            warn(
                f"the static power of {station.node} is unsteady, {number(station.static_power_w)} "
                f"± {station.static_ci_w:.3g} W; quieten the node, or raise idle_time_s"
            )
    if agenda.parallel and not findings.additivity:
        warn("additivity could not be checked, since no size ran on all processors together")


def _document(findings: CampaignResults, stations: Mapping[str, CampaignMeter]) -> dict[str, object]:
    def described(name: str) -> dict[str, object]:
        station = stations.get(name)
        return {
            "modelled": findings.profiles[name].modelled,
            "static_power_w": station and station.static_power_w,
            "static_power_ci_w": station and station.static_ci_w,
        }

    return {
        "processors": {name: described(name) for name in findings.profiles},
        "points": [point._asdict() | asdict(result) for point, result in findings.points.items()],
        "holes": [point._asdict() | {"cause": cause} for point, cause in findings.holes.items()],
    }


def _print_processors(findings: CampaignResults, stations: Mapping[str, CampaignMeter]) -> None:
    def row(name: str) -> list[str]:
        profile = findings.profiles[name]
        results = [result for point, result in findings.points.items() if point.processor == name]
        widths = [(r.time_ci_s or 0) / r.time_s for r in results]
        widths += [(r.energy_ci_j or 0) / r.energy_j for r in results if r.energy_j]
        least, most = profile.repetitions.min(), profile.repetitions.max()
        return [
            name,
            str(len(profile)),
            str(sum(point.processor == name for point in findings.holes)),
            str(least) if least == most else f"{least}-{most}",
            f"±{max(widths):.1%}" if least > 1 else "-",
            _source(profile, stations.get(name)),
        ]

    headers = ["processor", "points", "holes", "repetitions", "widest interval", "energy"]
    print_table(headers, map(row, findings.profiles), left=(0, 5))


def _print_holes(findings: CampaignResults) -> None:
    for point, cause in islice(findings.holes.items(), HOLES_SHOWN):
        print(printable(f"Hole: {point}: {cause}"))
    if len(findings.holes) > HOLES_SHOWN:
        print(f"There are {len(findings.holes) - HOLES_SHOWN} more holes; --json lists them all.")


def _source(profile: Profile, station: CampaignMeter | None) -> str:
    if not profile.has_energies:
        return "none: only times"
    if profile.modelled:
        return "modelled, from a stated power"
    if station is None:
        return "reported by the kernel"
    how = "stated" if station.static_ci_w is None else f"measured, ±{station.static_ci_w:.2g} W"
    return f"above a static power of {number(station.static_power_w)} W ({how})"


def _print_additivity(findings: CampaignResults, spread: Mapping[str, float]) -> None:
    print()
    print_table(
        ["size", "parallel (J)", "combined (J)", "difference"],
        (
            [str(each.size), number(each.parallel_j), number(each.combined_j), f"{each.difference:.2%}"]
            for each in findings.additivity
        ),
        left=(),
    )
    figures = ", ".join(f"{name} {value:.2%}" for name, value in spread.items())
    print(f"Difference of parallel from combined dynamic energy: {figures}")
