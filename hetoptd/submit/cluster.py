"""What Slurm says of its nodes: which a job with the user's options could get, and which of those are free now."""

import math
import os
import re
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from hetopt.errors import BadInput, Unavailable
from hetopt.host import hostlist
from hetopt.host.gpus import count_of_gpus
from hetoptd.submit.features import meets

_WAIT_S = 20
# A node in any other state, such as drained or down, takes no new job.
_FREE_STATES, _BUSY_STATES = ("idle", "reserved", "maint"), ("allocated", "mixed", "completing", "planned")
_MEGABYTES = {"k": 2**-10, "": 1, "m": 1, "g": 2**10, "t": 2**20}


@dataclass(frozen=True)
class Host:
    """A node in one partition."""

    name: str
    partition: str
    cpus: int
    gpus: int
    is_usable: bool
    """It is in service, and the job's options allow it."""
    is_free: bool
    """Nothing runs on it."""
    most_minutes: float
    """The partition's limit on a job's time."""


def slurm_says(words: Sequence[str]) -> subprocess.CompletedProcess[str]:
    # Users' defaults, such as SINFO_PARTITION, would change the answer.
    env = {name: value for name, value in os.environ.items() if not name.startswith(("SINFO_", "SCONTROL_"))}
    try:
        return subprocess.run(
            words, env=env, input="", capture_output=True, text=True, errors="replace", timeout=_WAIT_S, check=False
        )
    except FileNotFoundError:
        raise BadInput(f"{words[0]} is not on the PATH; run this where Slurm's commands are") from None
    except subprocess.TimeoutExpired:
        raise Unavailable(f"Slurm's {words[0]} did not answer within {_WAIT_S} s; try again later") from None


def _output(*words: str) -> str:
    if (done := slurm_says(words)).returncode:
        raise Unavailable(f"{words[0]} failed: {(done.stderr or done.stdout).strip()[-300:]}")
    return done.stdout


@cache
def plugin_options() -> dict[str, bool]:
    """The options that the site's plugins add to sbatch, each with whether it needs a value."""
    added = _output("sbatch", "--help").partition("Options provided by plugins:")[2].partition("\nHelp options:")[0]
    return {name: bool(equals) for name, equals in re.findall(r"^ {6}--([\w-]+)(=?)", added, re.MULTILINE)}


def plugin_flags() -> list[str]:
    """Those of the plugin's options that take no value."""
    return [name for name, needs_value in plugin_options().items() if not needs_value]


def read_hosts(given: Mapping[str, str]) -> list[Host]:
    """The nodes of the job's partitions, in the order in which `given`, the user's options, lists those."""
    listing = _output("sinfo", "--noheader", "--all", "--Node", "--format=%N|%P|%a|%l|%T|%C|%G|%m|%f")
    rows = [line.split("|", 8) for line in listing.splitlines()]
    if odd := [row for row in rows if len(row) < 9 or not re.fullmatch(r"\d+(/\d+){3}", row[5])]:
        raise Unavailable(f"sinfo printed {'|'.join(odd[0])!r:.100}, which does not describe a node")
    reserved, within, reservation_partition = _reservations(given.get("reservation"))
    partitions = _partitions(given.get("partition") or reservation_partition, {row[1] for row in rows})
    excluded, least_mb = _excluded(given.get("exclude", "")), _megabytes(given.get("mem", "0"))
    is_allowed = cache(lambda features: meets(features.split(","), given["constraint"]))

    hosts = []
    for name, partition, availability, limit, state, cpus, gres, memory_mb, features in rows:
        if (partition := partition.removesuffix("*")) not in partitions:
            continue
        base, (allocated, _, _, total) = re.split(r"[^a-z_]", state)[0], map(int, cpus.split("/"))
        is_usable = (
            availability == "up"
            and base in _FREE_STATES + _BUSY_STATES
            and "*" not in state  # it does not respond
            and (name not in reserved if within is None else name in within)
            and name not in excluded
            and int(memory_mb.removesuffix("+")) >= least_mb
            and (not given.get("constraint") or is_allowed(features))
        )
        is_free = base in _FREE_STATES and not allocated and "-" not in state  # that marks one promised to a job
        hosts.append(Host(name, partition, total, count_of_gpus(gres), is_usable, is_free, minutes_of(limit)))
    return sorted(hosts, key=lambda host: partitions.index(host.partition))


