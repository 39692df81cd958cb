"""Filling in a run's energy afterwards, from Prometheus or from Slurm's accounting."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from hetopt.accounting.readings import covers_all_ranks, why_unusable
from hetopt.errors import HetoptError
from hetopt.host import hostlist
from hetopt.meters import NotYet
from hetopt.meters.slurm import accounted_energy
from hetopt.runs import NodeResult, Run
from hetoptd.server.config.learning import LearningConfig

# After this many the other nodes are probably no further, and a server that is down would cost a timeout for each.
_MAX_MISSES = 3


@dataclass
class EnergyLookup:
    nodes: list[NodeResult] = field(default_factory=list)
    all_nodes_j: float | None = None
    problem: str | None = None
    """The first reason for which some energy is still missing."""
    worth_retrying: bool = False


def can_look_up(run: Run, config: LearningConfig) -> bool:
    if config.prometheus is not None:
        return bool(_missing(run))
    return config.slurm_accounting and bool(run.slurm_step and _missing(run)) and covers_all_ranks(run)


def look_up(run: Run, config: LearningConfig, stopping: Callable[[], bool]) -> EnergyLookup:
    if not can_look_up(run, config):
        return EnergyLookup()
    if config.prometheus is None:
        return _from_slurm(run)
    found, meter, misses = EnergyLookup(), config.prometheus.meter(), 0
    for node in _missing(run):
        start_s = node.started_at or 0.0
        try:
            energy = meter.for_node(node.name).energy_between(start_s, start_s + node.duration_s)
            found.nodes.append(replace(node, energy_j=energy.energy_j))
        except NotYet as error:
            found.problem, found.worth_retrying = found.problem or str(error), True
            if (misses := misses + 1) == _MAX_MISSES:
                break
        except HetoptError as error:
            found.problem = found.problem or str(error)
        if stopping():
            return replace(found, worth_retrying=True)
    return found


def _from_slurm(run: Run) -> EnergyLookup:
    job, _, step = run.slurm_step.partition(".")
    spans = [(node.started_at, node.started_at + node.duration_s) for node in run.nodes if node.started_at is not None]
    during = min(start_s for start_s, _ in spans), max(end_s for _, end_s in spans)
    try:
        accounted = accounted_energy(job, step, during=during)
    except HetoptError as error:
        return EnergyLookup(problem=str(error), worth_retrying=isinstance(error, NotYet))
    if accounted.shared_with:
        return EnergyLookup(problem=f"Slurm ran {accounted.shared_with[0]} on the same nodes meanwhile")
    if set(hostlist.expand(accounted.nodes)) != {node.name for node in run.nodes}:
        return EnergyLookup(problem=f"Slurm's energy of {run.slurm_step} is for other nodes than the run's")
    return EnergyLookup(all_nodes_j=accounted.energy.energy_j)


def _missing(run: Run) -> list[NodeResult]:
    return [
        node
        for node in run.nodes
        if node.name and node.started_at is not None and not node.energy_j and why_unusable(node) is None
    ]
