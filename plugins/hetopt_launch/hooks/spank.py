"""`hetopt-slurm`, which the SPANK plugin runs as the job's user. It is not meant to be run by hand.

    hetopt-slurm check|plan|settle|finish WORKSPACE KIND:NAME=VALUE...

`check` judges the options at submission, `plan` fills the workspace, and `finish` reports the run. For a step that
`hetopt run` has planned, `settle` only writes down the settings that root is to apply. The kinds are `site` (plugstack
arguments), `job` (the user's options), `step` (its tasks, CPUs and working folder, and how planning ended), `word` (the
program's command line) and `task` (how one ended).
"""

import gc
import os
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from hetopt.errors import BadInput, HetoptError, Infeasible
from hetopt.messages import warn
from hetopt_launch.failing import NodeFault, exit_status
from hetopt_launch.guards.program import check_program, check_script, shell_script, sole_torchrun
from hetopt_launch.hooks.metering_helper import MeteringHelper
from hetopt_launch.hooks.options import HookOptions
from hetopt_launch.hooks.step_plan import plan_step, said_once
from hetopt_launch.hooks.torchrun import task_variables, workers_per_task
from hetopt_launch.node.bindings_file import load_bindings
from hetopt_launch.slurm_env.step import Step
from hetopt_launch.workspace import Workspace

if TYPE_CHECKING:
    from hetopt_launch.node.metering import NodeMeters

# Time for the other nodes to fail by themselves, and for srun to show why.
_CANCEL_AFTER_S = 3
# Until this helper ends, Slurm holds the job's next step, and from 26.05 srun itself.
_REPORT_PATIENCE_S = 1.0
# A file in the workspace: the request was refused, and so on every node.
_REFUSED = "refused"


def main() -> None:
    # Every task waits for this process, so it skips both garbage collection and the interpreter's shutdown.
    gc.disable()
    helper = MeteringHelper.split_off() if sys.argv[1:2] == ["plan"] else None
    status = exit_status(lambda: _run(sys.argv[1:], helper))
    if helper:
        helper.end(status)
    os._exit(status)


def _run(words: list[str], helper: MeteringHelper | None = None) -> int:
    if len(words) < 2 or words[0] not in ("check", "plan", "settle", "finish"):
        raise BadInput("hetopt-slurm is run by the SPANK plugin; use srun --hetopt-app=NAME --hetopt-size=N")
    action, workspace = words[0], Workspace(Path(words[1]))
    given = _by_kind(words[2:])

    def options() -> HookOptions:
        return HookOptions(given["job"], given["site"], lambda name: f"--hetopt-{name}")

    if action == "check":
        options()
    elif (step := Step.current(int(given["step"].get("tasks", 0)))) is None:
        raise HetoptError("Slurm did not describe this job step; start it with srun")
    elif action == "plan":
        with said_once(step):
            try:
                _plan(step, options(), workspace, list(given["word"].values()), given["step"], helper)
            except (BadInput, Infeasible):
                (workspace.path / _REFUSED).touch()
                raise
    elif action == "settle":
        from hetopt_launch.hooks.step_node import request_settings_of_packed_launch
        from hetopt_launch.node.grant import Grant

        request_settings_of_packed_launch(step, options(), workspace, Grant.before_tasks(step.node, given["step"]))
    elif int(given["step"]["status"]):
        _end_other_nodes(step, workspace)
    elif options().reports:
        from hetopt_launch.hooks.background import wait_briefly_for

        import_module("hetopt.rpc.client")  # Now, so that a slow import does not pass for a slow daemon.
        if not wait_briefly_for(_reporter(step, options(), workspace, given), _REPORT_PATIENCE_S):
            warn(f"the report of run {step.key} from {step.node} is not yet answered, and goes on in the background")
    return 0


def _by_kind(words: Sequence[str]) -> dict[str, dict[str, str]]:
    given: dict[str, dict[str, str]] = defaultdict(dict)
    for word in words:
        kind, _, setting = word.partition(":")
        name, equals, value = setting.partition("=")
        given[kind][name] = value if equals else "yes"
    return given


