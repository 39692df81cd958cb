"""YAML as plain values that remember their lines.

Scalars follow YAML 1.2, not PyYAML's 1.1: `1e3` is a number, while `no`, `010`, `01:30:00` and dates are text.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import yaml

from hetopt.errors import BadInput, LimitExceeded
from hetopt.printable import quoted

MAX_DEPTH = 100
MAX_ALIASED_VALUES = 1_000_000

_WORDS: dict[str, object] = {"true": True, "false": False, "null": None, "~": None, "": None}
_WHOLE = re.compile(r"[-+]?(0|[1-9][0-9]{0,99})")
_REAL = re.compile(r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?")
_SPECIAL = re.compile(r"[-+]?\.(inf|nan)", re.IGNORECASE)
_TAGS = {None, "!", *(f"tag:yaml.org,2002:{tag}" for tag in ("str", "int", "float", "bool", "null", "seq", "map"))}


@dataclass
class Tree:
    """A document's value, and for each entry of each list or mapping, its line and its text as written."""

    value: Any = None
    marks: dict[tuple[int, object], tuple[int, str | None]] = field(default_factory=dict)

    def follow(self, keys: Sequence[object]) -> list[tuple[Any, object]]:
        """The (container, key) steps along `keys`. Keys that are not in the document are passed over."""
        steps, value = [], self.value
        for key in keys:
            if isinstance(value, dict | list) and (id(value), key) in self.marks:
                container: Any = value
                steps.append((container, key))
                value = container[key]
        return steps

    def line(self, keys: Sequence[object]) -> int:
        """The line of the entry at `keys`, or of the nearest one around it."""
        steps = self.follow(keys)
        return self.marks[id(steps[-1][0]), steps[-1][1]][0] if steps else 1


def parse_yaml(text: str, source: str, *, typed: bool = True) -> Tree:
    """Parse one document. Unless `typed`, every scalar but null stays text. Keys always do."""
    # Text pasted from a web page is indented with no-break spaces, which YAML would take for part of a key.
    text = re.sub("(?m)^[ \xa0]*\xa0|(?<=[:-])\xa0", lambda match: " " * len(match[0]), text)
    try:
        return _Builder(yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)), source, typed).build()
    except yaml.MarkedYAMLError as error:
        raise BadInput(f"{source}: {_syntax_error(error, text)}") from None
    except yaml.YAMLError:
        at = next((at for at, char in enumerate(text) if not (char.isprintable() or char.isspace())), 0)
        line = text.count("\n", 0, at) + 1
        raise BadInput(f"{source}: line {line}: YAML does not allow the character {text[at]!r}; remove it") from None


def _syntax_error(error: yaml.MarkedYAMLError, text: str) -> str:
    lines = text.rstrip("\n").split("\n")
    line = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    if re.match(r"[ -]*\t", lines[line]):
        return f"line {line + 1}: YAML does not allow tabs in indentation; indent with spaces"
    started = error.context_mark.line if error.context_mark else line
    context = f" {error.context} from line {started + 1}" if error.context and started < line else ""
    return f"line {line + 1}: this is not valid YAML ({error.problem}{context}); check indentation, quotes and brackets"


class _Builder:
    """Builds from events, because PyYAML's own composer has no bound on depth or on what aliases expand to."""

    def __init__(self, events: Iterable[Any], source: str, typed: bool) -> None:
        self.events: Iterator[Any] = iter(events)
        self.source = source
        self.typed = typed
        self.tree = Tree()
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.merged: list[Any] = []  # kept alive, since marks go by id()
        self.count = self.aliased = 0

    def build(self) -> Tree:
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self._value(next(self.events), 0)
                if value is not None and self.tree.value is not None:
                    raise BadInput(self._at(event, "a second YAML document starts here; join the two into one"))
                if value is not None:
                    self.tree.value = value
        return self.tree

    def _at(self, event: Any, message: str) -> str:
        return f"{self.source}: line {event.start_mark.line + 1}: {message}"

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        if event.tag not in _TAGS:
            raise BadInput(self._at(event, f"the tag {quoted(event.tag)} is not supported; put the value in quotes"))
        if depth > MAX_DEPTH:
            raise LimitExceeded(self._at(event, f"values are nested more than {MAX_DEPTH} deep; flatten them"))
        before = self.count
        self.count += 1
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event)
        else:
            value = self._list(depth + 1) if isinstance(event, yaml.SequenceStartEvent) else self._mapping(depth + 1)
        if event.anchor:
            self.anchors[event.anchor] = value, self.count - before
        return value

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self.anchors:
            raise BadInput(self._at(event, f"*{event.anchor} has no anchor above it; define it, or quote the value"))
        value, count = self.anchors[event.anchor]
        self.count += count
        self.aliased += count
        if self.aliased > MAX_ALIASED_VALUES:
            raise LimitExceeded(self._at(event, f"aliases repeat over {MAX_ALIASED_VALUES:,} values; use fewer"))
        return value

    def _scalar(self, event: Any) -> Any:
        text: str = event.value
        if event.style or event.tag in ("!", "tag:yaml.org,2002:str"):
            return text
        if text.startswith(("\u201c", "\u201d", "\u201e", "\u2018", "\u2019")):
            raise BadInput(self._at(event, f'{quoted(text)} is in typographic quotes; use straight ones (")'))
        word = _WORDS.get(text.lower(), text)
        if word is None or not self.typed:
            return None if word is None else text
        if _WHOLE.fullmatch(text):
            return int(text)
        if _SPECIAL.fullmatch(text):
            return float(text.replace(".", ""))
        return float(text) if _REAL.fullmatch(text) else word

    def _mark(self, container: object, key: object, start: Any, value: Any) -> None:
        self.tree.marks[id(container), key] = start.start_mark.line + 1, getattr(value, "value", None)

    def _list(self, depth: int) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            self._mark(items, len(items), event, event)
            items.append(self._value(event, depth))
        return items

    def _mapping(self, depth: int) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        while not isinstance(start := next(self.events), yaml.MappingEndEvent):
            if not isinstance(start, yaml.ScalarEvent):
                raise BadInput(self._at(start, "a key must be plain text; put text with { } or [ ] in quotes"))
            self._value(start, depth)
            key = start.value
            if key in entries:
                first = self.tree.marks[id(entries), key][0]
                raise BadInput(self._at(start, f"the key {quoted(key)} is already on line {first}; keep only one"))
            event = next(self.events)
            self._mark(entries, key, start, event)
            entries[key] = self._value(event, depth)
        if "<<" in entries:
            self._merge(entries)
        return entries

    def _merge(self, entries: dict[str, Any]) -> None:
        """Replace the `<<` key by the entries of its mappings. Own keys win, then earlier mappings."""
        line, _ = self.tree.marks.pop((id(entries), "<<"))
        others = entries.pop("<<")
        self.merged.append(others)
        for other in others if isinstance(others, list) else [others]:
            if not isinstance(other, dict):
                raise BadInput(f"{self.source}: line {line}: << merges only mappings; give it an alias of one")
            for key in other:
                if key not in entries:
                    entries[key] = other[key]
                    self.tree.marks[id(entries), key] = self.tree.marks[id(other), key]
