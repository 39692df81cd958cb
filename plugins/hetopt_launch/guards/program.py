"""Refusing a program that is itself a launcher of several ranks.

Under `hetopt run … -- torchrun --nproc-per-node 2 …` each rank would pass its one share to two processes, and the job
would end with status 0 and a wrong result. A launcher that starts a single rank is harmless.
"""

import os
import re
import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from hetopt.errors import BadInput
from hetopt_launch.launcher_flags import LauncherFlags

_LAUNCHER = re.compile(
    r"(mpirun|mpiexec)([._-](openmpi|mpich|hydra|rsh|mpt|lam|gforker))?|srun|orterun|prterun|oshrun|aprun|jsrun|lrun"
    r"|ibrun|horovodrun|deepspeed|torchrun|torch\.distributed\.(run|launch)|flux run|accelerate launch"
)
_COUNT_OF_ONE = re.compile(r"(?<!\S)--?(np|num[-_](processes|proc|gpus))[ =]1(?!\S)")
# Commands that run the command in their arguments.
_WRAPPERS = frozenset(
    "env exec command time timeout nice nohup setsid stdbuf taskset numactl uv poetry pixi conda mamba micromamba "  # noqa: SIM905
    "apptainer singularity shifter".split()
)
_SHELLS = ("sh", "bash", "dash", "ksh", "zsh")
_BEFORE_A_COMMAND = re.compile(r"\w+=.*|if|then|else|elif|while|until|do|!|\{", re.DOTALL)
_SHELL_SHEBANG = re.compile(rf"#!.*[/ ]({'|'.join(_SHELLS)})(?!\S)")
# Conditions, functions and here-documents: with one of these, a line of a script may never run.
_BRANCH_OR_TEXT = re.compile(r"\b(if|case|while|until|function|test)\s|\[\s|\(\)|<<|\|\|(?!\s*exit)")
_MOST_SCRIPT_CHARACTERS = 16_384


def check_program(words: Sequence[str], remedy: str) -> None:
    """Refuse a program that is a launcher of several ranks."""
    for name, line in _launchers_in(words):
        if not _starts_one_rank(name, line):
            raise BadInput(
                f"the program runs {name}, which would give each rank's share to several processes; {remedy}"
            )


def check_script(words: Sequence[str], remedy: str, folder: str = ".") -> str | None:
    """The same for a program that is a shell script's file. If the launcher may never be reached, return a warning.

    `folder` is where the program will start.
    """
    script = shell_script(words, folder)
    for command in _commands_of(script):
        for name, line in _launchers_in(command):
            if _starts_one_rank(name, line):
                continue
            harm = f"which would give each rank's share to several processes; {remedy}"
            if _has_branches(script):
                return f"the program's script may run {name}, {harm}"
            raise BadInput(f"the program's script runs {name}, {harm}")
    return None


def sole_torchrun(words: Sequence[str], folder: str) -> Sequence[str] | None:
    """torchrun's line, if the program or its script is sure to run that, for several ranks, and no other launcher."""
    script = shell_script(words, folder)
    if _has_branches(script):
        return None
    launchers = [found for command in (words, *_commands_of(script)) for found in _launchers_in(command)]
    if len(launchers) != 1:
        return None
    [(name, line)] = launchers
    if not LauncherFlags([name]).is_torchrun:
        return None
    by_default = any(os.environ.get(f"PET_{flag}", "1") != "1" for flag in ("NNODES", "NPROC_PER_NODE"))
    return line if by_default or not _starts_one_rank(name, line) else None


def _has_branches(script: str) -> bool:
    return _BRANCH_OR_TEXT.search(re.sub(r"(?m)^\s*#.*", "", script)) is not None


def shell_script(words: Sequence[str], folder: str) -> str:
    """The text that `./job.sh` or `bash job.sh` runs; empty for any other command."""
    wrapped = bool(words) and Path(words[0]).name in _WRAPPERS
    for at, word in enumerate(words if wrapped else words[:1]):
        if _LAUNCHER.fullmatch(Path(word).name):  # Some are scripts themselves.
            break
        if Path(word).name in _SHELLS:
            file = next((after for after in words[at + 1 :] if not after.startswith("-")), "")
            return _start_of(Path(folder, file))
        if "/" in word and _SHELL_SHEBANG.match(text := _start_of(Path(folder, word))):
            return text
    return ""


def _start_of(path: Path) -> str:
    """Reading a pipe would take the script away from its shell."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open(errors="replace") as file:
                return file.read(_MOST_SCRIPT_CHARACTERS)
    return ""


def _launchers_in(words: Sequence[str]) -> Iterator[tuple[str, Sequence[str]]]:
    """Each launcher that a command runs, with its line."""
    names = [Path(word).name for word in words]
    wrapped = bool(names) and names[0] in _WRAPPERS
    for at, name in enumerate(names if wrapped else names[:1]):
        following = words[at + 1 :]
        if name in _SHELLS:
            script = next((after for flag, after in pairwise(following) if _is_c(flag)), "")
            for command in _commands_of(script):
                yield from _launchers_in(command)
            return
        if name.startswith("python") and "-m" in following[:3]:
            yield from _launchers_in(following[following.index("-m") + 1 :])
            return
        if match := _LAUNCHER.fullmatch(name) or _LAUNCHER.fullmatch(" ".join(names[at : at + 2])):
            yield match[0], words[at:]
            return


def _is_c(flag: str) -> bool:
    return re.fullmatch(r"-[a-z]*c[a-z]*", flag) is not None


def _commands_of(script: str) -> list[list[str]]:
    """The simple commands of a shell script, as far as it can be read."""
    lexer = shlex.shlex(script.replace("\\\n", " ").replace("\n", "\n;"), posix=True, punctuation_chars=";&|()")
    lexer.whitespace_split = True
    commands: list[list[str]] = [[]]
    with suppress(ValueError):
        for word in lexer:
            if word and not word.strip(";&|()"):
                commands.append([])
            elif commands[-1] or not _BEFORE_A_COMMAND.fullmatch(word):
                commands[-1].append(word)
    return [command for command in commands if command[:2] != ["command", "-v"]]


def _starts_one_rank(name: str, line: Sequence[str]) -> bool:
    """The first count on the line is the launcher's. Later ones are taken for its program's."""
    flags = LauncherFlags(line)
    if flags.is_torchrun:
        return flags.counts[:1] in ([], ["1"]) and not flags.joins_other_hosts
    if name in ("srun", "flux run"):
        own = LauncherFlags(["srun", *LauncherFlags(["srun", *line[len(name.split()) :]]).srun_parts()[1]])
        # With no count, srun takes that of the allocation, and otherwise both start one rank.
        default = os.environ.get("SLURM_NTASKS", os.environ.get("SLURM_NNODES", "1")) if name == "srun" else "1"
        several_nodes = any(re.fullmatch(r"-N(?!1$).*|--(nodes|n?tasks-per-\w+)(?!=1$).*", word) for word in own.words)
        return ":" not in line and (own.counts == ["1"] if own.counts else default == "1" and not several_nodes)
    return not flags.other_programs and (flags.counts[:1] == ["1"] or bool(_COUNT_OF_ONE.search(" ".join(line))))
