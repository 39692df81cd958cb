"""Putting a size and a setting into a command, as text and never as syntax."""

import re
from collections.abc import Mapping, Sequence

# Each word's value is also in a variable, the same that a launched rank sees.
VARIABLES = {
    "size": "HETOPT_SHARE",
    "share": "HETOPT_SHARE",
    "offset": "HETOPT_OFFSET",
    "processor": "HETOPT_PROCESSOR",
    "setting": "HETOPT_SETTING",
    "rank": "HETOPT_RANK",
    "slot": "HETOPT_SLOT",
}
_NUMERIC = ("size", "share", "offset", "rank")

_WORD = rf"(?<!\$)\{{({'|'.join(VARIABLES)})\}}"
_SHELL_TOKEN = re.compile(rf"""{_WORD}|\$\(|[\\'"()`]""")


def variables(processor: str, size: int, setting: str) -> dict[str, str]:
    """What the only rank of a run of this size would see."""
    return {
        "HETOPT_RANK": "0",
        "HETOPT_PROCESSOR": processor,
        "HETOPT_SHARE": str(size),
        "HETOPT_OFFSET": "0",
        "HETOPT_SETTING": setting,
        "HETOPT_SIZE": str(size),
        "HETOPT_SLOT": "0",
    }


def fill(text: str, values: Mapping[str, str]) -> str:
    """Replace the words in one pass, so that a value is never searched for more."""
    return re.sub(_WORD, lambda match: values[VARIABLES[match[1]]], text)


def environment(stated: Mapping[str, str], values: Mapping[str, str]) -> dict[str, str]:
    """A spec's `env` with its words replaced, and the values themselves."""
    return {name: fill(text, values) for name, text in stated.items()} | dict(values)


def words(command: str | Sequence[str], values: Mapping[str, str]) -> list[str]:
    """What to execute, with `values` in the environment. Text is a line for the shell; a list is run as it is."""
    if isinstance(command, str):
        return ["/bin/sh", "-c", _shell_line(command, values)]
    return [fill(word, values) for word in command]


def _shell_line(line: str, values: Mapping[str, str]) -> str:
    """A name becomes a reference to its variable, quoted to suit its place: the shell never parses the value."""
    opened = [""]
    escaped_at = -1

    def replace(match: re.Match[str]) -> str:
        nonlocal escaped_at
        token, inside = match[0], opened[-1]
        if match.start() == escaped_at:
            return token
        if match[1] in _NUMERIC:
            return values[VARIABLES[match[1]]]
        if match[1]:
            reference = f"${{{VARIABLES[match[1]]}}}"
            return {'"': reference, "'": f"'\"{reference}\"'"}.get(inside, f'"{reference}"')
        if token == {"$(": ")", "(": ")"}.get(inside, inside):
            opened.pop()
        elif inside == "'":
            pass
        elif token == "\\":
            escaped_at = match.end()
        elif token in ("$(", "`") or (inside != '"' and token != ")"):
            opened.append(token)
        return token

    return _SHELL_TOKEN.sub(replace, line)
