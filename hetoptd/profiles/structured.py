"""Splitting profiles written in YAML or JSON into columns."""

import json
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, TypeAlias

from hetopt.errors import BadInput, LimitExceeded
from hetoptd.profiles.cells import is_number
from hetoptd.profiles.header import TEXT_FIELDS, Column, layout_of, recognise
from hetoptd.profiles.names import quoted
from hetoptd.profiles.sheet import Labels, Sheet

if TYPE_CHECKING:
    from hetoptd.profiles.yaml_tree import Tree

MAX_YAML_CHARACTERS = 64 << 20

Keys: TypeAlias = tuple[str | int, ...]
Points: TypeAlias = Iterator[tuple[Keys, dict[str, Any]]]

_WRAPPERS = ("processors", "profiles", "points")
_SHAPE = "write each processor's name, and under it a list of points with size, time_s and energy_j"
_MAX_LEVELS = 10
_TOO_DEEP = f"values are nested too deeply; {_SHAPE}"


class _Misplaced(Exception):
    """Arguments: the keys that lead to the fault, and the message."""


def split_document(
    text: str, source: str, required: Collection[str], *, is_json: bool, columns: Sequence[str] | None
) -> Sheet:
    """Every scalar is kept as text, so that cells are read as in CSV and a setting of 1.10 stays 1.10."""

    @cache
    def tree() -> "Tree":
        from hetoptd.profiles.yaml_tree import parse_yaml

        if len(text) > MAX_YAML_CHARACTERS:
            raise LimitExceeded(f"{source}: YAML is limited to {MAX_YAML_CHARACTERS >> 20} MiB; use CSV")
        return parse_yaml(text.replace("\t", " ") if is_json else text, source, typed=False)

    @cache
    def finder() -> Callable[[Keys], int]:
        # JSON's parser keeps no lines, but JSON is nearly always YAML too.
        try:
            return tree().line
        except BadInput:
            return lambda _: 1

    def line_at(keys: Keys) -> int:
        return finder()(keys)

    if not text.strip() or (document := _parse_json(text, source, tree) if is_json else tree().value) is None:
        raise BadInput(f"{source}: line 1: the file is empty; {_SHAPE}")
    try:
        points = _points(document, (), {}, columns or ("size", "time_s", "energy_j"))
        return _sheet(points, source, required, line_at)
    except _Misplaced as fault:
        raise BadInput(f"{source}: line {line_at(fault.args[0])}: {fault.args[1]}") from None


