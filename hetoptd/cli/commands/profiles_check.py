"""`hetopt profiles check`: say how a file was read, and flag suspicious points. It needs no daemon."""

from __future__ import annotations

import argparse
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from hetopt.errors import BadInput
from hetopt.printable import printable
from hetoptd.cli.options.files import add_file_options, profile_file
from hetoptd.cli.output.pictures import add_plot_option, kind_of
from hetoptd.cli.output.tables import (
    SCREEN_ROWS,
    add_all_option,
    add_json_option,
    number,
    print_json,
    print_left_out,
    print_table,
)

if TYPE_CHECKING:
    from hetoptd.profiles import Reading

EXAMPLE = "hetopt profiles check examples/synthetic.csv"

_SHOWN = 40
# With many processors, the notes, the table and the flags share one screen.
_NOTES_OF_MANY = 7
_ROWS_OF_MANY = 4
_HOLES_SHOWN = 8


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a file or folder of profiles")
    parser.add_argument("--strict", action="store_true", help="exit with status 2 if anything is flagged")
    add_file_options(parser)
    add_plot_option(parser)
    add_all_option(parser, "every processor, note and flag")
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    reading = profile_file(args, args.file).read_in_full()
    report = _report(args.file, reading)
    if args.plot is not None:
        from hetoptd.study.pictures.profiles import profiles_picture

        args.plot.write_bytes(profiles_picture(reading.profiles, kind_of(args.plot)))
    if args.json:
        print_json(report)
    else:
        _print(report, everything=args.all)
    if args.strict and (count := len(report["warnings"]) + len(report["suspects"])):
        raise BadInput(f"{args.file}: {count} flagged; correct them, or check without --strict")
    return 0


def _report(file: str, reading: Reading) -> dict[str, Any]:
    from hetoptd.profiles.reading.doubts.suspects import find_suspects

    suspects = [asdict(suspect) for suspect in find_suspects(reading)]
    for suspect in suspects:
        suspect["place"] = reading.rows.place(suspect.pop("row"))
    return {
        "file": file,
        "rows": len(reading.rows),
        "points": len(reading.grouping.starts),
        "notes": reading.remarks.notes,
        "warnings": list(reading.all_warnings),
        "processors": [
            {
                "name": name,
                "points": len(profile),
                "settings": sorted(set(profile.settings) - {""}),
                "size_range": [int(profile.sizes[0]), int(profile.sizes[-1])],
                "time_range_s": [float(profile.times_s.min()), float(profile.times_s.max())],
                "energy_range_j": (
                    [float(profile.energies_j.min()), float(profile.energies_j.max())] if profile.has_energies else None
                ),
                "holes": [{"size": size, "setting": setting} for size, setting in profile.holes],
                "modelled": profile.modelled,
            }
            for name, profile in reading.profiles.items()
        ],
        "suspects": suspects,
    }


def _print(report: dict[str, Any], *, everything: bool) -> None:
    count = len(report["processors"])
    most_notes: int | None = _NOTES_OF_MANY if count > SCREEN_ROWS else _SHOWN
    most: int | None = _ROWS_OF_MANY if count > SCREEN_ROWS else _SHOWN
    if everything:
        most_notes = most = None
    averaged = ", with repetitions averaged" if report["rows"] > report["points"] else ""
    print(printable(f"{report['file']}: {report['rows']:,} rows give {report['points']:,} points{averaged}"))
    _print_some([f"  {note}" for note in report["notes"]], most_notes, "note")
    print()
    print_table(
        ("processor", "points", "settings", "sizes", "time (s)", "energy (J)"),
        (
            (
                entry["name"] + (" (modelled)" if entry["modelled"] else ""),
                str(entry["points"]),
                str(len(entry["settings"]) or "-"),
                *(_range(entry[key]) for key in ("size_range", "time_range_s", "energy_range_j")),
            )
            for entry in report["processors"][:most]
        ),
    )
    print_left_out(count - (most or count), "processor")
    _print_some([_holes(entry) for entry in report["processors"] if entry["holes"]], most, "processor")
    print()
    flagged = report["warnings"] + [
        f"{one['place']}: {one['processor']}, size {one['size']}{one['setting'] and ', '}{one['setting']}: "
        f"{one['reason']}"
        for one in report["suspects"]
    ]
    _print_some(flagged or ["Nothing looks suspicious."], most, "flag")
    if count > SCREEN_ROWS:
        print(f"Total: {count:,} processors, {report['points']:,} points, {len(flagged):,} flagged")


def _range(ends: list[float] | None) -> str:
    return "unknown" if ends is None else " to ".join(map(number, ends))


def _holes(entry: dict[str, Any]) -> str:
    holes = [f"{hole['size']} ({hole['setting']})" if hole["setting"] else str(hole["size"]) for hole in entry["holes"]]
    rest = f" and {len(holes) - _HOLES_SHOWN:,} more" if len(holes) > _HOLES_SHOWN else ""
    return f"{entry['name']} failed at size {', '.join(holes[:_HOLES_SHOWN])}{rest}"


def _print_some(lines: list[str], most: int | None, noun: str) -> None:
    for line in lines[:most]:
        print(printable(line))
    print_left_out(len(lines) - len(lines[:most]), noun)
