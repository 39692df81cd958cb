"""`hetopt profiles check`: say how a file was read, and flag suspicious points. It needs no daemon."""

from __future__ import annotations

import argparse
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from hetopt.errors import BadInput
from hetopt.printable import printable
from hetoptd.cli.files import add_file_options, reading_of
from hetoptd.cli.output import add_json_option, number, print_json, print_table
from hetoptd.cli.pictures import add_plot_option, kind_of

if TYPE_CHECKING:
    from hetoptd.profiles import Reading

EXAMPLE = "hetopt profiles check examples/synthetic.csv"

_SHOWN = 40


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a file or folder of profiles")
    parser.add_argument("--strict", action="store_true", help="exit with status 2 if anything is flagged")
    add_file_options(parser)
    add_plot_option(parser)
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    reading = reading_of(args, args.file)
    report = _report(args.file, reading)
    if args.plot is not None:
        from hetoptd.study.pictures.profiles import profiles_picture

        args.plot.write_bytes(profiles_picture(reading.profiles, kind_of(args.plot)))
    if args.json:
        print_json(report)
    else:
        _print(report)
    if args.strict and (count := len(report["warnings"]) + len(report["suspects"])):
        raise BadInput(f"{args.file}: {count} flagged; correct them, or check without --strict")
    return 0


def _report(file: str, reading: Reading) -> dict[str, Any]:
    from hetoptd.profiles.suspects import find_suspects

    suspects = [asdict(suspect) for suspect in find_suspects(reading)]
    for suspect in suspects:
        suspect["place"] = reading.rows.place(suspect.pop("row"))
    return {
        "file": file,
        "rows": len(reading.rows),
        "points": len(reading.grouping.starts),
        "notes": reading.remarks.notes,
        "warnings": reading.remarks.warnings,
        "processors": [
            {
                "name": name,
                "points": len(profile),
                "settings": sorted(set(profile.settings) - {""}),
                "size_range": [int(profile.sizes[0]), int(profile.sizes[-1])],
                "time_range_s": [float(profile.times_s.min()), float(profile.times_s.max())],
                "energy_range_j": [float(profile.energies_j.min()), float(profile.energies_j.max())],
                "modelled": profile.modelled,
            }
            for name, profile in reading.profiles.items()
        ],
        "suspects": suspects,
    }


def _print(report: dict[str, Any]) -> None:
    averaged = ", with repetitions averaged" if report["rows"] > report["points"] else ""
    print(printable(f"{report['file']}: {report['rows']:,} rows give {report['points']:,} points{averaged}"))
    _print_some([f"  {note}" for note in report["notes"]])
    print()
    print_table(
        ("processor", "points", "settings", "sizes", "time (s)", "energy (J)"),
        (
            (
                entry["name"] + (" (modelled)" if entry["modelled"] else ""),
                str(entry["points"]),
                str(len(entry["settings"]) or "-"),
                *(" to ".join(map(number, entry[key])) for key in ("size_range", "time_range_s", "energy_range_j")),
            )
            for entry in report["processors"][:_SHOWN]
        ),
    )
    _print_rest(len(report["processors"]))
    print()
    flagged = report["warnings"] + [
        f"{one['place']}: {one['processor']}, size {one['size']}{one['setting'] and ', '}{one['setting']}: "
        f"{one['reason']}"
        for one in report["suspects"]
    ]
    _print_some(flagged or ["Nothing looks suspicious."])


def _print_some(lines: list[str]) -> None:
    for line in lines[:_SHOWN]:
        print(printable(line))
    _print_rest(len(lines))


def _print_rest(count: int) -> None:
    if count > _SHOWN:
        print(f"... and {count - _SHOWN:,} more; --json lists all")
