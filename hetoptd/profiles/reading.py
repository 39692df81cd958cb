"""Reading profiles from a file or a folder, in whichever format they are."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from hetopt.errors import BadInput
from hetoptd.profiles.averaging import Grouping, average, group
from hetoptd.profiles.delimited import split_table
from hetoptd.profiles.header import parse_columns
from hetoptd.profiles.model import Profile
from hetoptd.profiles.names import lookalikes, quoted
from hetoptd.profiles.rows import Rows, joined, understand
from hetoptd.profiles.sheet import Remarks, Sheet
from hetoptd.profiles.sniffing import find_shape
from hetoptd.profiles.structured import split_document
from hetoptd.profiles.text import FilePath, read_text

_FOLDER_COLUMNS = ("size", "time_s", "energy_j")
_FORMATS = {".json": "JSON", ".yaml": "YAML", ".yml": "YAML", ".csv": "table", ".tsv": "table"}
_EXTENSIONS = (*_FORMATS, ".txt", ".dat", ".data", ".out", ".log", ".prof", ".profile")
_NOT_PROFILES = re.compile(r"[.#].*|~\$.*|.*(~|\.bak|\.orig|\.md)|(readme|licen[cs]e)(\..*)?|thumbs\.db|desktop\.ini")
_MAX_LOOKALIKES = 5
_UNLIKE_REPETITIONS = 10
_LIKE_A_SETTING = re.compile(r"limit|cap\b|clock|freq|mhz|ghz|threads", re.IGNORECASE)


@dataclass(frozen=True)
class Measurement:
    """One row of a file."""

    processor: str
    size: int
    time_s: float
    energy_j: float | None
    setting: str


@dataclass(frozen=True)
class Reading:
    """Profiles, with the rows that they came from and what was noticed on the way."""

    profiles: dict[str, Profile]
    rows: Rows
    grouping: Grouping
    remarks: Remarks


def read_profiles(
    path: FilePath, columns: str | None = None, *, encoding: str | None = None, decimal: str | None = None
) -> dict[str, Profile]:
    """Read CSV, YAML, JSON or a folder. Raises `BadInput`, naming the file, the line and the cause.

    `columns` names the columns of a headerless file, `encoding` the code page of one that is not Unicode, and
    `decimal` the decimal mark ("." or ",") where the file leaves it in doubt.
    """
    return read_in_full(path, columns, encoding=encoding, decimal=decimal).profiles


def read_in_full(
    path: FilePath, columns: str | None = None, *, encoding: str | None = None, decimal: str | None = None
) -> Reading:
    """Like `read_profiles`, and also say how the file was read."""
    reader = _Reader(("size", "time", "energy"), columns, encoding, decimal)
    rows = reader.read(path)
    grouping = group(rows)
    if len(grouping.starts) < len(rows):
        reader.remarks.warnings += _doubts_about_averaging(path, rows, grouping, reader.ignored)
    return Reading(average(rows, grouping), rows, grouping, reader.remarks)


def _doubts_about_averaging(path: FilePath, rows: Rows, grouping: Grouping, ignored: Sequence[str]) -> Iterator[str]:
    """Rows of one size may be different experiments, told apart by a column that is not used."""
    if heading := next(filter(_LIKE_A_SETTING.search, ignored), None):
        yield (
            f"{path}: rows of one size are averaged whatever their {quoted(heading)}; "
            "to keep them apart, call that column setting"
        )
    least, most = grouping.extremes(rows.numbers["time"])
    if (apart := most > least * _UNLIKE_REPETITIONS).any():
        at = apart.argmax()
        yield (
            f"{rows.place(int(grouping.order[grouping.starts[at]]))}: times from {least[at]:.3g} to {most[at]:.3g} s "
            "are averaged as repetitions of one point; see hetopt profiles check"
        )


def read_measurements(
    path: FilePath,
    columns: str | None = None,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    warn: Callable[[str], None] | None = None,
) -> list[Measurement]:
    """The rows in the file's order, not averaged. The energy may be left out, for all rows or for some."""
    reader = _Reader(("size", "time"), columns, encoding, decimal)
    rows = reader.read(path)
    if warn is not None:
        for warning in reader.remarks.warnings:
            warn(warning)
    energies_j = rows.numbers["energy"].tolist() if "energy" in rows.numbers else [math.nan] * len(rows)
    return [
        Measurement(
            rows.processors.texts[rows.processors.codes[row]],
            int(rows.numbers["size"][row]),
            float(rows.numbers["time"][row]),
            None if math.isnan(energy_j) else energy_j,
            rows.settings.texts[rows.settings.codes[row]],
        )
        for row, energy_j in enumerate(energies_j)
    ]


