"""What the user says of a file: which column is which (`--columns`), and which rows count (`--where`)."""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import TypeAlias

import numpy as np

from hetopt.errors import BadInput
from hetopt.printable import listed, quoted
from hetopt.units import parse_size
from hetoptd.profiles.names import folded
from hetoptd.profiles.reading.cells import parse_text
from hetoptd.profiles.reading.header import TEXT_FIELDS, USUAL_HEADINGS, Column, recognise, recognise_all, squeezed
from hetoptd.profiles.reading.sheet import HEADER, Remarks, Sheet

Columns: TypeAlias = str | Mapping[str, str | None] | Sequence[str]
Where: TypeAlias = str | Mapping[str, object] | Sequence[str]

SKIP = "-"
PLACEHOLDER = re.compile(r"\{([^{}]+)\}")

# A value may have commas, so one ends it only if another heading and an equals sign follow.
_NEXT_PAIR = re.compile(r",(?=[^,=]*=)")


@dataclass(frozen=True)
class NamedColumn:
    """`time_ms=latency` in `--columns`: what the left side means, and the right side as written."""

    column: Column
    source: str

    @property
    def is_template(self) -> bool:
        return self.column.field in TEXT_FIELDS and bool(PLACEHOLDER.search(self.source))

    @property
    def headings(self) -> list[str]:
        if self.is_template:
            return PLACEHOLDER.findall(self.source)
        return [] if self.source == SKIP else [self.source]


@dataclass(frozen=True)
class Condition:
    """A row counts if its cell under `heading` is one of `values`, or if `negated`, none of them."""

    heading: str
    negated: bool
    values: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.heading}{'!=' if self.negated else '='}{' or '.join(self.values)}"


@dataclass(frozen=True)
class Selection:
    """Columns are named either `in_order`, or by heading under their role. With neither, the header speaks."""

    in_order: Sequence[str]
    named: Mapping[str, NamedColumn]
    conditions: Sequence[Condition]

    @classmethod
    def of(cls, columns: Columns | None, where: Where | None) -> "Selection":
        in_order, named = _parse_columns(columns)
        return cls(in_order, named, _parse_where(where))

    def candidates(self, headings: Sequence[str]) -> list[tuple[int, Column]]:
        """Each column that may be used, by position. What the user named displaces what a heading says."""
        found = [
            (at, named.column)
            for named in self.named.values()
            for heading in named.headings
            for at in positions_of(heading, headings)
        ]
        named_at = {at for at, _ in found}
        found += [(at, own) for at, own in recognise_all(headings) if at not in named_at and own.role not in self.named]
        return sorted(found, key=lambda pair: pair[0])

    def lack(self, headings: Sequence[str], required: Collection[str], noun: str = "column") -> str:
        """What is wrong if these headings lack a named or a `required` column; otherwise empty."""
        for named in self.named.values():
            for heading in named.headings:
                if len(found := positions_of(heading, headings)) != 1:
                    return _not_one(heading, len(found), headings, "--columns", noun)
        roles = {column.role for _, column in self.candidates(headings)}
        for role in required:
            if role not in roles:
                wanted = USUAL_HEADINGS.get(role, role)
                return (
                    f"the {noun} {wanted} is missing among {listed(headings)}; "
                    f"add it, or name it with --columns {wanted}=HEADING"
                )
        return ""

    def rows_of(self, sheet: Sheet, remarks: Remarks) -> Sheet:
        """The rows that meet every condition. Raises `NoRows`."""
        for condition in self.conditions:
            at = self._tested(condition, sheet)
            labels = sheet.labels(at)
            meaning = dict(self.candidates(sheet.given or sheet.headings)).get(at)
            comparable = _amount if meaning and meaning.field not in TEXT_FIELDS else _comparable
            wanted = set(map(comparable, condition.values))
            meets = np.array([(comparable(text) in wanted) != condition.negated for text in labels.texts])
            if not meets.any():
                raise NoRows(
                    f"{sheet.place(HEADER)}: no row is left by --where {quoted(condition)}; "
                    f"the choices are {listed(labels.texts)}"
                )
            folded_values = set(map(folded, condition.values))
            for code in np.flatnonzero(meets == condition.negated).tolist():
                if folded(labels.texts[code]) in folded_values:
                    remarks.warnings.append(
                        f"{sheet.place(labels.first_row(code))}: {quoted(labels.texts[code])} does not count as a "
                        f"value of --where {quoted(condition)}; if it should, spell them alike or name both"
                    )
                    break
            sheet = sheet.take(np.flatnonzero(meets[labels.codes]))
        return sheet

    def _tested(self, condition: Condition, sheet: Sheet) -> int:
        """The column with the condition's heading, or else the one that it means, as `processor` means `device`."""
        found = positions_of(condition.heading, sheet.headings)
        if not found and (meant := recognise(condition.heading)) and meant.field in ("processor", "size", "setting"):
            found = [at for at, column in self.candidates(sheet.given or sheet.headings) if column.field == meant.field]
        if len(found) != 1:
            fault = _not_one(condition.heading, len(found), sheet.headings, "--where", sheet.noun)
            raise BadInput(f"{sheet.place(HEADER)}: {fault}")
        return found[0]


