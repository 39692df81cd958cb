"""`hetopt-task-prolog`: what the SPANK plugin does, from `HETOPT_*` variables, for sites that allow no plugin.

Slurm runs it before each task, as the user, and takes the `export` lines that it prints. As the TaskEpilog, with
`--epilog`, it removes the launch's files. Slurm tells an epilog no exit status, so it reports no run.
"""

import io
import os
import sys
from contextlib import redirect_stderr

from hetopt.errors import BadInput
from hetopt_launch.assignment import Assignment
from hetopt_launch.failing import exit_status
from hetopt_launch.hooks.options import JOB_OPTIONS, SITE_OPTIONS, HookOptions
from hetopt_launch.hooks.step_plan import plan_step, said_once
from hetopt_launch.node.bindings_file import load_bindings
from hetopt_launch.slurm_env.step import LAUNCH_VARIABLE, Step
from hetopt_launch.slurm_env.tasks import batch_script
from hetopt_launch.workspace import SharedWorkspace

# Marks the tasks that have a share, with the job and the workload that it is a share of.
_SHARED_VARIABLE = "HETOPT_SHARE_OF"


def main() -> int:
    # Slurm drops a prolog's standard error. Its `print` lines go to the task's standard output.
    with redirect_stderr(io.StringIO()) as messages:
        status = exit_status(lambda: _run(sys.argv[1:]))
    print("".join(f"print {line}\n" for line in messages.getvalue().splitlines()), end="")
    return status


def _variable(option: str) -> str:
    return f"HETOPT_{option.upper().replace('-', '_')}"


def _run(words: list[str]) -> int:
    if words not in ([], ["--epilog"]):
        raise BadInput("hetopt-task-prolog is run by Slurm, as TaskProlog, or with --epilog as TaskEpilog")
    if not os.environ.get("HETOPT_APP"):
        return 0
    is_epilog = bool(words)
    # A step's epilog still has the SLURM_TASK_PID of the script that ran srun.
    if not is_epilog and batch_script():
        # Its steps inherit this, so their keys differ from those of an earlier job with the same id.
        print(f"export {LAUNCH_VARIABLE}={os.urandom(8).hex()}")
        return 0
    if (step := Step.current()) is None:
        return 0
    if os.environ.get(_SHARED_VARIABLE) == _workload(step, os.environ.get("HETOPT_SIZE", "")):
        return 0  # An srun inside a task keeps that task's share. Or each task would hand out the whole workload again.
    workspace, rank = _workspace(step), int(os.environ["SLURM_PROCID"])
    if is_epilog:
        workspace.leave(rank, step.task_counts.get(step.node, 1))
        return 0

    assignment = workspace.join(int(os.environ["SLURM_TASK_PID"]), lambda: _plan(step, workspace))
    variables = workspace.variables(assignment, rank)
    if binding := load_bindings(workspace).get(rank):
        variables |= binding.variables
        binding.move(int(os.environ["SLURM_TASK_PID"]))
    if step.task_count > 1:
        variables[_SHARED_VARIABLE] = _workload(step, variables["HETOPT_SIZE"])
    if not all(value.isprintable() for value in variables.values()):
        raise BadInput(f"a variable of rank {rank} has a control character, which TaskProlog cannot pass; rename it")
    print("".join(f"export {name}={value}\n" for name, value in variables.items()), end="")
    return 0


def _workspace(step: Step) -> SharedWorkspace:
    """Not named by the step's key, since an epilog is not told the job's start time, which is part of that."""
    return SharedWorkspace(f"{step.name}.{os.environ.get('SLURM_SRUN_COMM_PORT', '')}")


def _workload(step: Step, size: str) -> str:
    """Each component of a heterogeneous job has an id of its own."""
    job = min(step.component_jobs, key=int, default=step.job_id)
    return f"{job},{size},{os.environ['HETOPT_APP']}"


def _plan(step: Step, workspace: SharedWorkspace) -> Assignment:
    given = {name: os.environ.get(_variable(name), "") for name in (*JOB_OPTIONS, *SITE_OPTIONS)}
    with said_once(step):
        if (options := HookOptions(given, {}, _variable)).learns:
            raise BadInput("TaskProlog reports no runs, so HETOPT_LEARN could learn nothing; use hetopt run --learn")
        plan = plan_step(step, options)
    step.check_own_ranks(plan.own_tasks)
    if plan.node:
        from hetopt_launch.hooks.step_node import prepare_node
        from hetopt_launch.node.grant import Grant

        prepare_node(step, options, plan, workspace, Grant(step.node, os.environ))
    return plan.assignment