class _Reader:
    """What is the same for every file of one reading."""

    def __init__(self, required: Sequence[str], columns: str | None, encoding: str | None, decimal: str | None) -> None:
        if decimal not in (None, ".", ","):
            raise BadInput(f"the decimal mark is a point or a comma, not {quoted(decimal)}")
        self.required = required
        self.columns = None if columns is None else parse_columns(columns, required)
        self.encoding = encoding
        self.decimal = decimal
        self.remarks = Remarks()
        self.ignored: list[str] = []

    def read(self, path: FilePath) -> Rows:
        if not str(path):
            raise BadInput("the path of the profiles is empty; name a file or a folder")
        rows = self._folder(Path(path)) if Path(path).is_dir() else self._file(path, in_folder=False)
        self.remarks.notes[:] = dict.fromkeys(self.remarks.notes)
        for kind, labels in (("processor", rows.processors), ("setting", rows.settings)):
            for code, other in islice(lookalikes(labels.texts), _MAX_LOOKALIKES):
                self.remarks.warnings.append(
                    f"{rows.place(int((labels.codes == code).argmax()))}: {quoted(labels.texts[code])} counts as "
                    f"another {kind} than {quoted(other)}; if they are one, spell them alike"
                )
        return rows

    def _folder(self, folder: Path) -> Rows:
        self.remarks.notes.append("a folder with one file per processor")
        parts: list[Rows] = []
        owners: dict[str, Path] = {}
        for path in sorted(folder.iterdir(), key=_natural_order):
            if _NOT_PROFILES.fullmatch(path.name.lower()) or path.is_dir():
                self.remarks.notes.append(f"passed over in the folder: {quoted(path.name)}")
                continue
            if path.exists() and not path.is_file():
                raise BadInput(f"{path}: this is not a regular file; move it out of the folder")
            parts.append(self._file(path, in_folder=True))
            for name in parts[-1].processors.texts:
                if owners.setdefault(name, path) != path:
                    raise BadInput(f"{path}: {owners[name].name} also has the processor {quoted(name)}; keep one file")
        if not parts:
            raise BadInput(f"{folder}: the folder has no profiles; add a file of size, time and energy per processor")
        return joined(parts)

    def _file(self, path: FilePath, *, in_folder: bool) -> Rows:
        text = read_text(path, self.encoding)
        file = Path(path)
        kind = _FORMATS.get(file.suffix.lower()) or _format_of(text.content)
        self.remarks.notes.append(f"{'a table' if kind == 'table' else kind}, encoded as {text.encoding}")
        sheet = self._split(text.content, str(path), kind, in_folder)
        self.ignored += sheet.ignored
        name = file.stem if file.suffix.lower() in _EXTENSIONS else file.name
        rows = understand(sheet, self.required, self.remarks, decimal=self.decimal, name=name)
        texts = (name for labels in sheet.labels.values() for name in labels.texts)
        if text.guessed and (doubtful := next((name for name in texts if not name.isascii()), None)):
            self.remarks.warnings.append(
                f"{path}: not Unicode, so read as {text.encoding}; if {quoted(doubtful)} is wrong, give --encoding"
            )
        return rows

    def _split(self, content: str, source: str, kind: str, in_folder: bool) -> Sheet:
        # Without this, rows of several processors that lack the column would be averaged into one.
        required = self.required if in_folder or self.columns else ("processor", *self.required)
        if kind != "table":
            return split_document(content, source, required, is_json=kind == "JSON", columns=self.columns)
        lines = content.split("\n")
        default = _FOLDER_COLUMNS if in_folder else None
        shape = find_shape(lines, source, required, self.remarks, columns=self.columns, default=default)
        return split_table(lines, shape, source, self.remarks, decimal=self.decimal)


def _format_of(content: str) -> str:
    """For a pipe, or a file whose name does not tell."""
    start = re.sub(r"(?m)^\s*#.*", "", content[:10_000]).lstrip()
    if re.match(r'\{\s*"|\[\s*[\[{]', start):
        return "JSON"
    opens = re.match(r"---\s|%YAML|- |\{|[^\n,;]+:\s", start)
    return "YAML" if opens and re.search(r"(?m)^ *- |: +[\[{]|^ +\S.*:", start) else "table"


def _natural_order(path: Path) -> tuple[list[str | int], str]:
    """gpu2 comes before gpu10."""
    parts = re.split(r"([0-9]+)", path.name)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name