class NoRows(BadInput):
    """`--where` left nothing of a file."""


def positions_of(wanted: str, headings: Sequence[str]) -> list[int]:
    """Where the heading is. Case, spaces and punctuation count only if they tell two columns apart."""
    exact = [at for at, heading in enumerate(headings) if heading.strip() == wanted]
    loose = squeezed(wanted)
    return exact or [at for at, heading in enumerate(headings) if loose and squeezed(heading) == loose]


def _not_one(wanted: str, count: int, headings: Sequence[str], option: str, noun: str) -> str:
    if count:
        return f"{option} names {quoted(wanted)}, but {count} {noun}s are called that; rename all but one"
    alike = get_close_matches(wanted[:80], [heading[:80] for heading in headings[:1000]], n=1)
    remedy = f"did you mean {quoted(alike[0])}?" if alike else "choose one of them"
    return f"{option} names {quoted(wanted)}, which is not among {listed(headings)}; {remedy}"


def _amount(text: str) -> str | float:
    """In a column of sizes or measurements, spelling does not count: 1000 equals 1e3, 1k and 1000.0."""
    for parse in (float, parse_size):
        with suppress(ValueError, BadInput):
            if not math.isnan(value := parse(text)):
                return value
    return _comparable(text)


def _comparable(text: str) -> str | float:
    """300 equals 300.0, and True equals true. Other text, 007 and 1e3 included, equals only itself."""
    text = parse_text(text)
    if len(text) < 17 and re.fullmatch(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?", text):
        return float(text)
    return text.lower() if text.lower() in ("true", "false") else text


def _parse_columns(columns: Columns | None) -> tuple[list[str], dict[str, NamedColumn]]:
    if columns is None:
        return [], {}
    if isinstance(columns, Mapping):
        return [], _by_heading((str(name), SKIP if source is None else str(source)) for name, source in columns.items())
    if isinstance(columns, str):
        parts = _NEXT_PAIR.split(columns) if "=" in columns else columns.split(",")
    else:
        parts = _texts(columns, "columns")
    if not any("=" in part for part in parts):
        return _by_position([part.strip() for part in parts]), {}
    if bare := [part for part in parts if "=" not in part]:
        raise BadInput(f"--columns: {quoted(bare[0])} has no heading; write every entry like size=batch_size, or none")
    return [], _by_heading(part.partition("=")[::2] for part in parts)


def _meaning(name: str) -> Column:
    column = recognise(name)
    if column is None:
        raise BadInput(
            f"--columns: {quoted(name)} is not a column; use processor, size, time_s, energy_j, power_w, setting or "
            "failed, either before a heading (size=batch_size) or in the file's order with - to skip one"
        )
    if column.fault:
        raise BadInput(f"--columns: the column {quoted(name)} {column.fault}")
    return column


def _by_position(names: list[str]) -> list[str]:
    fields = [_meaning(name).field for name in names if name != SKIP]
    for field in ("size", "time"):
        if field not in fields:
            raise BadInput(f"--columns: the column {USUAL_HEADINGS.get(field, field)} is missing; add it")
    if twice := next((field for field in set(fields) if fields.count(field) > 1), None):
        raise BadInput(f"--columns: two columns both give the {twice}; write - for one")
    return names


def _by_heading(pairs: Iterable[tuple[str, str]]) -> dict[str, NamedColumn]:
    named: dict[str, NamedColumn] = {}
    for name, source in pairs:
        column = _meaning(name.strip())
        if not source.strip():
            raise BadInput(f"--columns: {quoted(name)} has no heading; write one after the =, or - for none")
        if column.role in named:
            raise BadInput(f"--columns: two entries both give the {column.role}; keep one")
        named[column.role] = NamedColumn(replace(column, name=column.field), source.strip())
    return named


def _parse_where(where: Where | None) -> list[Condition]:
    values: dict[tuple[str, bool], list[str]] = {}
    if isinstance(where, Mapping):
        for heading, value in where.items():
            several = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
            values[str(heading), False] = ["" if one is None else str(one) for one in several]
    elif where is not None:
        for text in [where] if isinstance(where, str) else _texts(where, "where"):
            for part in _NEXT_PAIR.split(text):
                heading, equals, value = part.partition("=")
                if not equals or not heading.strip(" !") or heading.endswith(("<", ">")):
                    raise BadInput(f"--where: {quoted(part)} is no condition; write model=resnet or model!=resnet")
                values.setdefault((heading.removesuffix("!").strip(), heading.endswith("!")), []).append(value)
    return [Condition(heading, negated, tuple(texts)) for (heading, negated), texts in values.items()]


def _texts(items: object, keyword: str) -> list[str]:
    if not isinstance(items, list | tuple) or not all(isinstance(item, str) for item in items):
        raise BadInput(f"{keyword} is a string, a list of strings or a mapping, not {quoted(items)}")
    return list(items)
