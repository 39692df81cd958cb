"""From a file, a folder, an open file or a DataFrame to rows."""

import re
from dataclasses import dataclass, field, replace
from os import PathLike, fsdecode
from pathlib import Path
from typing import IO, Any, Protocol, TypeAlias, cast

import numpy as np

from hetopt.errors import BadInput
from hetopt.printable import listed, quoted
from hetoptd.files.text import FilePath, Text, read_open_file, read_text
from hetoptd.profiles.reading.devices import devices_of
from hetoptd.profiles.reading.doubts import mixed_rows, unused_columns
from hetoptd.profiles.reading.formats.data_frames import is_data_frame, split_data_frame
from hetoptd.profiles.reading.formats.delimited import split_table
from hetoptd.profiles.reading.formats.sniffing import find_shape
from hetoptd.profiles.reading.formats.structured import split_document
from hetoptd.profiles.reading.layout import layout_of
from hetoptd.profiles.reading.rows import Rows, failed_rows, joined, parse_rows, refuse_partial_energies
from hetoptd.profiles.reading.selection import NoRows, Selection
from hetoptd.profiles.reading.sheet import HEADER, Remarks, Sheet

_FORMATS = {
    ".json": "JSON", ".jsonl": "JSON", ".ndjson": "JSON", ".yaml": "YAML", ".yml": "YAML",
    ".csv": "table", ".tsv": "table",
}  # fmt: skip
_EXTENSIONS = (*_FORMATS, ".txt", ".dat", ".data", ".out", ".log", ".prof", ".profile")
_NOT_PROFILES = re.compile(r"[.#].*|~\$.*|.*(~|\.bak|\.orig|\.md)|(readme|licen[cs]e)(\..*)?|thumbs\.db|desktop\.ini")


class DataFrame(Protocol):
    @property
    def iloc(self) -> Any: ...


Source: TypeAlias = FilePath | IO[str] | IO[bytes] | DataFrame


