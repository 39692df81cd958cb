"""Sets of CPUs, by the numbers that Linux and taskset give them."""

import os
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from hetopt.errors import BadInput

MAX_CPU = 65_535


def parse_cpus(text: str) -> list[int]:
    """Read `22`, `0-10,22-32` or `0-30:2`."""
    cpus: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:-\s*([0-9]{1,9})\s*(?::([1-9][0-9]{0,8}))?)?\s*", part)
        if not match or not int(match[1]) <= int(match[2] or match[1]) <= MAX_CPU:
            raise BadInput(f'{part!r:.60} is not a range of CPUs; write them like 22, 0-21 or "0-10,22-32"')
        cpus.update(range(int(match[1]), int(match[2] or match[1]) + 1, int(match[3] or 1)))
    return sorted(cpus)


def cpus_text(cpus: Collection[int]) -> str:
    """The form that `parse_cpus` reads."""
    members = set(cpus)
    firsts = sorted(cpu for cpu in members if cpu - 1 not in members)
    lasts = sorted(cpu for cpu in members if cpu + 1 not in members)
    return ",".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(firsts, lasts, strict=True))


def usable_cpus() -> set[int]:
    """Those that this process may move to. It can leave a launcher's binding, but not its cgroup."""
    before = os.sched_getaffinity(0)
    try:
        # Linux accepts any set that holds one usable CPU, and silently drops the others.
        os.sched_setaffinity(0, {*before, *range(os.sysconf("SC_NPROCESSORS_CONF"))})
        return os.sched_getaffinity(0)
    finally:
        os.sched_setaffinity(0, before)


@contextmanager
def pinned(cpus: Collection[int] | None) -> Iterator[None]:
    """Children started meanwhile inherit the CPUs. Affinity is per thread, so a meter's threads stay where they are."""
    if not cpus:
        yield
        return
    before, usable = os.sched_getaffinity(0), usable_cpus()
    if missing := sorted(set(cpus) - usable):
        raise BadInput(f"CPU {missing[0]} is not available on this node; choose cpus from {cpus_text(usable)}")
    os.sched_setaffinity(0, cpus)
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)
