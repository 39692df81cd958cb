"""Slurm's notation for sets of hosts: `gpu[01-16],cpu1`."""

import re
from collections.abc import Iterable
from itertools import groupby, product
from math import prod

from hetopt.errors import BadInput, LimitExceeded

MAX_HOSTS = 1_000_000
MAX_NAME_LENGTH = 255
MAX_LIST_LENGTH = 4_000_000

_SEPARATORS = re.compile(r"[,\s]*")
# No possessive quantifiers: before Python 3.11.5, as on Debian 12, they match a bracket that is never closed.
_PATTERN = re.compile(r"(?:[^\[\],\s]+|\[[^\[\]]*\])+")
_BRACKETS = re.compile(r"\[([^\]]*)\]")
_RANGE = re.compile(r"\s*([0-9]{1,18})(?:-([0-9]{1,18}))?\s*")
_NUMBERED = re.compile(r"(.*?)([0-9]{0,18})", re.DOTALL)


def expand(hosts: str) -> list[str]:
    """Return the names in the order written, repeats included. In `r[1-2]n[1-2]` the last bracket runs fastest."""
    names: list[str] = []
    for pattern in _patterns(hosts):
        if "[" not in pattern and len(pattern) <= MAX_NAME_LENGTH and len(names) < MAX_HOSTS:
            names.append(pattern)
            continue
        # What is left after this many brackets counts as plain text, and makes the name too long.
        pieces = _BRACKETS.split(pattern, maxsplit=MAX_NAME_LENGTH)
        brackets = [[_range(text, pattern) for text in piece.split(",")] for piece in pieces[1::2]]
        digits = (max(max(width, len(str(numbers[-1]))) for numbers, width in ranges) for ranges in brackets)
        if sum(map(len, pieces[::2])) + sum(digits) > MAX_NAME_LENGTH:
            raise LimitExceeded(f"{pattern[:80]!r} names a host of more than {MAX_NAME_LENGTH} characters")
        if len(names) + prod(sum(len(numbers) for numbers, _ in ranges) for ranges in brackets) > MAX_HOSTS:
            raise LimitExceeded(f"the host list {hosts[:80]!r} has more than the limit of {MAX_HOSTS:,} hosts")
        choices = [[piece] for piece in pieces]
        choices[1::2] = [[f"{n:0{width}}" for numbers, width in ranges for n in numbers] for ranges in brackets]
        names.extend(map("".join, product(*choices)))
    return names


def compress(names: Iterable[str]) -> str:
    """The way back from `expand`. Neighbours that differ only in the number at their end share a bracket."""
    patterns = []
    parts = (match.groups() for match in map(_NUMBERED.fullmatch, names) if match)
    for (prefix, is_numbered), run in groupby(parts, lambda each: (each[0], bool(each[1]))):
        numbers = [digits for _, digits in run]
        if not is_numbered or len(numbers) == 1:
            patterns += [prefix + digits for digits in numbers]
            continue
        spans: list[list[str]] = []
        for digits in numbers:
            if spans and f"{int(spans[-1][1]) + 1:0{len(spans[-1][0])}}" == digits:
                spans[-1][1] = digits
            else:
                spans.append([digits, digits])
        patterns.append(f"{prefix}[{','.join(first if first == last else f'{first}-{last}' for first, last in spans)}]")
    return ",".join(patterns)


def _patterns(hosts: str) -> list[str]:
    if len(hosts) > MAX_LIST_LENGTH:
        raise LimitExceeded(f"the host list is over {MAX_LIST_LENGTH:,} characters; write ranges like gpu[01-16]")
    if not "".join(hosts.split()).isprintable():
        raise BadInput(f"{hosts[:80]!r} has an invisible character; write hosts like gpu[01-16],cpu1")
    if not _SEPARATORS.fullmatch(_PATTERN.sub("", hosts)):
        raise BadInput(f"the brackets in {hosts[:80]!r} do not pair up; write hosts like gpu[01-16],cpu1")
    return _PATTERN.findall(hosts)


def _range(text: str, pattern: str) -> tuple[range, int]:
    """The numbers, and the width that they are padded to."""
    match = _RANGE.fullmatch(text)
    if not match or int(match[2] or match[1]) < int(match[1]):
        raise BadInput(f"{text[:40]!r} in {pattern[:80]!r} is not a rising range; write hosts like gpu[01-16],cpu1")
    return range(int(match[1]), int(match[2] or match[1]) + 1), len(match[1])
