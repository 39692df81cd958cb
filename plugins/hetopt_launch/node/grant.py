"""The CPUs and GPUs of this node that a launch may use: what Slurm granted, or outside Slurm, what is not hidden."""

import os
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from hetopt.errors import BadInput, HetoptError
from hetopt.host.cpus import parse_cpus, usable_cpus
from hetopt.host.gpus import count_of_gpus, gpus_from_slurm, granted_gpus
from hetopt.host.hostlist import expand
from hetopt_launch.slurm_env.allocation import allocated_nodes
from hetopt_launch.slurm_env.step import job_has_whole_node, slurm_output
from hetopt_launch.slurm_env.tasks import slurm_task_environment

# With one of these about GPUs, Slurm divides the step's GPUs among its tasks itself.
_PER_TASK = ("SLURMD_TRES_BIND", "SLURM_TRES_BIND", "SLURM_TRES_PER_TASK", "SLURM_HETOPT_TRES_BIND")
# And with any of these.
_GPUS_PER_TASK = ("SLURM_GPUS_PER_TASK", "SLURM_GPU_BIND", "SLURM_NTASKS_PER_TRES")


class Grant:
    """Each part is worked out when it is first needed, since some take a call to Slurm's controller."""

    def __init__(self, node: str, env: Mapping[str, str] | None = None) -> None:
        """`env` is what Slurm set on this node. MPICH overwrites a rank's variables with the first node's."""
        self._env = env if env is not None else slurm_task_environment() or os.environ
        self.node = node
        self._slurms_name = self._env.get("SLURMD_NODENAME", node)
        self._job = self._env.get("SLURM_JOB_ID", "")
        if "SLURMD_NODENAME" not in self._env and node not in expand(allocated_nodes() or node):
            self._job = ""  # salloc's shell, on a host that is no part of its job
        self._cores = ""
        self._gpus: dict[str, dict[int, str] | None] = {}

    @classmethod
    def before_tasks(cls, node: str, facts: Mapping[str, str]) -> "Grant":
        """In the SPANK plugin's helper, whose variables about CPUs are still those of the script that ran srun."""
        env = {name: value for name, value in os.environ.items() if not name.startswith("SLURM_CPU_BIND")}
        grant = cls(node, env | {"SLURM_CPUS_ON_NODE": facts.get("cpus", "")})
        grant._cores = facts.get("cores", "")
        return grant

    @cached_property
    def cpus(self) -> set[int]:
        usable = usable_cpus()
        count = self._env.get("SLURM_CPUS_ON_NODE", "")
        if not self._job or (count.isdecimal() and int(count) >= len(usable)):
            return usable
        if self._env.get("SLURM_CPU_BIND_TYPE") == "mask_cpu:":
            with suppress(KeyError, ValueError):
                masks = [int(mask, 16) for mask in self._env["SLURM_CPU_BIND_LIST"].split(",")]
                return {cpu for cpu in usable if any(mask >> cpu & 1 for mask in masks)}
        cores = cores_in_slurms_order()
        numbers = parse_cpus(self._cores) if self._cores else []
        own = [cpu for number in numbers for cpu in cores[number % len(cores)]]
        # If the count differs, Slurm is configured with other cores than the hardware's, or leaves threads out.
        if str(len(own)) != count:
            order = [cpu for core in cores for cpu in core]
            own = [order[number % len(order)] for number in held_by(self._job, self._slurms_name).cpus]
        return usable.intersection(own)

    @cached_property
    def slurm_binds_gpus(self) -> bool:
        values = [value for name in _PER_TASK if "gpu" in (value := self._env.get(name, ""))]
        values += [self._env[name] for name in _GPUS_PER_TASK if name in self._env]
        return bool(self._job) and any("none" not in value for value in values)

    def gpus(self, maker: str) -> dict[int, str] | None:
        """As `granted_gpus`. Where Slurm manages GPUs, a job that asked for none has none."""
        if maker not in self._gpus:
            listed = granted_gpus(maker, self._env)
            if self._job and not gpus_from_slurm(self._env) and gpus_in_slurm(self._slurms_name) != 0:
                # salloc's shell is told nothing of its job's GPUs.
                held = () if self._env.get("SLURMD_NODENAME") else held_by(self._job, self._slurms_name).gpus
                listed = {number: str(number) for number in held}
            self._gpus[maker] = listed
        return self._gpus[maker]

    @cached_property
    def is_exclusive_job(self) -> bool:
        return bool(self._job) and job_has_whole_node(self._slurms_name)

    @property
    def is_whole_node(self) -> bool:
        """Outside Slurm, whoever meters or sets a host answers for what else runs there."""
        return not self._job or self.is_exclusive_job


class Held(NamedTuple):
    """In Slurm's own numbers."""

    cpus: Collection[int]
    gpus: Collection[int]


def held_by(job: str, node: str) -> Held:
    """Ask the controller, which a job's variables cannot mislead.

    A job's name or comment can hold line ends, and so imitate the line that is looked for. But it cannot remove the
    real one, so a second is refused.
    """
    listing = slurm_output("scontrol", "--details", "show", "job", job)
    lines = re.findall(r"^ +Nodes=(\S+) CPU_IDs=([0-9,-]+) Mem=[0-9]+ GRES=(\S*)$", listing, re.MULTILINE)
    try:
        [(cpus, gres)] = [(cpus, gres) for nodes, cpus, gres in lines if node in expand(nodes)]
        indices = re.findall(r"(?:^|,)gpu(?::[^,(]*)?\(IDX:([0-9,-]+)\)", gres)
        return Held(parse_cpus(cpus), parse_cpus(",".join(indices)) if indices else ())
    except (ValueError, BadInput):
        raise HetoptError(f"scontrol --details show job {job} does not tell plainly what it has on {node}") from None


def gpus_in_slurm(node: str) -> int | None:
    """How many GPUs Slurm manages on the node; None if it does not answer."""
    listing = slurm_output("sinfo", "--noheader", "--all", "--Node", f"--nodes={node}", "--format=%G")
    return count_of_gpus(listing.split()[0]) if listing.split() else None


def cores_in_slurms_order(folder: Path = Path("/sys/devices/system/cpu")) -> list[list[int]]:
    """Each core's CPUs. Slurm counts as hwloc does: by package, last cache and core, each by its first CPU."""

    def first_in(path: Path, otherwise: int) -> int:
        try:
            return parse_cpus(path.read_text())[0]
        except (OSError, BadInput):
            return otherwise

    cores: dict[tuple[int, int, int], list[int]] = {}
    for cpu in parse_cpus((folder / "online").read_text()):
        own = folder / f"cpu{cpu}"
        package, cache = (
            first_in(own / "topology/core_siblings_list", 0),
            first_in(own / "cache/index3/shared_cpu_list", 0),
        )
        cores.setdefault((package, cache, first_in(own / "topology/thread_siblings_list", cpu)), []).append(cpu)
    return [cpus for _, cpus in sorted(cores.items())]
