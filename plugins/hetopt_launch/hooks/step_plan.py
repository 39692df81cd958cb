"""One node's part in planning a job step. Every node asks with the step's key, and so gets the same plan."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from hetopt.cautions import cautions
from hetopt.errors import BadInput, DeadlineExceeded, HetoptError, Infeasible, Unavailable
from hetopt_launch.assignment import Assignment, check_rank_count, count_of
from hetopt_launch.hooks.options import HookOptions
from hetopt_launch.messages import AlreadySaid, say, warn
from hetopt_launch.placement import check_counts
from hetopt_launch.slurm_env.step import Step

if TYPE_CHECKING:
    from hetopt import Client, Node
    from hetopt_launch.closing_line import Budgets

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
    _, size = options.workload()
    if options.processors:
        check_rank_count(step.rank_count, count_of(options.processors))
    try:
        assignment, by_node, node = _ask(step, options, reports=reports)
    except Unavailable as error:
        _agree_to_fall_back(step, options, str(error))
        return StepPlan(Assignment.even(size, step.rank_count, options.processors))
    check_rank_count(step.rank_count, assignment.rank_count)
    if not by_node:
        return StepPlan(assignment, step.layout()[step.node] if node else None, node)
    layout = step.layout()
    ranks = [rank for tasks in layout.values() for task in tasks for rank in step.ranks_of(task)]
    return StepPlan(assignment.placed(ranks), layout[step.node], node)


def _ask(step: Step, options: HookOptions, *, reports: bool) -> "tuple[Assignment, bool, Node | None]":
    """The plan, whether its processors are the inventory's, node by node, and what `StepPlan.node` is."""
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    from hetopt import Client
    from hetopt_launch.hooks.daemon_call import ask_for_launch

    try:
        client = Client(retry=True, **options.client_options)
    except BadInput as error:
        raise HetoptError(f"{step.node}: {error}") from None
    deadline = time.monotonic() + options.timeout_s
    try:
        launch = ask_for_launch(client, step, options, deadline)
    except DeadlineExceeded:
        raise Unavailable(f"the daemon at {client.server} did not answer within {options.timeout_s:g} s") from None
    except (BadInput, Infeasible) as error:
        error.args = (options.respell(str(error)),)
        raise
    plan, counts, node = launch.plan, launch.counts, launch.node
    if counts:
        check_counts(step.rank_counts, counts)
    if step.on_first_node:
        if plan.learning:
            say(plan.learning)
        for line in cautions(plan, options.goal.objective):
            warn(options.respell(line))
        if reports:
            _advise_on_learning(client, options.workload()[0], deadline)
    own = node if node and (node.slots or node.meter is not None) else None
    return Assignment(plan.to_json()).on_nodes(counts), bool(counts), own


def step_budgets(step: Step, options: HookOptions, assignment: Assignment, client: "Client") -> "Budgets":
    """For the line that ends a metered step."""
    from hetopt_launch.closing_line import budgets_of

    nodes = list(step.task_counts) if assignment.node(0) else None
    plan_for = partial(client.plan, *options.workload(), processors=options.processors, nodes=nodes, **options.keywords)
    return budgets_of(options.goal, assignment.document, None if options.learns else plan_for)


def _advise_on_learning(client: "Client", app: str, deadline: float) -> None:
    """The answer to a step's report goes to slurmd's log, where no user looks. So ask beforehand."""
    with suppress(HetoptError):  # Advice fails no launch.
        if advice := client.launch_advice(app, timeout_s=min(max(deadline - time.monotonic(), 0), _ADVICE_WAIT_S)):
            warn(advice)


def _agree_to_fall_back(step: Step, options: HookOptions, cause: str) -> None:
    from hetopt_launch.hooks.agreement import all_nodes_fall_back

    if not options.falls_back:
        remedy = f"ask its operator, or allow an even split with {options.spell('fallback')}=even"
        raise Unavailable(f"{step.node}: {cause}; {remedy}")
    shared = Path(options.shared_dir or os.environ.get("SLURM_SUBMIT_DIR", "/"))
    if len(step.task_counts) > 1 and not all_nodes_fall_back(step, shared, max(options.timeout_s, 5)):
        raise Unavailable(
            f"{step.node}: {cause}, and not all nodes agreed in {shared} on an even split; "
            "launch again, from a folder that every node can write to"
        )
    if step.on_first_node:
        warn(f"{cause}; running on an even split, which may miss the budget")