@dataclass
class Reader:
    """What is the same for every file of one reading."""

    selection: Selection
    encoding: str | None
    decimal: str | None
    of_a_run: bool = False
    """The rows are the ranks of one run, which are not averaged, and may each lack an energy."""
    remarks: Remarks = field(default_factory=Remarks)
    averaged_unlike_rows: bool = False

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise BadInput(f"the decimal mark is a point or a comma, not {quoted(self.decimal)}")

    def read(self, source: Source) -> Rows:
        if is_data_frame(source):
            return self._rows(split_data_frame(source, self.selection), "")
        if isinstance(source, str | PathLike):
            path = fsdecode(source)
            if not path or "\0" in path or "\n" in path:
                raise BadInput(
                    f"the path of the profiles is {quoted(path) if path else 'empty'}; name a file or folder"
                )
            try:
                if Path(path).is_dir():
                    return self._folder(Path(path))
            except OSError as error:
                raise BadInput(f"{path[:200]}: {error.strerror}; give a file or folder that you can read") from None
            return self._file(read_text(path, self.encoding), path)
        if not hasattr(source, "read"):
            raise BadInput(
                f"profiles cannot be read from a {type(source).__name__}; give a path, a file or a DataFrame"
            )
        name = getattr(source, "name", None)
        name = fsdecode(name) if isinstance(name, str | PathLike) and name else "<file>"
        return self._file(read_open_file(cast(IO[Any], source), name, self.encoding), name)

    def _folder(self, folder: Path) -> Rows:
        self.remarks.notes.append("a folder with one file per processor")
        parts: list[Rows] = []
        owners: dict[str, Path] = {}
        emptied: list[NoRows] = []
        for path in sorted(folder.iterdir(), key=_natural_order):
            if _NOT_PROFILES.fullmatch(path.name.lower()) or path.is_dir():
                self.remarks.notes.append(f"passed over in the folder: {quoted(path.name)}")
                continue
            if path.exists() and not path.is_file():
                raise BadInput(f"{path}: this is not a regular file; move it out of the folder")
            try:
                parts.append(self._file(read_text(path, self.encoding), str(path), in_folder=True))
            except NoRows as error:
                emptied.append(error)
                continue
            for name in parts[-1].processors.texts:
                if owners.setdefault(name, path) != path:
                    raise BadInput(f"{path}: {owners[name].name} also has the processor {quoted(name)}; keep one file")
        if not parts and emptied:
            raise emptied[0]
        if not parts:
            raise BadInput(f"{folder}: the folder has no profiles; add a file of size, time and energy per processor")
        self.remarks.warnings += map(str, emptied)
        return joined(parts)

    def _file(self, text: Text, source: str, *, in_folder: bool = False) -> Rows:
        path = Path(source)
        file_format = _FORMATS.get(path.suffix.lower()) or _format_of(text.content)
        self.remarks.notes.append(f"{'a table' if file_format == 'table' else file_format}, encoded as {text.encoding}")
        name = path.stem if path.suffix.lower() in _EXTENSIONS else path.name
        # Otherwise rows of several processors that lack the column would be averaged into one, unasked.
        if not (in_folder or self.selection.in_order or self.selection.named) or re.fullmatch("<.*>", source):
            name = ""
        if file_format == "table":
            lines = text.content.split("\n")
            shape = find_shape(lines, source, self.selection, _required(name), self.remarks, in_folder=in_folder)
            sheet = split_table(lines, shape, source, self.remarks, decimal=self.decimal)
        else:
            sheet = split_document(text.content, source, self.selection, is_json=file_format == "JSON")
        rows = self._rows(sheet, name)
        names = (*rows.processors.texts, *rows.settings.texts) if text.guessed else ()
        if doubtful := next((other for other in names if not other.isascii() and other != name), None):
            self.remarks.warnings.append(
                f"{source}: not Unicode, so read as {text.encoding}; if {quoted(doubtful)} is wrong, give --encoding"
            )
        return rows

    def _rows(self, sheet: Sheet, name: str) -> Rows:
        """`name` is the processor if no column gives it. If it is empty, one must."""
        count = len(sheet)
        sheet = self.selection.rows_of(sheet, self.remarks)
        if self.selection.conditions:
            self.remarks.notes.append(f"--where keeps {len(sheet):,} of {count:,} rows")
        layout = layout_of(sheet, self.selection, _required(name), self.remarks)
        if headings := [sheet.headings[at] for at in layout.unused if sheet.headings[at] not in ("", "-")]:
            self.remarks.notes.append(f"not used: {listed(headings, 40)}")
        unused_columns.refuse_job_steps(sheet)
        failed = failed_rows(sheet, layout, self.remarks)
        if self.of_a_run and len(failed):
            raise BadInput(f"{sheet.place(int(failed[0]))}: this rank failed; report only runs that finished")
        rows = parse_rows(sheet, layout, failed, self.remarks, decimal=self.decimal, name=name)
        if len(failed):
            sheet = sheet.take(np.delete(np.arange(len(sheet)), failed))
        self.remarks.warnings += unused_columns.doubts_about_cells(sheet, layout)
        self.remarks.warnings += unused_columns.doubts_about_time(sheet, layout)
        self.remarks.warnings += unused_columns.doubts_about_energy(sheet, layout, rows, refuse=not self.of_a_run)
        if self.of_a_run:
            return replace(rows, devices=devices_of(sheet, layout))
        refuse_partial_energies(rows, sheet.noun)
        if headings := mixed_rows.between_repetitions(sheet, layout, rows):
            self.averaged_unlike_rows = True
            self.remarks.warnings.append(
                f"{sheet.place(HEADER)}: rows of one size are averaged whatever their {listed(headings, 5)}; to keep "
                "them apart, choose rows with --where, or make a setting or a processor of that with --columns"
            )
        elif headings := mixed_rows.within_a_processor(sheet, layout, rows):
            self.remarks.warnings.append(
                f"{sheet.place(HEADER)}: rows count as one processor whatever their {listed(headings, 5)}; to keep "
                "them apart, choose rows with --where, or make that part of the processor with --columns"
            )
        return rows


def _required(name: str) -> tuple[str, ...]:
    return ("size", "time") if name else ("processor", "size", "time")


def _format_of(content: str) -> str:
    """Guess the format from the content, for a pipe or a file whose name does not tell."""
    start = re.sub(r"(?m)^\s*#.*", "", content[:10_000]).lstrip()
    if re.match(r'\{\s*"|\[\s*[\[{]', start):
        return "JSON"
    opens = re.match(r"---\s|%YAML|- |\{|[^\n,;]+:\s", start)
    return "YAML" if opens and re.search(r"(?m)^ *- |: +[\[{]|^ +\S.*:", start) else "table"


def _natural_order(path: Path) -> tuple[list[str | int], str]:
    """gpu2 comes before gpu10."""
    parts = re.split(r"([0-9]+)", path.name)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name
