"""Finding the points in a YAML or JSON document, however it nests them."""

from collections.abc import Iterator
from functools import cache
from typing import Any, TypeAlias

from hetopt.printable import quoted
from hetoptd.profiles.reading.cells import is_number
from hetoptd.profiles.reading.selection import Selection

Keys: TypeAlias = tuple[str | int, ...]
Entries: TypeAlias = dict[str, Any]
Points: TypeAlias = Iterator[tuple[Keys, Entries]]

EXPECTED_FORM = "write each processor's name, and under it a list of points with size, time_s and energy_j"
TOO_DEEP = f"values are nested too deeply; {EXPECTED_FORM}"

_WRAPPERS = ("processors", "profiles", "points")
# Where hyperfine, Google Benchmark and pandas put their rows. A processor could be called that too.
_TOOLS_WRAPPERS = ("results", "benchmarks", "data")
_MAX_LEVELS = 10


class BadEntry(Exception):
    """A fault in the entry that `keys` lead to."""

    def __init__(self, keys: Keys, message: str) -> None:
        super().__init__(message)
        self.keys = keys


class PointFinder:
    """Gives each point as a mapping of scalars, with the entries that it gets from the levels above."""

    def __init__(self, selection: Selection) -> None:
        self.selection = selection
        self.role = cache(lambda key: next((column.role for _, column in selection.candidates([key])), ""))

    def points(self, document: Any) -> Points:
        found = self._from_pandas(document) if isinstance(document, dict) and document else None
        for keys, point in found or self._under(document, (), {}):
            yield keys, self._flat(point, keys)

    def _from_pandas(self, frame: dict[str, Any]) -> Points | None:
        """The rows of what `DataFrame.to_json` writes by default, or with orient="index" or "split"."""
        headings, rows = frame.get("columns"), frame.get("data")
        if isinstance(headings, list) and isinstance(rows, list) and all(isinstance(h, str) for h in headings):
            if len(set(headings)) < len(headings):
                raise BadEntry(("columns",), "two columns have the same heading; rename one")
            return ((("data", at), _named(row, ("data", at), headings)) for at, row in enumerate(rows))
        if not all(isinstance(entry, dict) and entry for entry in frame.values()):
            return None
        size_key = next((key for key in frame if self.role(key) == "size"), None)
        if size_key and not any(self.role(label) == "size" or label in _WRAPPERS for label in frame[size_key]):
            labels = dict.fromkeys(label for column in frame.values() for label in column)
            return (
                ((size_key, label), {"index": label} | {key: column.get(label) for key, column in frame.items()})
                for label in labels
            )
        if all(label.isdigit() and "processor" in map(self.role, row) for label, row in frame.items()):
            return (point for label, row in frame.items() for point in self._under(row, (label,), {}))
        return None

    def _under(self, value: Any, keys: Keys, shared: Entries) -> Points:
        if len(keys) > _MAX_LEVELS:
            raise BadEntry(keys, TOO_DEEP)
        if isinstance(value, list) and value:
            for index, item in enumerate(value):
                if isinstance(item, list):
                    yield (*keys, index), shared | self._from_list(item, (*keys, index))
                else:
                    yield from self._under(item, (*keys, index), shared)
        elif not isinstance(value, dict) or not value:
            what = f"{quoted(value)} is not a list of points" if value else "there are no points"
            under = f" under {quoted(keys[-1])}" if keys and isinstance(keys[-1], str) else ""
            raise BadEntry(keys, f"{what}{under}; {EXPECTED_FORM}")
        elif not any(map(_is_nested, value.values())) and (keys or any(map(self.role, value))):
            yield keys, _joined(shared, value, keys)
        elif wrapper := self._wrapper(value):
            yield from self._under(value[wrapper], (*keys, wrapper), shared | self._beside(value, wrapper, keys))
        elif size_key := next((k for k in value if self.role(k) == "size" and not self._holds_points(value[k])), None):
            yield from self._columnwise(value, size_key, keys, shared)
        elif self.selection.named and keys and isinstance(keys[-1], int):
            yield keys, _joined(shared, value, keys)  # its size may be deeper down, as in size=parameters.n
        elif "processor" in map(self.role, shared):
            raise BadEntry(keys, f"there is no size or list of points here; {EXPECTED_FORM}")
        else:
            for name, entry in value.items():
                yield from self._under(entry, (*keys, name), shared | {"processor": name})

    def _wrapper(self, value: dict[str, Any]) -> str | None:
        """The key under which all the points are, if it is not a processor's name."""
        if own := next((key for key in value if key.lower() in _WRAPPERS), None):
            return own
        for key in _TOOLS_WRAPPERS:
            rows = value.get(key)
            if isinstance(rows, list) and rows and isinstance(rows[0], dict) and "size" not in map(self.role, value):
                alone = not any(self._holds_points(entry) for other, entry in value.items() if other != key)
                if alone and (self.selection.named or "processor" in map(self.role, rows[0])):
                    return key
        return None

    def _beside(self, value: dict[str, Any], wrapper: str, keys: Keys) -> Entries:
        """What stands beside the points holds for them all: a field, or their units."""
        for key, entry in value.items():
            if key != wrapper and self._holds_points(entry):
                raise BadEntry((*keys, key), f"{quoted(key)} is outside {wrapper}; indent it to move it inside")
        beside = {
            key: entry for key, entry in value.items() if key != wrapper and (self.role(key) or "unit" in key.lower())
        }
        if keys and isinstance(keys[-1], int) and "name" in value and "processor" not in map(self.role, beside):
            beside["processor"] = value["name"]
        return beside

    def _holds_points(self, value: Any) -> bool:
        first = value[0] if isinstance(value, list) and value else None
        return isinstance(first, list) or (isinstance(first, dict) and "size" in map(self.role, first))

    def _from_list(self, cells: list[Any], keys: Keys) -> Entries:
        """A point written as a list. One more value is a setting, unless a decimal comma may have made it."""
        names = list(self.selection.in_order) or ["size", "time_s", "energy_j"][: max(len(cells), 2)]
        if len(cells) == len(names) + 1 and "setting" not in names and not is_number(str(cells[-1])):
            names.append("setting")
        return _named(cells, keys, names)

    def _columnwise(self, value: dict[str, Any], size_key: str, keys: Keys, shared: Entries) -> Points:
        """One point with nested extras, or a list of values for each column."""
        if not isinstance(value[size_key], list):
            yield keys, _joined(shared, value, keys)
            return
        count = len(value[size_key])
        lists = {key: entry for key, entry in value.items() if isinstance(entry, list)}
        for key, entry in lists.items():
            if self.role(key) and (len(entry) != count or not count):
                raise BadEntry((*keys, key), f"{quoted(key)} has {len(entry)} values for {count} sizes; give one each")
        for index in range(count):
            cells = {key: entry[index] for key, entry in lists.items() if len(entry) == count}
            yield (*keys, size_key, index), shared | value | cells

    def _flat(self, point: Entries, keys: Keys, prefix: str = "") -> Entries:
        """Nested entries get keys with dots, as in metrics.latency. A list that is not used counts as empty."""
        if not prefix and not any(map(_is_nested, point.values())):
            return point
        flat: Entries = {}
        for key, entry in point.items():
            if _is_nested(entry) and self.role(prefix + key):
                raise BadEntry((*keys, key), f"{quoted(prefix + key)} holds several values; give each point one")
            if isinstance(entry, dict) and prefix.count(".") < _MAX_LEVELS:
                flat |= self._flat(entry, (*keys, key), f"{prefix}{key}.")
            else:
                flat[prefix + key] = None if _is_nested(entry) else entry
        return flat


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict | list)


def _joined(shared: Entries, point: Entries, keys: Keys) -> Entries:
    """A point may have a setting of its own, but not another processor than the one that it is under."""
    if "processor" in shared and point.get("processor", shared["processor"]) != shared["processor"]:
        raise BadEntry(keys, f"this point under {quoted(shared['processor'])} names another processor; move it")
    return shared | point


def _named(cells: Any, keys: Keys, names: list[str]) -> Entries:
    count = len(cells) if isinstance(cells, list) else 1
    if count != len(names) or not isinstance(cells, list):
        raise BadEntry(keys, f"the point has {count} values, not {quoted(', '.join(names))}; name them with --columns")
    return dict(zip(names, cells, strict=True))
