"""One node's part in planning a job step. Every node asks with the step's key, and so gets the same plan."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from hetopt.errors import BadInput, DeadlineExceeded, HetoptError, Infeasible, Unavailable
from hetopt.messages import warn
from hetopt.request import count_of
from hetopt_launch.assignment import Assignment, check_rank_count
from hetopt_launch.failing import AlreadySaid
from hetopt_launch.hooks.options import HookOptions
from hetopt_launch.placement import check_counts
from hetopt_launch.planning import plan_or_fall_back
from hetopt_launch.slurm_env.step import Step

if TYPE_CHECKING:
    from hetopt import Node

_ADVICE_WAIT_S = 0.5


@contextmanager
def said_once(step: Step) -> Iterator[None]:
    """Every node finds the same fault with a request, so only the first says it."""
    try:
        yield
    except (BadInput, Infeasible) as error:
        if step.on_first_node:
            raise
        raise AlreadySaid(error.exit_status) from None


class StepPlan(NamedTuple):
    assignment: Assignment
    """In rank order."""
    own_tasks: list[int] | None = None
    """The tasks that this node is taken to have, if that matters."""
    node: "Node | None" = None
    """This node, if the inventory gives it slots or a meter."""


def plan_step(step: Step, options: HookOptions, *, reports: bool = False) -> StepPlan:
    planner = _StepPlanner(step, options)
    if options.processors:
        check_rank_count(step.rank_count, count_of(options.processors))
    assignment = plan_or_fall_back(
        planner.ask, planner.fall_back, options.goal, tells_user=step.on_first_node, respell=options.respell
    )
    if reports and step.on_first_node and assignment.planned:
        planner.advise_on_learning()
    check_rank_count(step.rank_count, assignment.rank_count)
    if not assignment.devices:
        return StepPlan(assignment, step.layout()[step.node] if planner.node else None, planner.node)
    layout = step.layout()
    ranks = [rank for tasks in layout.values() for task in tasks for rank in step.ranks_of(task)]
    return StepPlan(assignment.placed(ranks), layout[step.node], planner.node)


class _StepPlanner:
    def __init__(self, step: Step, options: HookOptions) -> None:
        self._step, self._options = step, options
        self._app, self._size = options.workload()
        self.node: Node | None = None
        """What `StepPlan.node` is, once the daemon has answered."""

    def ask(self) -> Assignment:
        os.environ.setdefault("GRPC_VERBOSITY", "NONE")
        from hetopt import Client
        from hetopt_launch.hooks.daemon_call import ask_for_launch

        step, options = self._step, self._options
        try:
            self._client = client = Client(retry=True, **options.client_options)
        except BadInput as error:
            raise HetoptError(f"{step.node}: {error}") from None
        self._deadline = time.monotonic() + options.timeout_s
        try:
            launch = ask_for_launch(client, step, options, self._deadline)
        except DeadlineExceeded:
            raise Unavailable(f"the daemon at {client.server} did not answer within {options.timeout_s:g} s") from None
        except (BadInput, Infeasible) as error:
            error.args = (options.respell(str(error)),)
            raise
        if launch.counts:
            check_counts(step.rank_counts, launch.counts)
        if launch.node and launch.node.is_described:
            self.node = launch.node
        return Assignment(launch.plan).on_nodes(launch.counts)

    def advise_on_learning(self) -> None:
        """The answer to a step's report goes to slurmd's log, where no user looks. So ask beforehand."""
        timeout_s = min(max(self._deadline - time.monotonic(), 0), _ADVICE_WAIT_S)
        with suppress(HetoptError):  # Advice fails no launch.
            if advice := self._client.launch_advice(self._app, timeout_s=timeout_s):
                warn(advice)

    def fall_back(self, cause: Unavailable) -> Assignment:
        from hetopt_launch.hooks.agreement import all_nodes_fall_back

        step, options = self._step, self._options
        if not options.falls_back:
            remedy = f"ask its operator, or allow an even split with {options.spell('fallback')}=even"
            raise Unavailable(f"{step.node}: {cause}; {remedy}")
        shared = Path(options.shared_dir or os.environ.get("SLURM_SUBMIT_DIR", "/"))
        if len(step.task_counts) > 1 and not all_nodes_fall_back(step, shared, max(options.timeout_s, 5)):
            raise Unavailable(
                f"{step.node}: {cause}, and not all nodes agreed in {shared} on an even split; "
                "launch again, from a folder that every node can write to"
            )
        return Assignment.even(self._size, step.rank_count, options.processors)
