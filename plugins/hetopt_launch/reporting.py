"""Telling the daemon what one node's ranks did. Nothing here can fail a job.

A rank's kernel time comes only from its result file. Its wall time, which includes waiting for other ranks, goes in a
field of its own, which the daemon does not learn from unless the application's ranks are declared independent.
"""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from hetopt.errors import BadInput
from hetopt.messages import warn
from hetopt.result_file import KernelResult, read_result
from hetopt_launch.assignment import Assignment
from hetopt_launch.slurm_env.step import Step, job_has_whole_node
from hetopt_launch.workspace import Workspace

if TYPE_CHECKING:
    from hetopt.runs import NodeResult, RankResult
    from hetopt_launch.node.binding import Binding
    from hetopt_launch.node.metering import NodeEnergies


class Outcome(NamedTuple):
    rank: int
    failed: bool
    started_at: float
    wall_time_s: float
    time_s: float | None
    energy_j: float | None


@dataclass(frozen=True)
class Destination:
    """Where a launch's reports go. `client_options` are the keywords of `Client`."""

    app: str
    run_id: str
    client_options: Mapping[str, Any]
    client_variables: Mapping[str, str] = field(default_factory=dict)
    """The client's defaults where the launch began. Open MPI does not pass variables to other hosts."""
    learn: bool = False
    """The job tunes itself."""
    independent_ranks: bool = False
    folder: str = ""
    """If given, the reports go to files in it instead, for `hetopt run` to read when all ranks have ended."""
    advises: bool = True
    """False if the user was given the daemon's advice before the launch."""

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Destination:
        """A user's `hetopt run` may be of another release than the site's plugin, and have other fields."""
        return cls(**{each.name: document[each.name] for each in fields(cls) if each.name in document})


def client_variables() -> dict[str, str]:
    names = ("HETOPT_SERVER", "HETOPT_TOKEN_FILE", "HETOPT_MUNGE", "HETOPT_MUNGE_SOCKET", "HETOPT_CA_FILE")
    return {name: os.environ[name] for name in names if name in os.environ}


def outcome_of(workspace: Workspace, rank: int, failed: bool, started_at: float, wall_time_s: float) -> Outcome:
    try:
        kernel = read_result(workspace.result_file(rank))
    except (BadInput, OSError) as error:
        warn(f"rank {rank} is reported without its kernel's time: {error}")
        kernel = KernelResult()
    return Outcome(rank, failed, started_at, wall_time_s, kernel.time_s, kernel.energy_j)


def report(
    destination: Destination,
    assignment: Assignment,
    node: str,
    outcomes: Sequence[Outcome],
    step: Step | None = None,
    *,
    bindings: Mapping[int, Binding] | None = None,
    metered: NodeEnergies | None = None,
) -> None:
    """An even split has no plan to compare with, so it is not reported."""
    if not (outcomes and assignment.planned):
        return
    try:
        has_settings = all(binding.has_setting for binding in (bindings or {}).values())
        metered = metered if has_settings else None
        ranks = tuple(_rank_result(each, assignment, node, bindings or {}, metered, has_settings) for each in outcomes)
        window = _node_result(node, outcomes, metered, has_settings)
        if destination.folder:
            part = {"ranks": [vars(rank) for rank in ranks], "node": vars(window), "note": metered and metered.note}
            draft = Path(destination.folder, f"{ranks[0].rank}.draft")
            draft.write_text(json.dumps(part))
            draft.replace(draft.with_suffix(".json"))
        else:
            _send(destination, assignment, ranks, window, step, metered)
    except Exception as error:  # The job's status is the program's, whatever goes wrong here.
        warn(f"run {destination.run_id} was not reported from {node}: {error}")


def _rank_result(
    outcome: Outcome,
    assignment: Assignment,
    node: str,
    bindings: Mapping[int, Binding],
    metered: NodeEnergies | None,
    has_settings: bool,
) -> RankResult:
    """A rank that ran without the plan's settings measured something else than was planned, so it tells no figure."""
    from hetopt.runs import RankResult

    plan, rank = assignment.plan, outcome.rank
    energy_j = metered.energies_j.get(rank) if metered and outcome.energy_j is None else outcome.energy_j
    slot = bindings[rank].number if rank in bindings else None
    return RankResult(
        rank=rank,
        processor=plan.processors[rank],
        share=plan.shares[rank],
        setting=plan.settings[rank],
        time_s=outcome.time_s if has_settings else None,
        energy_j=energy_j if has_settings else None,
        wall_time_s=outcome.wall_time_s if has_settings else None,
        failed=outcome.failed,
        node=node,
        slot=assignment.slot(rank, node) if slot is None else slot,
    )


def _node_result(
    node: str, outcomes: Sequence[Outcome], metered: NodeEnergies | None, has_settings: bool
) -> NodeResult:
    """Only an exclusive node's energy is looked up or learned from."""
    from hetopt.runs import NodeResult

    start = min(outcome.started_at for outcome in outcomes)
    if metered and metered.energy_j and metered.duration_s and metered.static_power_w is not None:
        reading = {"energy_j": metered.energy_j, "static_power_w": metered.static_power_w}
        return NodeResult(name=node, started_at=start, duration_s=metered.duration_s, exclusive=True, **reading)
    duration_s = max(outcome.started_at - start + outcome.wall_time_s for outcome in outcomes)
    exclusive = metered.is_exclusive_job if metered else has_settings and job_has_whole_node(node)
    return NodeResult(name=node, started_at=start, duration_s=duration_s, exclusive=exclusive)


def _send(
    destination: Destination,
    assignment: Assignment,
    ranks: tuple[RankResult, ...],
    window: NodeResult,
    step: Step | None,
    metered: NodeEnergies | None,
) -> None:
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    os.environ.update(destination.client_variables)
    from hetopt import Client
    from hetopt.accounting.promises import promise_of
    from hetopt.runs import Run

    plan = assignment.plan
    run = Run(
        app=destination.app,
        run_id=destination.run_id,
        ranks=ranks,
        rank_count=assignment.rank_count,
        nodes=(window,),
        revision=plan.revision,
        learn=destination.learn,
        independent_ranks=destination.independent_ranks,
        # The accounting of a heterogeneous job has a record per component, and none for the whole step.
        slurm_step=step.name if step and not step.component_jobs else "",
        **promise_of(plan),
    )
    with Client(**destination.client_options) as client:
        # The next launch of a job that tunes itself may follow at once, and should know of this one.
        record = client.report(run, wait=destination.learn)
        # Every node gets much the same advice, so only that of the first busy rank says it.
        first_busy = next((rank for rank, share in enumerate(plan.shares) if share), 0)
        if record.advice and destination.advises and any(each.rank == first_busy for each in ranks):
            warn(record.advice)
        if metered and record.completes_run and not any(each.failed for each in ranks):
            from hetopt_launch.closing_line import close_reported_run

            close_reported_run(client, run, record, plan, metered.note)
