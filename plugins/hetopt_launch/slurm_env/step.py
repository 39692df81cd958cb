"""A Slurm job step, as its variables and Slurm's own commands describe it."""

import os
import re
import time
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import accumulate

from hetopt.errors import HetoptError
from hetopt.host.hostlist import expand

# The batch script, the extern step and salloc's shell have ids above this one.
_LAST_ORDINARY_STEP = 0xFFFFFFF0
_COMMAND_TIMEOUT_S = 8
# A random word. The plugin draws it in srun, and TaskProlog before a batch script.
LAUNCH_VARIABLE = "SLURM_HETOPT_LAUNCH"


@dataclass(frozen=True)
class Step:
    """In a heterogeneous job, every component sees the leader's ids and the nodes of all."""

    job_id: str
    step_id: str
    key: str
    """The same on every node of this step, and on no other."""
    task_counts: Mapping[str, int]
    node: str
    component_jobs: tuple[str, ...]
    """Empty unless the job is heterogeneous."""
    in_blocks: bool
    """The ranks are known to follow the node list, node by node."""
    ranks_per_task: int = 1
    """More if each task is a torchrun, whose workers are the ranks."""
    host_list: str = ""
    """The nodes of `task_counts` as Slurm writes them, with ranges."""

    @classmethod
    def current(cls, component_tasks: int | None = None) -> "Step | None":
        """None outside a step that srun started. Only a SPANK plugin can tell how many tasks this component has."""
        env = os.environ
        step_id = env.get("SLURM_STEP_ID", "")
        if not (is_ordinary_step(step_id) and "SLURM_STEP_TASKS_PER_NODE" in env):
            return None
        job_id, nodes = env["SLURM_JOB_ID"], env["SLURM_STEP_NODELIST"]
        names, counts = expand(nodes), parse_task_counts(env["SLURM_STEP_TASKS_PER_NODE"])
        if not len(counts) == len(names) == len(set(names)):
            raise HetoptError(f"the components of step {job_id}.{step_id} share a node; give each its own nodes")
        jobs = component_jobs()
        key = _key(job_id, step_id, heterogeneous=bool(jobs), on_one_node=len(names) == 1)
        # The components of a heterogeneous step say "block" too, but do not come in the order of the node list.
        blocks = component_tasks == sum(counts) and env.get("SLURM_DISTRIBUTION", "block").startswith("block")
        tasks = dict(zip(names, counts, strict=True))
        return cls(
            job_id, step_id, key, tasks, env["SLURMD_NODENAME"], jobs, blocks or len(names) == 1, host_list=nodes
        )

    @property
    def name(self) -> str:
        return f"{self.job_id}.{self.step_id}"

    @property
    def first_release_key(self) -> str:
        """What the hooks of the first release take for the key: ours without its checksum."""
        return self.key.rpartition(".")[0]

    @property
    def task_count(self) -> int:
        return sum(self.task_counts.values())

    @property
    def rank_count(self) -> int:
        return self.task_count * self.ranks_per_task

    @property
    def rank_counts(self) -> dict[str, int]:
        return {node: count * self.ranks_per_task for node, count in self.task_counts.items()}

    def ranks_of(self, task: int) -> range:
        return range(task * self.ranks_per_task, (task + 1) * self.ranks_per_task)

    @property
    def on_first_node(self) -> bool:
        return self.node == next(iter(self.task_counts))

    def layout(self) -> dict[str, list[int]]:
        """Each node's tasks. Only the controller knows them unless they come in blocks."""
        if self.in_blocks:
            starts = accumulate(self.task_counts.values(), initial=0)
            spans = zip(self.task_counts.items(), starts, strict=False)
            return {node: list(range(start, start + count)) for (node, count), start in spans}
        jobs = self.component_jobs or (self.job_id,)
        # A busy controller may fail to answer once.
        for pause_s in (0, 0.2, 1):
            time.sleep(pause_s)
            listing = "".join(slurm_output("sattach", "--layout", f"{job}.{self.step_id}") for job in jobs)
            layout = parse_layout(listing, self.task_counts)
            if {node: len(ranks) for node, ranks in layout.items()} == self.task_counts:
                return layout
        raise HetoptError(
            f"{self.node}: sattach --layout {self.name} did not tell where the ranks are; "
            "put Slurm's commands on PATH, or list the processors in rank order"
        )

    def check_own_ranks(self, expected: list[int] | None) -> None:
        """Hold a layout against this node's own ranks, which Slurm tells only to its tasks."""
        if expected is not None and expected != sorted(map(int, os.environ["SLURM_GTIDS"].split(","))):
            raise HetoptError(f"{self.node}: the ranks are not where Slurm said; list the processors in rank order")

    def cancel(self) -> None:
        """Through the controller, which ends all components of a step with its leader.

        With --signal, scancel would tell the nodes itself, and be killed by this one before it had told the others.
        """
        slurm_output("scancel", *(f"{job}.{self.step_id}" for job in self.component_jobs or (self.job_id,)))