def _plan(
    step: Step,
    options: HookOptions,
    workspace: Workspace,
    program: list[str],
    facts: dict[str, str],
    helper: MeteringHelper | None,
) -> None:
    component_tasks, folder = int(facts.get("tasks", 0)), facts.get("folder", "/")
    workers = None
    if not options.allows_nesting:
        # A component of a heterogeneous step cannot know how many workers the others start.
        if component_tasks == step.task_count and (line := sole_torchrun(program, folder)):
            workers = _count_workers(step, line, program, folder)
            step = replace(step, ranks_per_task=workers)
        else:
            _check_program(step, program, component_tasks, folder)
    plan = assignment, own_tasks, node = plan_step(step, options, reports=options.reports)
    workspace.save(assignment)
    session = None
    if node:
        from hetopt_launch.hooks.step_node import prepare_node
        from hetopt_launch.node.grant import Grant

        session = prepare_node(step, options, plan, workspace, Grant.before_tasks(step.node, facts))
    bound = {rank: binding.variables for rank, binding in session.bindings.items()} if session else {}
    tasks = (
        task_variables(workspace, task, workers)
        if workers
        else {**workspace.variables(assignment, task), **bound.get(task, {})}
        for task in (range(step.task_count) if own_tasks is None else own_tasks)
    )
    entries = (f"{name}={value}\0" for variables in tasks for name, value in variables.items())
    (workspace.path / "ranks").write_text("".join(entries))
    if not (session and helper):
        return
    session.start_meters()
    if (meters := session.meters) and (words := helper.wait_for_tasks(meanwhile=partial(_prepare_report, meters))):
        _reporter(step, options, workspace, _by_kind(words), meters)()


def _count_workers(step: Step, line: Sequence[str], program: list[str], folder: str) -> int:
    script = shell_script(program, folder)
    try:
        return workers_per_task(line, [*program, *script.split()], step.task_count)
    except BadInput as error:
        message = f"{error}, or add --hetopt-allow-nesting if the workers divide their task's share"
        if script:
            raise NodeFault(f"{step.node}: {message}") from None  # The other nodes may have another file at that path.
        raise BadInput(message) from None


def _check_program(step: Step, program: list[str], component_tasks: int, folder: str) -> None:
    remedy = "let srun start each process, or add --hetopt-allow-nesting if they divide it"
    try:
        check_program(program, remedy)
    except BadInput as error:
        if component_tasks == step.task_count:
            raise
        raise NodeFault(str(error)) from None  # The other components have programs of their own.
    try:
        doubt = check_script(program, remedy, folder)
    except BadInput as error:
        raise NodeFault(f"{step.node}: {error}") from None  # The other nodes may have another file at that path.
    if doubt and step.on_first_node:
        warn(doubt)


def _end_other_nodes(step: Step, workspace: Workspace) -> None:
    """If only this node failed, the other nodes' ranks would wait for its ranks until the time limit."""
    if len(step.task_counts) > 1 and not (workspace.path / _REFUSED).exists():
        time.sleep(_CANCEL_AFTER_S)
        step.cancel()


def _prepare_report(meters: "NodeMeters") -> None:
    """What can be done while the tasks run, so that srun does not wait for it afterwards."""
    gc.enable()
    import_module("hetopt_launch.closing_line")
    import_module("hetopt.rpc.wire.run_records")
    meters.ask_slurm()


def _reporter(
    step: Step,
    options: HookOptions,
    workspace: Workspace,
    given: dict[str, dict[str, str]],
    meters: "NodeMeters | None" = None,
) -> Callable[[], None]:
    """Read the workspace now, since it is soon removed. What is returned sends the report."""
    from hetopt_launch.reporting import Destination, outcome_of, report

    assignment, bindings = workspace.load(), load_bindings(workspace)
    if given["step"].get("applied") == "no":
        from hetopt_launch.node.binding import without_settings

        bindings = without_settings(bindings)
    step = replace(step, ranks_per_task=assignment.rank_count // step.task_count)
    outcomes = []
    for task, ending in given["task"].items():
        wait_status, started_us, wall_us = map(int, ending.split(","))
        if (note := workspace.path / f"task-{task}").exists():
            for rank in step.ranks_of(int(note.read_text())):
                outcomes.append(outcome_of(workspace, rank, wait_status != 0, started_us / 1e6, wall_us / 1e6))
    destination = Destination(
        options.workload()[0],
        step.key,
        options.client_options | {"retry": True},
        learn=options.learns,
        advises=meters is None,
    )
    return lambda: report(
        destination,
        assignment,
        step.node,
        outcomes,
        step,
        bindings=bindings,
        metered=meters.finish() if meters else None,
    )