def _parse_json(text: str, source: str, as_yaml: Callable[[], object]) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries = dict(pairs)
        if len(entries) < len(pairs):
            as_yaml()  # refuses the same key, and knows its line
            raise BadInput(f"{source}: an object has the same key twice; keep only one")
        return entries

    try:
        return json.loads(text, parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise BadInput(
            f"{source}: line {error.lineno}: this is not valid JSON ({error.msg.removesuffix(' at')}, column "
            f"{error.colno}); JSON needs double quotes, and has no comments or trailing commas"
        ) from None
    except RecursionError:
        raise LimitExceeded(f"{source}: line 1: {_TOO_DEEP}") from None


def _field(key: str) -> str:
    column = recognise(key)
    return column.field if column else ""


def _points(value: Any, keys: Keys, shared: dict[str, Any], columns: Sequence[str]) -> Points:
    """Each point under `value`, with the entries that it gets from the levels above."""
    if len(keys) > _MAX_LEVELS:
        raise _Misplaced(keys, _TOO_DEEP)
    if isinstance(value, list) and value:
        for index, item in enumerate(value):
            if isinstance(item, list):
                yield (*keys, index), shared | _named(item, (*keys, index), columns)
            else:
                yield from _points(item, (*keys, index), shared, columns)
    elif not isinstance(value, dict) or not value:
        what = f"{quoted(value)} is not a list of points" if value else "there are no points"
        raise _Misplaced(
            keys, f"{what}{f' under {quoted(keys[-1])}' if keys and isinstance(keys[-1], str) else ''}; {_SHAPE}"
        )
    elif not any(isinstance(entry, dict | list) for entry in value.values()) and (keys or any(map(_field, value))):
        yield keys, _joined(shared, value, keys)
    elif wrapper := next((key for key in value if key.lower() in _WRAPPERS), None):
        for key, entry in value.items():
            if key != wrapper and _holds_points(entry):
                raise _Misplaced((*keys, key), f"{quoted(key)} is outside {wrapper}; indent it to move it inside")
        beside = {key: entry for key, entry in value.items() if key != wrapper and _field(key)}
        if keys and isinstance(keys[-1], int) and "name" in value and "processor" not in map(_field, beside):
            beside["processor"] = value["name"]
        yield from _points(value[wrapper], (*keys, wrapper), shared | beside, columns)
    elif size_key := next((key for key in value if _field(key) == "size" and not _holds_points(value[key])), None):
        yield from _columnwise(value, size_key, keys, shared)
    elif any(_field(key) == "processor" for key in shared):
        raise _Misplaced(keys, f"there is no size or list of points here; {_SHAPE}")
    else:
        for name, entry in value.items():
            yield from _points(entry, (*keys, name), shared | {"processor": name}, columns)


def _joined(shared: dict[str, Any], point: dict[str, Any], keys: Keys) -> dict[str, Any]:
    """A point may have a setting of its own, but not another processor than the one that it is under."""
    if "processor" in shared and point.get("processor", shared["processor"]) != shared["processor"]:
        raise _Misplaced(keys, f"this point under {quoted(shared['processor'])} names another processor; move it")
    return shared | point


def _holds_points(value: Any) -> bool:
    first = value[0] if isinstance(value, list) and value else None
    return isinstance(first, list) or (isinstance(first, dict) and "size" in map(_field, first))


def _named(cells: list[Any], keys: Keys, columns: Sequence[str]) -> dict[str, Any]:
    """A point written as a list. One more value is a setting, unless a decimal comma may have made it."""
    if len(cells) == len(columns) + 1 and "setting" not in columns and not is_number(str(cells[-1])):
        columns = (*columns, "setting")
    if len(cells) != len(columns):
        raise _Misplaced(keys, f"the point has {len(cells)} values, not {', '.join(columns)}; name them with --columns")
    return dict(zip(columns, cells, strict=True))


def _columnwise(value: dict[str, Any], size_key: str, keys: Keys, shared: dict[str, Any]) -> Points:
    """One point with nested extras, or a list of values for each column."""
    if not isinstance(value[size_key], list):
        yield keys, _joined(shared, value, keys)
        return
    count = len(value[size_key])
    lists = {key: entry for key, entry in value.items() if isinstance(entry, list) and _field(key)}
    for key, entry in lists.items():
        if len(entry) != count or not count:
            raise _Misplaced((*keys, key), f"{key} has {len(entry)} values for {count} sizes; give one per point")
    for index in range(count):
        yield (*keys, size_key, index), shared | value | {key: entry[index] for key, entry in lists.items()}


def _sheet(points: Points, source: str, required: Collection[str], line_at: Callable[[Keys], int]) -> Sheet:
    places: list[Keys] = []
    cells: dict[str, tuple[Column, list[str]]] = {}
    ignored: dict[str, None] = {}

    @cache
    def used(headings: tuple[str, ...]) -> list[tuple[str, list[str]]]:
        """For points with these keys: which keys are used, and the column that each goes into."""
        if number := next(filter(is_number, headings), None):
            raise BadInput(f"the point has {quoted(number)} for a key, as a decimal comma would give; write a point")
        layout = layout_of(headings, required)
        ignored.update((key, None) for at, key in enumerate(headings) if at not in layout and key != "-")
        for column in layout.values():
            first, _ = cells.setdefault("energy" if column.field == "power" else column.field, (column, []))
            if (first.field, first.factor) != (column.field, column.factor):
                raise BadInput(f"this point has {column.heading} where others have {first.heading}; use one of them")
        return [(headings[at], cells["energy" if c.field == "power" else c.field][1]) for at, c in layout.items()]

    for keys, point in points:
        try:
            targets = used(tuple(point))
        except BadInput as error:
            message = str(error).replace("the column", "the key").removesuffix(", or name them with --columns")
            raise _Misplaced(keys, message) from None
        for key, column_cells in targets:
            if isinstance(cell := point[key], dict | list):
                raise _Misplaced((*keys, key), f"{key} holds several values; give each point one")
            column_cells += [""] * (len(places) - len(column_cells))
            column_cells.append(cell if isinstance(cell, str) else "" if cell is None else str(cell).lower())
        places.append(keys)
    columns = {column: values + [""] * (len(places) - len(values)) for column, values in cells.values()}
    return Sheet(
        source,
        lambda row: line_at(places[row]),
        {column: values for column, values in columns.items() if column.field not in TEXT_FIELDS},
        {column: Labels.of(values) for column, values in columns.items() if column.field in TEXT_FIELDS},
        list(ignored),
    )
