"""Reading a launcher's command line. It is never rewritten: wrappers that do so lose flags that they do not know."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

_SRUN_COUNT = re.compile(r"(?<!\S)(?:-n ?|--ntasks[ =])(\d+)(?!\S)")
_MPI_COUNT = re.compile(r"(?<!\S)--?(?:n|np|c)[ =](\d+)(?!\S)")
_TORCHRUN_COUNT = re.compile(r"(?<!\S)--nproc(?:[-_]per[-_]node)?[ =](\S+)")
_TORCHRUN_NODES = re.compile(r"(?<!\S)--nnodes[ =](\S+)")
_HET_GROUPS = re.compile(r"(?<!\S)--(?:het|pack)-group[ =]([\d,-]+)(?!\S)")
_SRUN_PLACEMENT = re.compile(r"-[mwNFrx].*|--(distribution|node(list|file|s)|ntasks-per-\w+|relative|exclude)(=.*)?|:")
_MPI_PLACEMENT = re.compile(r"--?(H|hosts?|hostlist|f|hostfile|machine(file)?|default-hostfile|rf|rankfile)(=.*)?")
# Flags that name a file of programs: Open MPI's, Hydra's and PALS's, jsrun's, and poe's.
_PROGRAM_FILE = re.compile(r"--?(app|configfile|appfile|cmdfile)")
# srun's flags that never take the next word as their value.
_SRUN_SWITCH = re.compile(
    r"-[EHIKOQXZklsuv]+|--(bcast|compress|contiguous|disable-status|exact|exclusive|hold|immediate|kill-on-bad-exit"
    r"|label|multi-prog|nice|no-allocate|no-kill|overcommit|overlap|oversubscribe|preserve-env|propagate|pty|quiet"
    r"|quit-on-interrupt|reboot|send-libs|spread-job|unbuffered|use-min-nodes|verbose|x11)"
)
_SRUN_AWAITS_VALUE = re.compile(r"-[EHOQXZlsuv]*[A-Za-z]|--[\w-]+")


@dataclass(frozen=True)
class LauncherFlags:
    """`words` start with the launcher, or with a command such as `env` that runs it."""

    words: Sequence[str]

    @property
    def is_srun(self) -> bool:
        return "srun" in self._names

    @property
    def is_torchrun(self) -> bool:
        return not {"torchrun", "torch.distributed.run", "torch.distributed.launch"}.isdisjoint(self._names)

    @property
    def counts(self) -> list[str]:
        """The value of each flag that gives a number of ranks. torchrun also takes words such as `gpu`."""
        return self._values(_SRUN_COUNT if self.is_srun else _TORCHRUN_COUNT if self.is_torchrun else _MPI_COUNT)

    @property
    def rank_count(self) -> int | None:
        """What the flags ask for, where that is plain."""
        if len(self.counts) != 1 or self._is_divided or len(self.het_groups) > 1 or self.joins_other_hosts:
            return None
        return int(self.counts[0]) if self.counts[0].isdecimal() else None

    @property
    def joins_other_hosts(self) -> bool:
        """torchrun's ranks are to meet those of a torchrun on another host."""
        return self.is_torchrun and any(nodes not in ("1", "1:1") for nodes in self._values(_TORCHRUN_NODES))

    @property
    def places_ranks(self) -> bool:
        return any(map((_SRUN_PLACEMENT if self.is_srun else _MPI_PLACEMENT).fullmatch, self.words))

    @property
    def het_groups(self) -> set[int]:
        """The components of a heterogeneous allocation that srun is told to use."""
        spans = re.findall(r"(\d{1,3})(?:-(\d{1,3}))?", ",".join(self._values(_HET_GROUPS)))
        return {group for first, last in spans for group in range(int(first), int(last or first) + 1)}

    @property
    def other_programs(self) -> str | None:
        """The words by which the launcher would start some ranks on another program than the one at its line's end."""
        if self.is_srun:
            return self._other_programs_of_srun()
        if self._is_divided:
            return ":"
        for word, following in pairwise([*self.words, ""]):
            flag, equals, value = word.partition("=")
            # The same flag of a wrapper, as in `apptainer exec --app NAME`, names no file.
            if _PROGRAM_FILE.fullmatch(flag) and os.path.isfile(value if equals else following):  # noqa: PTH113
                return flag
        return None

    def srun_parts(self) -> tuple[Sequence[str], Sequence[str], Sequence[str]]:
        """The words up to srun, its flags, and what follows them: a wrapper such as `valgrind`, or nothing."""
        start = self._names.index("srun") + 1
        end = start + _srun_flag_count(self.words[start:])
        return self.words[:start], self.words[start:end], self.words[end:]

    def _other_programs_of_srun(self) -> str | None:
        """In `srun A : B`, a component that names no program runs that of the next."""
        rest = self.words[self._names.index("srun") + 1 :]
        while True:
            end = rest.index(":") if ":" in rest else len(rest)
            count = _srun_flag_count(rest[:end])
            # srun takes any prefix of a flag that is unique.
            if flag := next((word for word in rest[:count] if len(word) > 3 and "--multi-prog".startswith(word)), None):
                return flag
            if end == len(rest):
                return None
            if count < end:
                return f"{rest[count]} :"
            rest = rest[end + 1 :]

    @property
    def _names(self) -> list[str]:
        return [Path(word).name for word in self.words]

    @property
    def _is_divided(self) -> bool:
        """A colon parts the line, unless it is the value in Hydra's `-genv NAME VALUE`."""
        two_before = ["", "", *self.words]
        return any(word == ":" and two_before[at] not in ("-genv", "-env") for at, word in enumerate(self.words))

    def _values(self, flag: re.Pattern[str]) -> list[str]:
        return flag.findall(" ".join(word.replace(" ", "_") for word in self.words))


def _srun_flag_count(words: Sequence[str]) -> int:
    """How many of the words, from the first, are srun's flags and their values."""
    for at, (before, word) in enumerate(pairwise(["", *words])):
        if word.startswith("-"):
            continue
        if _SRUN_SWITCH.fullmatch(before) or not _SRUN_AWAITS_VALUE.fullmatch(before):
            return at
        # The flag may be a switch of a plugin or a later release. Only prologs and epilogs take a program as value.
        is_program = "/" in word and os.path.isfile(word) and os.access(word, os.X_OK)  # noqa: PTH113
        if is_program and before.startswith("--") and not before.endswith(("prolog", "epilog")):
            return at
    return len(words)
