"""What a user tells sbatch: on its command line, in its variables, and in the script's #SBATCH lines.

The words are only read here. They reach sbatch as they were written.
"""

import os
import re
import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from hetopt.errors import BadInput

# The options that take no value, or only one that is joined to them. Any other takes the next word.
_FLAGS = (
    "consolidate-segments", "contiguous", "exclusive", "external", "get-user-env", "help", "hold", "ignore-pbs", "nice",
    "no-kill", "no-requeue", "oom-kill-step", "overcommit", "oversubscribe", "parsable", "propagate", "quiet", "reboot",
    "requeue", "spread-job", "spread-segments", "stepmgr", "test-only", "usage", "use-min-nodes", "verbose", "version",
    "wait",
)  # fmt: skip
# The options that bear on the choice of nodes. Each has its letter and its variable, if it has one.
_READ = {
    "array": ("a", "SBATCH_ARRAY_INX"),
    "clusters": ("M", "SBATCH_CLUSTERS"),
    "constraint": ("C", "SBATCH_CONSTRAINT"),
    "cpus-per-task": ("c", ""),
    "exclude": ("x", ""),
    "exclusive": ("", "SBATCH_EXCLUSIVE"),
    "gpus": ("G", "SBATCH_GPUS"),
    "gpus-per-node": ("", "SBATCH_GPUS_PER_NODE"),
    "gpus-per-socket": ("", "SBATCH_GPUS_PER_SOCKET"),
    "gpus-per-task": ("", "SBATCH_GPUS_PER_TASK"),
    "gres": ("", "SBATCH_GRES"),
    "mem": ("", "SBATCH_MEM_PER_NODE"),
    "nodefile": ("F", ""),
    "nodelist": ("w", ""),
    "nodes": ("N", ""),
    "ntasks": ("n", ""),
    "ntasks-per-node": ("", ""),
    "oversubscribe": ("s", ""),
    "partition": ("p", "SBATCH_PARTITION"),
    "reservation": ("", "SBATCH_RESERVATION"),
    "time": ("t", "SBATCH_TIMELIMIT"),
    "wrap": ("", ""),
}
_BY_LETTER = {letter: name for name, (letter, _) in _READ.items() if letter}
_LETTER_FLAGS = "hHOQsvVW"
# sbatch itself refuses a longer script, unless the site has raised its limit.
_MOST_SCRIPT_BYTES = 4 << 20


class SbatchOption(NamedTuple):
    """`words` are those that it was written in. Of letters that share a word, the last one has it."""

    name: str
    value: str
    words: tuple[str, ...]


@dataclass(frozen=True)
class SbatchArguments:
    options: list[SbatchOption]
    """Those of the command line."""
    script: list[str]
    """Its path, and its own arguments."""
    directives: list[SbatchOption]
    text: str | None
    """Of the script or of --wrap. None if it cannot be read twice, as from a pipe."""
    has_components: bool
    """The user has written a heterogeneous job."""

    def given(self, env: Mapping[str, str] = os.environ) -> dict[str, str]:
        """Each option's value. The command line comes before the variables, and those before the script."""
        variables = {name: env[variable] for name, (_, variable) in _READ.items() if env.get(variable)}
        return _values(self.directives) | variables | _values(self.options)

    @property
    def spans_components(self) -> bool:
        """Whether the script seems able to use all of a heterogeneous job. A plain srun gets only its first part."""
        return bool(re.search(r"--het-group|\bhetopt\s+run\b", self.text or ""))


def read_arguments(words: Sequence[str], plugin_flags: Collection[str] = ()) -> SbatchArguments:
    """`plugin_flags` are the options without a value that the site's plugins add."""
    flags = {*_FLAGS, *plugin_flags}
    options, script = _parse(words, flags)
    wrapped = _values(options).get("wrap")
    text = wrapped if wrapped is not None or not script else _script_text(script[0])
    directives, rest = _parse(_directive_words(text) if text and wrapped is None else [], flags)
    has_components = script[:1] == [":"] or bool({"hetjob", "packjob"} & {word.lower() for word in rest})
    return SbatchArguments(options, script, directives, text, has_components)


def _values(options: Sequence[SbatchOption]) -> dict[str, str]:
    return {option.name: option.value for option in options}


def _parse(words: Sequence[str], flags: Collection[str]) -> tuple[list[SbatchOption], list[str]]:
    """The options, and the words from the first that is none."""
    options, at = [], 0
    while at < len(words) and words[at].startswith("-") and words[at] not in ("-", "--"):
        word = words[at]
        if word.startswith("--"):
            name, equals, value = word[2:].partition("=")
            name = _completed(name, flags)
            takes_next = not equals and name not in flags
        else:
            letters = word[1:].lstrip(_LETTER_FLAGS)
            options += [SbatchOption("oversubscribe", "", ())] * ("s" in word[: len(word) - len(letters)])
            name, value = _BY_LETTER.get(letters[:1], letters[:1]), letters[1:]
            takes_next = len(letters) == 1 and letters != "k"
        if takes_next and at + 1 == len(words):
            raise BadInput(f"sbatch's option {word[:64]} needs a value")
        options.append(
            SbatchOption(name, words[at + 1] if takes_next else value, tuple(words[at : at + 1 + takes_next]))
        )
        at += 1 + takes_next
    return options, list(words[at + (words[at : at + 1] == ["--"]) :])


def _completed(name: str, flags: Collection[str]) -> str:
    """sbatch takes any beginning that only one option has."""
    known = {*flags, *_READ}
    meant = [each for each in known if each.startswith(name)]
    return meant[0] if len(meant) == 1 else name


def _script_text(path: str) -> str | None:
    if path.startswith(("/dev/", "/proc/")) or not Path(path).is_file():
        return None
    with Path(path).open("rb") as file:
        return os.fsdecode(file.read(_MOST_SCRIPT_BYTES))


def _directive_words(text: str) -> list[str]:
    """sbatch reads no further than the first line that is neither blank nor a comment."""
    words = []
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() and not line.lstrip().startswith("#"):
            break
        if line.startswith("#SBATCH"):
            try:
                words += shlex.split(line.removeprefix("#SBATCH"), comments=True)
            except ValueError as error:
                raise BadInput(f"line {number} of the script: {str(error).lower()}; quote as in a shell") from None
    return words
