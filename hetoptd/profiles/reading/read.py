"""Reading profiles, or the rows of a run, from any source and in any format."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

from hetopt.printable import quoted
from hetoptd.profiles.model import Profile
from hetoptd.profiles.names import lookalikes
from hetoptd.profiles.reading.averaging import Grouping, average, group
from hetoptd.profiles.reading.doubts.suspects import KINDS, summarise_suspects
from hetoptd.profiles.reading.result import Reading
from hetoptd.profiles.reading.rows import Rows
from hetoptd.profiles.reading.selection import Columns, Selection, Where
from hetoptd.profiles.reading.sheet import Remarks
from hetoptd.profiles.reading.sources import Reader, Source

_MAX_WARNINGS = 6
_MAX_LOOKALIKES = 5
_UNLIKE_REPETITIONS = 10


@dataclass(frozen=True)
class Measurement:
    """One row of a file."""

    processor: str
    size: int
    time_s: float
    energy_j: float | None
    setting: str
    node: str = ""
    slot: int | None = None


def read_profiles(
    path: Source,
    columns: Columns | None = None,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    where: Where | None = None,
) -> dict[str, Profile]:
    """Read CSV, YAML or JSON from a path or an open file, a folder of such files, or a pandas DataFrame.

    `columns` names the columns, in order ("size,time_s,-,energy_j") or by heading ("size=batch,time_ms=latency", or
    a mapping). `where` chooses rows ("model=resnet", a list of such, or a mapping to a value or several). `encoding`
    is the code page of a file that is not Unicode, and `decimal` the decimal mark ("." or ",") where the file leaves
    it in doubt. Raises `BadInput`, naming the file, the line and the cause.
    """
    return read_in_full(path, columns, encoding=encoding, decimal=decimal, where=where).profiles


def read_in_full(
    path: Source,
    columns: Columns | None = None,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    where: Where | None = None,
) -> Reading:
    """Like `read_profiles`, and also say how the file was read, and what is doubtful in it."""
    return _read(path, Reader(Selection.of(columns, where), encoding, decimal))


def read_measurements(
    path: Source,
    columns: Columns | None = None,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    where: Where | None = None,
    warn: Callable[[str], None] | None = None,
) -> list[Measurement]:
    """The rows in the file's order, not averaged. The energy may be left out, for all rows or for some."""
    reading = _read(path, Reader(Selection.of(columns, where), encoding, decimal, of_a_run=True))
    if warn is not None:
        for warning in reading.remarks.warnings:
            warn(warning)
    rows = reading.rows
    numbers = (rows.numbers[field].tolist() for field in ("size", "time", "energy"))
    by_row = zip(rows.processors, rows.settings, rows.devices, *numbers, strict=True)
    return [
        Measurement(processor, int(size), time_s, None if math.isnan(energy_j) else energy_j, setting, node, slot)
        for processor, setting, (node, slot), size, time_s, energy_j in by_row
    ]


def _read(source: Source, reader: Reader) -> Reading:
    rows = reader.read(source)
    grouping = group(rows)
    far_apart = [] if reader.of_a_run else list(_unlike_repetitions(rows, grouping))
    warnings = [*reader.remarks.warnings, *_lookalikes(rows), *far_apart]
    remarks = Remarks(list(dict.fromkeys(reader.remarks.notes)), warnings[:_MAX_WARNINGS])
    if len(warnings) > _MAX_WARNINGS:
        remarks.warnings.append(f"{len(warnings) - _MAX_WARNINGS:,} more warnings; hetopt profiles check lists them")
    reading = Reading(average(rows, grouping), rows, grouping, remarks, warnings)
    kinds = set(KINDS)
    if reader.of_a_run:
        kinds -= {"spike", "repetitions"}  # ranks may differ: that is what a report is for
    if far_apart or reader.averaged_unlike_rows:
        kinds -= {"repetitions"}  # said already, with the likely cause
    remarks.warnings += summarise_suspects(reading, kinds)
    return reading


def _lookalikes(rows: Rows) -> Iterator[str]:
    for kind, labels in (("processor", rows.processors), ("setting", rows.settings)):
        for code, other in islice(lookalikes(labels.texts), _MAX_LOOKALIKES):
            yield (
                f"{rows.place(labels.first_row(code))}: {quoted(labels.texts[code])} counts as another {kind} than "
                f"{quoted(other)}; if they are one, spell them alike"
            )


def _unlike_repetitions(rows: Rows, grouping: Grouping) -> Iterator[str]:
    if not grouping.has_repetitions:
        return
    least, most = grouping.extremes(rows.numbers["time"])
    if (apart := most > least * _UNLIKE_REPETITIONS).any():
        at = apart.argmax()
        yield (
            f"{rows.place(int(grouping.order[grouping.starts[at]]))}: times from {least[at]:.3g} to {most[at]:.3g} s "
            "are averaged as repetitions of one point; see hetopt profiles check"
        )
