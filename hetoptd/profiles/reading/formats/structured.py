"""Splitting profiles written in YAML, JSON or JSON Lines into columns."""

import json
import re
from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

from hetopt.errors import BadInput, LimitExceeded
from hetopt.printable import quoted
from hetoptd.profiles.reading.cells import is_number
from hetoptd.profiles.reading.formats.nesting import EXPECTED_FORM, TOO_DEEP, BadEntry, Keys, PointFinder, Points
from hetoptd.profiles.reading.header import recognise
from hetoptd.profiles.reading.selection import Selection
from hetoptd.profiles.reading.sheet import HEADER, Sheet

if TYPE_CHECKING:
    from hetoptd.files.yaml_tree import Tree

MAX_YAML_CHARACTERS = 64 << 20
MAX_KEYS = 1000

# JSON's parser keeps no lines. JSON is nearly always YAML too, whose parser does, but is far slower.
_MAX_JSON_WITH_LINES = 1 << 20
_SPACE = re.compile(r"\s*")


def split_document(text: str, source: str, selection: Selection, *, is_json: bool) -> Sheet:
    """Every scalar is kept as text, so that cells are read as in CSV and a setting of 1.10 stays 1.10."""
    document, place = _parse_json(text, source) if is_json else _parse_yaml(text, source)
    if document is None:
        raise BadInput(f"{source}: line 1: the file is empty; {EXPECTED_FORM}")
    finder = PointFinder(selection)
    try:
        return _sheet(finder.points(document), finder, place)
    except BadEntry as fault:
        raise BadInput(f"{place(fault.keys)}: {fault}") from None


def _tree(text: str, source: str) -> "Tree":
    from hetoptd.files.yaml_tree import parse_yaml

    if len(text) > MAX_YAML_CHARACTERS:
        raise LimitExceeded(f"{source}: YAML is limited to {MAX_YAML_CHARACTERS >> 20} MiB; use CSV")
    return parse_yaml(text, source, typed=False)


def _parse_yaml(text: str, source: str) -> tuple[Any, Callable[[Keys], str]]:
    """The document, and what gives the file and line of an entry."""
    tree = _tree(text, source) if text.strip() else None
    return tree and tree.value, lambda keys: f"{source}: line {tree.line(keys) if tree else 1}"


def _parse_json(text: str, source: str) -> tuple[Any, Callable[[Keys], str]]:
    """Like `_parse_yaml`. Several values one after another, as in JSON Lines, are a list."""
    values: list[Any] = []
    starts: list[int] = []

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries = dict(pairs)
        if len(entries) < len(pairs):
            if not values and len(text) <= _MAX_JSON_WITH_LINES:
                _tree(text.replace("\t", " "), source)  # refuses the same key, and knows its line
            raise BadInput(f"{line_at(starts[-1])}: an object has the same key twice; keep only one")
        return entries

    def line_at(offset: int) -> str:
        line = text.count("\n", 0, offset) + 1
        return f"{source}: line {line}"

    @cache
    def as_yaml() -> "Tree | None":
        try:
            return _tree(text.replace("\t", " "), source)
        except BadInput:
            return None

    def place(keys: Keys) -> str:
        if len(values) > 1:
            return line_at(starts[int(keys[0]) if keys else 0])
        entry = f"at {quoted('/'.join(map(str, keys)))}"
        if len(text) > _MAX_JSON_WITH_LINES:
            return f"{source}: {entry}" if keys else source
        if keys and "\n" not in text.strip():  # as pandas and most other programs write it
            return f"{line_at(starts[0])}: {entry}"
        tree = as_yaml()
        return f"{source}: line {tree.line(keys) if tree else 1}"

    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=unique)
    end = 0
    try:
        while (space := _SPACE.match(text, end)) and space.end() < len(text):
            starts.append(space.end())
            value, end = decoder.raw_decode(text, space.end())
            values.append(value)
    except json.JSONDecodeError as error:
        raise BadInput(
            f"{source}: line {error.lineno}: this is not valid JSON ({error.msg.removesuffix(' at')}, column "
            f"{error.colno}); JSON needs double quotes, and has no comments or trailing commas"
        ) from None
    except RecursionError:
        raise LimitExceeded(f"{source}: line 1: {TOO_DEEP}") from None
    return (values if len(values) > 1 else values[0] if values else None), place


def _sheet(points: Points, finder: PointFinder, place: Callable[[Keys], str]) -> Sheet:
    """A column for every key that any point has."""
    places: list[Keys] = []
    columns: dict[str, list[str]] = {}

    @cache
    def columns_for(keys: tuple[str, ...]) -> list[list[str]]:
        found = [columns.setdefault(_heading(key, keys, columns, finder), []) for key in keys]
        if len(columns) > MAX_KEYS:
            raise BadInput(f"the points have over {MAX_KEYS:,} different keys; keep those that matter")
        return found

    for keys, point in points:
        try:
            targets = columns_for(tuple(point))
        except BadInput as error:
            raise BadEntry(keys, str(error)) from None
        for cells, cell in zip(targets, point.values(), strict=True):
            if len(cells) < len(places):
                cells += [""] * (len(places) - len(cells))
            cells.append(cell if isinstance(cell, str) else "" if cell is None else str(cell).lower())
        places.append(keys)
    if not columns:
        raise BadEntry((), f"there are no points; {EXPECTED_FORM}")
    return Sheet(
        list(columns),
        [cells + [""] * (len(places) - len(cells)) for cells in columns.values()],
        lambda row: place(places[0 if row == HEADER else row]),
        noun="key",
    )


def _heading(key: str, siblings: Sequence[str], columns: dict[str, list[str]], finder: PointFinder) -> str:
    """The column that a key goes into. One point may say `device` where earlier ones say `processor`."""
    if is_number(key):
        raise BadInput(f"the point has {quoted(key)} for a key, as a decimal comma would give; write a point")
    own = recognise(key)
    if key in columns or not own or own.role in finder.selection.named or not finder.role(key):
        return key
    if any(finder.role(other) == own.role for other in siblings if other != key):
        return key
    for heading in columns:
        if (earlier := recognise(heading)) and finder.role(heading) == own.role:
            if (earlier.field, earlier.factor, earlier.fault) != (own.field, own.factor, own.fault):
                raise BadInput(f"this point has {quoted(key)[1:-1]} where others have {quoted(heading)[1:-1]}; use one")
            return heading
    return key
