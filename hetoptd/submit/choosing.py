"""Which of Slurm's nodes a job should take."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from hetopt.errors import BadInput, Infeasible
from hetopt.goal import Goal
from hetopt.host import hostlist
from hetopt.records import Node
from hetopt.request import count_of
from hetopt.results import Plan
from hetoptd.submit.cluster import Host
from hetoptd.submit.job import absolute_goal, is_relative
from hetoptd.submit.workload import Workload

HOW_TO_SPAN = "start the program with srun ${SLURM_HET_SIZE:+--het-group=0-$((SLURM_HET_SIZE - 1))}"


class NodeShape(NamedTuple):
    """What all nodes of one component of a job have in common."""

    partition: str
    tasks: int
    gpus: int


class Candidate(NamedTuple):
    """A node as the inventory and as Slurm describe it. A job takes it whole, with a task for each processor."""

    node: Node
    host: Host

    @property
    def shape(self) -> NodeShape:
        needs_gpus = self.node.gpu_count or not self.node.slots
        return NodeShape(self.host.partition, count_of(self.node.processors), self.host.gpus if needs_gpus else 0)


@dataclass(frozen=True)
class Choice:
    plan: Plan
    goal: Goal
    """With any relative budget worked out."""
    chosen: list[Candidate]
    pool: list[Candidate]
    """Those that it was chosen from."""
    shortage: str = ""
    """If those are not only the free ones: why the free ones will not do."""
    advice: str = ""


def candidates_of(workload: Workload, hosts: Sequence[Host], given: Mapping[str, str]) -> list[Candidate]:
    """The usable nodes for whose processors there are profiles. The free ones come first, and so win ties."""
    nodes, found = {node.name: node for node in workload.inventory}, {}
    cpus_per_task = int(text) if (text := given.get("cpus-per-task", "")).isdecimal() and len(text) < 9 else 1
    if not (usable := [host for host in hosts if host.is_usable]):
        raise Infeasible("no node that is in service fits the job's partition, reservation, constraint and memory")
    for host in usable:
        if (node := nodes.get(host.name)) is not None and host.name not in found:
            is_profiled = all(name in workload.processors for name, _ in node.processors)
            if is_profiled and count_of(node.processors) * cpus_per_task <= host.cpus:
                found[host.name] = Candidate(node, host)
    if not found:
        names = hostlist.compress(dict.fromkeys(host.name for host in usable))
        raise BadInput(
            f"none of the nodes {names[:200]} is in the inventory with a profile for each of its processors, and with"
            " CPUs for a task on each; add to the inventory or the profiles, or choose another partition"
        )
    return sorted(found.values(), key=lambda each: not each.host.is_free)


def choose(workload: Workload, candidates: list[Candidate], *, may_mix: bool) -> Choice:
    """Among the free nodes if they can meet the goal, and else among all. Unless `may_mix`, they have one shape."""
    free = [each for each in candidates if each.host.is_free]
    shortage = "no node is free"
    if free:
        try:
            return best_among(workload, free, workload.goal, may_mix=may_mix)
        except Infeasible as error:
            if len(free) == len(candidates):
                raise
            shortage = f"the free nodes will not do: {error}"
    try:
        choice = best_among(workload, candidates, workload.goal, may_mix=may_mix)
    except Infeasible as error:
        error.args = (f"even with the busy nodes, {error}",)
        raise
    return replace(choice, shortage=shortage)


def best_among(workload: Workload, pool: list[Candidate], goal: Goal, *, may_mix: bool) -> Choice:
    """Unless `may_mix`, the best of what each shape of node can do by itself."""
    mixed = _choice(workload, pool, goal)
    if may_mix or len({each.shape for each in mixed.chosen}) == 1:
        return mixed
    by_shape = defaultdict(list)
    for each in pool:
        by_shape[each.shape].append(each)
    choices = _choices(workload, list(by_shape.values()), goal)
    if is_relative(goal) and choices:  # it is relative to the best of all shapes
        time_s = min(filter(None, (each.goal.max_time_s for each in choices)), default=None)
        energy_j = min(filter(None, (each.goal.max_energy_j for each in choices)), default=None)
        tightest = Goal(minimize=goal.objective, max_time_s=time_s, max_energy_j=energy_j)
        choices = _choices(workload, list(by_shape.values()), tightest)
    unlike = f"unlike nodes together would take {costs_text(mixed.plan)}"
    if not choices:
        raise Infeasible(f"no nodes of one kind meet the request, but {unlike}; to allow that, {HOW_TO_SPAN}")
    best = min(choices, key=lambda each: _score(each.plan, goal.objective))
    is_worse = _score(best.plan, goal.objective) > _score(mixed.plan, goal.objective) or is_relative(goal)
    return replace(best, pool=pool, advice=f"{unlike}; to allow that, {HOW_TO_SPAN}" * is_worse)


def costs_text(plan: Plan) -> str:
    return f"{plan.time_s:.6g} s" + ("" if plan.total_energy_j is None else f" and {plan.total_energy_j:.6g} J")


def _choice(workload: Workload, pool: list[Candidate], goal: Goal) -> Choice:
    plan_for = partial(workload.plan, [each.node for each in pool])
    plan = plan_for(goal)
    taken = set(plan.nodes or ())
    chosen = [each for each in pool if each.node.name in taken]
    plan = replace(plan, nodes=tuple(node.name for node in workload.inventory if node.name in taken))
    return Choice(plan, absolute_goal(goal, plan, plan_for), chosen, pool)


def _choices(workload: Workload, pools: list[list[Candidate]], goal: Goal) -> list[Choice]:
    """From each pool that can meet the goal."""
    choices = []
    for pool in pools:
        try:
            choices.append(_choice(workload, pool, goal))
        except Infeasible:
            continue
    return choices


def _score(plan: Plan, objective: str) -> tuple[float, float]:
    """What is minimised, and what breaks a tie."""
    time_s, energy_j = plan.time_s, math.inf if plan.total_energy_j is None else plan.total_energy_j
    return {"time": (time_s, energy_j), "energy": (energy_j, time_s), "edp": (time_s * energy_j, time_s)}[objective]