def _partitions(asked: str | None, listed: set[str]) -> list[str]:
    """`listed` has a star after the default one."""
    names = asked.split(",") if asked else [each.removesuffix("*") for each in listed if each.endswith("*")]
    known = sorted(each.removesuffix("*") for each in listed)
    if not names or not set(names) <= set(known):
        fault = f"has no partition {min(set(names) - set(known))[:64]!r}" if names else "has no default partition"
        raise BadInput(f"Slurm {fault}; give sbatch a --partition of {', '.join(known[:12])}")
    return names


def _reservations(asked: str | None) -> tuple[set[str], set[str] | None, str | None]:
    """The nodes that are reserved now. Then the nodes of the reservations that are asked for, and their partition."""
    found = {}
    for line in _output("scontrol", "--oneliner", "show", "reservation").splitlines():
        # A comment comes last, and may imitate the fields before it.
        fields = dict(reversed(re.findall(r"(?:^| )(ReservationName|Nodes|PartitionName|State)=(\S*)", line)))
        if "ReservationName" in fields:
            found[fields["ReservationName"]] = {key: value for key, value in fields.items() if value != "(null)"}
    active = [fields.get("Nodes", "") for fields in found.values() if fields.get("State") == "ACTIVE"]
    reserved = {name for nodes in active for name in hostlist.expand(nodes)}
    if not asked:
        return reserved, None, None
    if unknown := [name for name in asked.split(",") if name not in found]:
        raise BadInput(f"Slurm shows no reservation {unknown[0][:64]!r}; see scontrol show reservation")
    own = [found[name] for name in asked.split(",")]
    within = {name for fields in own for name in hostlist.expand(fields.get("Nodes", ""))}
    return reserved, within or None, own[0].get("PartitionName")


def _excluded(hosts: str) -> set[str]:
    """sbatch takes a list with a slash in it for the path of a file."""
    if "/" in hosts:
        with open(hosts, errors="replace") as file:  # noqa: PTH123
            hosts = re.sub(r"#.*", "", file.read(hostlist.MAX_LIST_LENGTH))
    return set(hostlist.expand(hosts))


def _megabytes(text: str) -> float:
    if not (match := re.fullmatch(r"([0-9]{1,15})([kmgt]?)b?", text.lower())):
        raise BadInput(f"--mem={text[:64]} is not an amount of memory; write it like 64G")
    return int(match[1]) * _MEGABYTES[match[2]]


def minutes_of(limit: str) -> float:
    """Of a time as Slurm writes it: M, M:S, H:M:S, D-H, D-H:M or D-H:M:S. Anything else, and zero, is no limit."""
    if not (match := re.fullmatch(r"(?:([0-9]{1,9})-)?([0-9]{1,9}(?::[0-9]{1,9}){0,2})", limit)):
        return math.inf
    parts = [int(part) for part in match[2].split(":")]
    units = (60, 1, 1 / 60) if match[1] or len(parts) == 3 else (1, 1 / 60)
    return 1440 * int(match[1] or 0) + sum(part * unit for part, unit in zip(parts, units, strict=False)) or math.inf


def expected_start(command: Sequence[str]) -> str:
    """What Slurm expects of an sbatch command, as the end of a sentence. Nothing is queued."""
    done = slurm_says([command[0], "--test-only", *command[1:]])
    if match := re.search(r"\bto start at (.+?) using\b", done.stderr):
        return f"Slurm expects it to start at {match[1]}"
    return f"Slurm gives no start for it ({' '.join(done.stderr.split())[-200:] or 'and no reason'})"
