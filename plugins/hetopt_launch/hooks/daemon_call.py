"""The one call that a node of a job step makes to the daemon, and what stands in for it on a daemon that is older."""

import time
from collections.abc import Callable

from hetopt import Client, Plan
from hetopt.rpc.transport import Unimplemented
from hetopt.rpc.wire.launches import Launch
from hetopt_launch.hooks.options import HookOptions
from hetopt_launch.placement import processor_counts
from hetopt_launch.slurm_env.step import Step


def ask_for_launch(client: Client, step: Step, options: HookOptions, deadline: float) -> Launch:
    app, size = options.workload()
    try:
        return client.launch(
            app,
            size,
            options.goal,
            node=step.node,
            key=step.key,
            first_release_key=step.first_release_key if len(step.task_counts) > 1 else "",
            learns=options.learns,
            processors=options.processors,
            nodes=None if options.processors else step.host_list,
            advise=True,
            timeout_s=_left_s(deadline),
            **options.keywords,
        )
    except Unimplemented:
        return _as_the_first_release_does(client, step, options, deadline)


def _as_the_first_release_does(client: Client, step: Step, options: HookOptions, deadline: float) -> Launch:
    """With the same key and request, so that this node agrees with those whose hooks are as old as the daemon."""
    counts = {} if options.processors else processor_counts(client, step.host_list, _left_s(deadline))
    ask: Callable[..., Plan] = client.learning_plan if options.learns else client.plan
    plan = ask(
        *options.workload(),
        options.goal,
        processors=options.processors,
        nodes=list(counts) or None,
        key=step.first_release_key,
        timeout_s=_left_s(deadline),
        **options.keywords,
    )
    return Launch(plan, counts, None)


def _left_s(deadline: float) -> float:
    return max(deadline - time.monotonic(), 0)