def is_ordinary_step(step_id: str) -> bool:
    return step_id.isdecimal() and int(step_id) <= _LAST_ORDINARY_STEP


def component_jobs() -> tuple[str, ...]:
    """The job of each component, if this job is heterogeneous. One that it submits inherits these variables."""
    groups = (re.fullmatch(r"SLURM_JOB_ID_(?:HET|PACK)_GROUP_\d+", name) for name in os.environ)
    jobs = tuple(sorted({os.environ[match[0]] for match in groups if match}, key=int))
    return jobs if os.environ.get("SLURM_JOB_ID") in jobs else ()


def _key(job_id: str, step_id: str, *, heterogeneous: bool, on_one_node: bool) -> str:
    """Ids alone repeat: they restart with a new slurmctld state, and the count of restarts is inherited by sbatch.

    So the key ends with a checksum of whatever else tells launches apart and is sure to be the same on all nodes.
    """
    marks = [LAUNCH_VARIABLE]
    if not heterogeneous:
        marks += ["SLURM_JOB_SLUID", "SLURM_JOB_START_TIME"]
    if on_one_node:
        marks.append("SLURM_SRUN_COMM_PORT")  # Each component of a step has its own.
    checksum = zlib.crc32(os.fsencode(" ".join(os.environ.get(name, "") for name in marks)))
    cluster = re.sub(r"[^\w.-]", "_", os.environ.get("SLURM_CLUSTER_NAME", "slurm"))
    restarts = os.environ.get("SLURM_RESTART_COUNT", "0")
    return f"{cluster}.{job_id}.{step_id}{'' if restarts == '0' else f'.restart{restarts}'}.{checksum:08x}"


def parse_task_counts(text: str) -> list[int]:
    """`2(x3),1` is 2, 2, 2, 1."""
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", text)
    return [int(count) for count, repeats in runs for _ in range(int(repeats or 1))]


def parse_layout(listing: str, nodes: Iterable[str]) -> dict[str, list[int]]:
    """Read `sattach --layout`. Each component counts its tasks from 0, and its ranks follow the previous one's."""
    layout: dict[str, list[int]] = {node: [] for node in nodes}
    first, seen = 0, set[int]()
    for node, tasks in re.findall(r"Node \d+ \((\S+)\), \d+ task\(s\):([ \d]*)", listing):
        ids = sorted(map(int, tasks.split()))
        if seen.intersection(ids):
            first, seen = first + len(seen), set()
        seen.update(ids)
        layout.setdefault(node, []).extend(first + task for task in ids)
    return layout


def job_has_whole_node(node: str) -> bool:
    """Whether Slurm keeps other jobs off this node, as it does under --exclusive."""
    if not (job := os.environ.get("SLURM_JOB_ID")):
        return False
    squeue = ("squeue", "--noheader", "--states=all", f"--jobs={job}", f"--nodelist={node}")
    # From 26.05 this field tells, and %h says NO of shared jobs too. Before that it is unknown, and its line is blank.
    exclusive = slurm_output(*squeue, "--Format=Exclusive")
    if exclusive.isspace():
        return set(slurm_output(*squeue, "--format=%h").split()) == {"NO"}
    return set(exclusive.split()) == {"NODE"}


def slurm_output(*words: str) -> str:
    """What one of Slurm's commands prints; nothing if it is missing, fails or hangs."""
    import subprocess

    # Users' defaults, such as SQUEUE_PARTITION, would change the answer.
    env = {name: value for name, value in os.environ.items() if name.startswith(("SLURM_", "LD_LIBRARY_PATH"))}
    env["PATH"] = f"{os.environ.get('PATH', os.defpath)}:/usr/local/bin:{os.defpath}"
    try:
        done = subprocess.run(
            words, env=env, stdin=subprocess.DEVNULL, capture_output=True, timeout=_COMMAND_TIMEOUT_S, check=True
        )
    except (OSError, subprocess.SubprocessError):
        return ""
    return done.stdout.decode(errors="replace")
