"""A Slurm hook's use of the node session. All of it runs as the job's user."""

import os
from contextlib import suppress

from hetopt.errors import BadInput, HetoptError
from hetopt_launch.failing import NodeFault
from hetopt_launch.hooks.options import HookOptions
from hetopt_launch.hooks.step_plan import StepPlan
from hetopt_launch.node.binding import bind
from hetopt_launch.node.bindings_file import save_bindings
from hetopt_launch.node.equipment import Equipment, described
from hetopt_launch.node.grant import Grant
from hetopt_launch.node.session import NodeSession
from hetopt_launch.slurm_env.step import Step
from hetopt_launch.workspace import Workspace


def prepare_node(step: Step, options: HookOptions, plan: StepPlan, workspace: Workspace, grant: Grant) -> NodeSession:
    """Leave the bindings and the requests for settings in the workspace."""
    equipment = Equipment(
        described(filter(None, [plan.node])),
        binds=options.binds,
        meters=options.meters and options.reports,  # The figures go to the daemon.
        runs_without_settings=options.runs_without_settings,
    )
    ranks = [rank for task in plan.own_tasks or () for rank in step.ranks_of(task)]
    try:
        session = NodeSession(equipment, plan.assignment, ranks, grant)
    except BadInput as error:  # The hooks take that for a refusal which all nodes share.
        raise NodeFault(f"{step.node}: {error}") from None
    session.request_settings(workspace, site_has_controls=options.has_controls)
    save_bindings(workspace, session.bindings)
    return session


def request_settings_of_packed_launch(step: Step, options: HookOptions, workspace: Workspace, grant: Grant) -> None:
    """Bind as the ranks of `hetopt run` will, to know their settings. If that fails, they fail too, and say why."""
    from hetopt_launch.node.root_requests import write_requests
    from hetopt_launch.run.packing import PLUGIN_VARIABLE, unpack

    with suppress(HetoptError, KeyError):
        launch, layout = unpack(os.environ[PLUGIN_VARIABLE].split()), step.layout()
        assignment = launch.laid_out(layout)
        bindings = bind(launch.equipment or Equipment(), assignment, layout[step.node], grant, lambda _: None)
        write_requests(bindings, assignment, workspace, site_has_controls=options.has_controls)
