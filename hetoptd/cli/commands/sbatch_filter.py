"""`hetopt-sbatch-filter FILE`: what `cli_filter.lua` runs for an sbatch that has a workload and names no nodes.

The file holds a line of JSON with sbatch's options, and then a line for each of the site's settings. The answer takes
its place: a line for each option that the filter is to set, and then `done`. Without that word, the job is refused.

A filter cannot add components to a job. So a heterogeneous one is submitted from here, and the answer is only
`exit=STATUS`, with which the first sbatch is to end.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

from hetopt.errors import BadInput, Infeasible, Unavailable
from hetopt.host import hostlist, proc
from hetopt.messages import say, warn
from hetopt.options import OPTIONS, Defaults, Options
from hetopt_launch.failing import exit_status
from hetopt_launch.hooks.options import HookOptions
from hetoptd.submit import asking, job
from hetoptd.submit.arguments import SbatchArguments, read_arguments
from hetoptd.submit.choosing import candidates_of, choose, costs_text
from hetoptd.submit.cluster import expected_start, plugin_flags, read_hosts
from hetoptd.submit.workload import Workload

_PLUGIN = "spank:"
# What Slurm's estimate of a start depends on, besides what is asked of the nodes.
_FOR_ESTIMATE = ("partition", "reservation", "constraint", "account", "qos", "mem", "cpus-per-task", "time", "exclude")


def main() -> int:
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    return exit_status(lambda: _run(sys.argv[1:]))


def _run(words: list[str]) -> int:
    if len(words) != 1:
        raise BadInput("hetopt-sbatch-filter is run by cli_filter.lua; use sbatch --hetopt-app=NAME --hetopt-size=N")
    file = Path(words[0])
    options, *settings = os.fsdecode(file.read_bytes()).split("\n")
    file.write_text("")
    listed = json.loads(options, strict=False)
    given = {name.removeprefix(_PLUGIN): value for name, value in listed.items() if isinstance(value, str)}
    site = dict(setting.split("=", 1) for setting in settings if "=" in setting)
    flags = plugin_flags()
    # Slurm writes "set" for a flag.
    ours = {name[7:]: "yes" if name in flags else text for name, text in given.items() if name.startswith("hetopt-")}
    hook = HookOptions(ours, site, lambda name: f"--hetopt-{name}")
    arguments = read_arguments(proc.command_line(os.getppid())[1:], flags)  # sbatch is our parent
    try:
        answer = ["done"] if arguments.has_components else _answer(hook, arguments, given)
    except (BadInput, Infeasible) as error:
        error.args = (hook.respell(str(error)),)
        raise
    except Unavailable as error:
        raise Unavailable(f"no nodes were chosen, since {error}; to submit without that, give --nodes") from None
    file.write_bytes(os.fsencode("".join(f"{line}\n" for line in answer)))
    return 0


def _answer(hook: HookOptions, arguments: SbatchArguments, given: dict[str, str]) -> list[str]:
    from hetopt import Client

    asked = Defaults(hook.goal, Options.of(**{each.keyword: hook.keywords[each.keyword] for each in OPTIONS.values()}))
    if asked.options.static_power_w is not None:
        raise BadInput("--static-power is that of given nodes; leave it to the inventory, or give --nodes")
    with Client(**hook.client_options) as client:
        workload = Workload.in_daemon(client, *hook.workload(), asked, None, use_defaults=hook.keywords["use_defaults"])
        hosts = read_hosts(given)
        candidates = candidates_of(workload, hosts, given)
        choice = choose(workload, candidates, may_mix=arguments.spans_components and "array" not in given)
        plans = [choice.plan]
        if job.is_relative(workload.goal):  # a filter cannot change the plugin's options, so this is what will run
            plans.append(workload.solve([each.node for each in choice.chosen], workload.goal, workload.options))
    minutes = max(job.limit_minutes(plan, job.USUAL_MARGIN) for plan in plans)
    components = asking.components_of(choice, workload, candidates, hosts, given, minutes)
    if len(components) > 1:
        command = asking.command_of(arguments, components, asking.planning_options(choice, workload, given))
    else:
        theirs: asking.Component = {name: given[name] for name in _FOR_ESTIMATE if name in given}
        command = ["sbatch", *asking.options_as_words(theirs | components[0]), "--wrap=true"]

    if "quiet" not in given:
        say(f"planned on {hostlist.compress(choice.plan.nodes or ())}: {costs_text(choice.plan)}")
    if choice.shortage:
        warn(f"{hook.respell(choice.shortage)}; the job waits for others, and {expected_start(command)}")
    for line in filter(None, [choice.advice, asking.time_warning(choice, given)]):
        warn(line)
    if len(components) > 1:
        # The shell that started us may have dropped some of the job's variables, such as exported functions.
        env = proc.starting_environment(os.getppid()) or os.environ
        return [f"exit={subprocess.run(command, env=env, check=False).returncode}"]
    # Slurm's own word for a plain --exclusive is its name.
    return [*(f"{name}={name if value is None else value}" for name, value in components[0].items()), "done"]
