"""A choice of nodes as sbatch's options."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from hetopt.errors import Infeasible, LimitExceeded
from hetopt.goal import GOAL_OPTIONS
from hetopt.host import hostlist
from hetopt.host.gpus import count_of_gpus
from hetopt.options import OPTIONS
from hetoptd.submit import job
from hetoptd.submit.arguments import SbatchArguments, SbatchOption
from hetoptd.submit.choosing import Candidate, Choice, NodeShape
from hetoptd.submit.cluster import Host, minutes_of
from hetoptd.submit.workload import Workload

# Options by their long names. A flag has None.
Component: TypeAlias = dict[str, str | None]

_USERS_GPUS = ("gpus", "gpus-per-node", "gpus-per-socket", "gpus-per-task")
# A device with fewer runs gets a wider margin under a confidence.
_KNOWN_FROM_RUNS = 2


def components_of(
    choice: Choice,
    workload: Workload,
    candidates: Sequence[Candidate],
    hosts: Sequence[Host],
    given: Mapping[str, str],
    minutes: int,
) -> list[Component]:
    """One for each shape of node. `given` has the user's own options, which are added to, but never taken back."""
    by_shape: defaultdict[NodeShape, list[Candidate]] = defaultdict(list)
    for each in choice.chosen:
        by_shape[each.shape].append(each)
    if len(by_shape) > job.MAX_COMPONENTS:
        raise LimitExceeded(f"the nodes are of {len(by_shape)} kinds, and a Slurm job has at most {job.MAX_COMPONENTS}")
    limit = {} if "time" in given else {"time": job.limit_text(_within_partitions(minutes, choice))}
    components = []
    for shape, chosen in by_shape.items():
        counts = {"nodes": len(chosen), "ntasks": len(chosen) * shape.tasks, "ntasks-per-node": shape.tasks}
        component: Component = {name: str(count) for name, count in counts.items()}
        if given.get("partition", shape.partition) != shape.partition or len(by_shape) > 1:
            component["partition"] = shape.partition
        allowed = _stand_ins(chosen, candidates, workload)
        if len(allowed) == len(chosen):
            component["nodelist"] = hostlist.compress(each.node.name for each in chosen)
        # A component inherits the --exclude of the one before it, so each needs its own.
        others = dict.fromkeys(host.name for host in hosts if host.name not in allowed)
        if others and (len(allowed) > len(chosen) or len(by_shape) > 1):
            component["exclude"] = hostlist.compress(others)
        if shape.gpus and not (count_of_gpus(given.get("gres", "")) or given.keys() & _USERS_GPUS):
            component["gres"] = ",".join(filter(None, [given.get("gres"), f"gpu:{shape.gpus}"]))
        if not given.keys() & {"exclusive", "oversubscribe"}:
            component["exclusive"] = None
        components.append(component | limit)
    return components


def time_warning(choice: Choice, given: Mapping[str, str]) -> str:
    if 60 * minutes_of(given.get("time", "")) < choice.plan.time_s:
        return f"the job's own time limit, {given['time']}, is less than the {choice.plan.time_s:.6g} s that it needs"
    return ""


def _within_partitions(minutes: int, choice: Choice) -> int:
    """A job that asks for more than its partition allows would wait for ever."""
    host = min((each.host for each in choice.chosen), key=lambda each: each.most_minutes)
    if 60 * host.most_minutes <= choice.plan.time_s:
        raise Infeasible(
            f"the plan takes {choice.plan.time_s:.6g} s, and the partition {host.partition} allows"
            f" {60 * host.most_minutes:g} s; give a --max-time below that, or another partition"
        )
    return math.floor(min(minutes, host.most_minutes))


def _stand_ins(chosen: Sequence[Candidate], candidates: Sequence[Candidate], workload: Workload) -> set[str]:
    """The chosen nodes of one shape, and all others that could take the place of any of them and keep the budgets."""
    first = chosen[0]
    names = {each.node.name for each in chosen}
    if any(each.node.processors != first.node.processors for each in chosen):
        return names

    def figures(candidate: Candidate) -> list[float]:
        """Of each, less is better."""
        found = [candidate.node.static_power_w]
        for slot in range(first.shape.tasks if workload.devices else 0):
            device = workload.devices.get((candidate.node.name, slot))
            found.append(device.factor if device else 1.0)
            found.append(bool(workload.options.confidence) and not (device and device.runs >= _KNOWN_FROM_RUNS))
        return found

    best = [min(column) for column in zip(*map(figures, chosen), strict=True)]
    alike = (each for each in candidates if (each.shape, each.node.processors) == (first.shape, first.node.processors))
    return names | {
        each.node.name for each in alike if all(own <= least for own, least in zip(figures(each), best, strict=True))
    }


def planning_options(choice: Choice, workload: Workload, given: Mapping[str, str]) -> list[str]:
    """For the plugin, which plans the job again on the nodes that it gets. They take the place of any in the script."""
    ours = {"app": workload.app, "size": workload.size, **choice.goal.texts()}
    valued = [*GOAL_OPTIONS, "processors", *(name for name, option in OPTIONS.items() if option.metavar)]
    kept = ours.keys() | workload.options.on_all_nodes().texts().keys()
    cleared = {name: "" for name in valued if f"hetopt-{name}" in given and name not in kept}
    return [*job.plugin_options(ours | cleared, workload.options), "--hetopt-no-defaults"]


def command_of(arguments: SbatchArguments, components: Sequence[Component], for_plugin: Sequence[str]) -> list[str]:
    """Ours follow the user's options. A script's own reach only the first component, so the others repeat them."""
    words = ["sbatch"]
    for at, component in enumerate(components):
        own: list[SbatchOption] = [*arguments.directives, *arguments.options] if at else arguments.options
        words += [":"] * bool(at)
        words += [word for option in own if not (at and option.name.startswith("hetopt-")) for word in option.words]
        words += options_as_words(component)
        words += [] if at else for_plugin
    return words + ["--"] * any(word.startswith("-") for word in arguments.script[:1]) + arguments.script


def options_as_words(component: Component) -> list[str]:
    return [f"--{name}" if value is None else f"--{name}={value}" for name, value in component.items()]
