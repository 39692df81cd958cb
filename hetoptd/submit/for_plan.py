"""`hetopt plan --format slurm`: the arguments of a job that gets just the processors which a plan keeps busy."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import TypeAlias

from hetopt.errors import BadInput, LimitExceeded
from hetopt.goal import GOAL_OPTIONS
from hetopt.records import Node, Slot
from hetopt.request import count_of, processor_list
from hetopt.results import Plan
from hetoptd.source.daemon import DaemonSource
from hetoptd.source.interface import Source
from hetoptd.source.request import PlanningRequest
from hetoptd.submit import job

# These reach beyond the rank's own GPU, so the plugin applies them only on a node that the job has to itself.
_SHARED_CONTROLS = ("rapl", "cpufreq", "command")
# A node's busy processors, and the options that ask for what they need.
_Needs: TypeAlias = tuple[tuple[str, ...], tuple[str, ...]]


def job_arguments(
    source: Source,
    request: PlanningRequest,
    plan: Plan,
    *,
    time_margin: job.Margin,
    uses_plugin: bool,
    typed_goal: Mapping[str, str | None],
) -> list[str]:
    """`typed_goal` has the goal's options as the user wrote them, such as `20m`, and the job repeats them so."""

    def for_plugin(processors: list[str]) -> list[str]:
        if not (uses_plugin and isinstance(source, DaemonSource)):
            return []
        return _plugin_options(source, request, plan, processors, typed_goal)

    limit = f"--time={job.limit_text(job.limit_minutes(plan, time_margin))}"
    if not (nodes := source.nodes(request.hosts)):
        busy = list(compress(plan.processors, plan.shares))
        return [f"--ntasks={len(busy)}", limit, *for_plugin(busy)]
    words, busy, components = [], [], _components(nodes, plan)
    for (processors, resources), hosts in components.items():
        counts = {"nodes": len(hosts), "ntasks": len(hosts) * len(processors), "ntasks-per-node": len(processors)}
        words += [":", f"--nodelist={','.join(hosts)}", *(f"--{name}={count}" for name, count in counts.items())]
        words += [*resources, "--distribution=block", limit]
        busy += processors * len(hosts)
    is_whole = len(components) == 1 and all(plan.shares) and len(set(nodes)) == len(nodes)
    if is_whole and source.devices():
        busy = []  # The plugin then takes them from the inventory, and so knows each device's factor.
    return [*for_plugin(busy), *words[1:]]


def _components(nodes: Sequence[Node], plan: Plan) -> dict[_Needs, list[str]]:
    """Group the nodes by their busy processors. Slurm orders a component's nodes as it likes, so they must be alike."""
    places = [(node, slot) for node in nodes for slot in range(count_of(node.processors))]
    if len(places) != len(plan.shares):
        raise BadInput("the inventory changed while planning; ask again")
    busy = defaultdict(list)
    for (node, slot), processor in compress(zip(places, plan.processors, strict=True), plan.shares):
        busy[node].append((processor, slot))
    components = defaultdict(list)
    for node, ranks in busy.items():
        processors, slots = zip(*ranks, strict=True)
        resources = _resources(node, [node.slots[slot] for slot in slots]) if node.slots else ()
        components[processors, resources].append(node.name)
    if len(components) > job.MAX_COMPONENTS:
        raise LimitExceeded(
            f"the busy nodes are of {len(components)} kinds, and a Slurm job has at most {job.MAX_COMPONENTS}; "
            "request the whole nodes, and let the plugin leave processors idle"
        )
    return components


def _resources(node: Node, busy: Sequence[Slot]) -> tuple[str, ...]:
    """What the plan assumes of a node's busy slots. Slurm can give tasks only equal numbers of CPUs, or the node."""
    gpus, [cpus, *other_cpus] = len({slot.gpu for slot in busy if slot.gpu}), {len(slot.cpus) for slot in busy}
    is_exclusive = bool(node.static_power_w or other_cpus) or node.meter is not None
    for slot in busy:
        is_exclusive |= slot.control in _SHARED_CONTROLS or (slot.meter is not None and not slot.gpu)
    words = [f"--gres=gpu:{gpus}"] * bool(gpus)
    return (*words, "--exclusive") if is_exclusive else (*words, *[f"--cpus-per-task={cpus}"] * bool(cpus))


def _plugin_options(
    source: DaemonSource,
    request: PlanningRequest,
    plan: Plan,
    processors: list[str],
    typed_goal: Mapping[str, str | None],
) -> list[str]:
    """The job is planned again when it starts. Defaults are written out, since they may have changed by then."""
    asked = source.completed(request)
    goal = job.absolute_goal(asked.goal, plan, lambda other: source.plan(replace(request, goal=other)))
    if job.is_relative(asked.goal):
        texts = {"minimize": goal.objective, "max-time": goal.max_time_s, "max-energy": goal.max_energy_j}
    else:
        texts = {name: typed_goal.get(name) or goal.texts().get(name) for name in GOAL_OPTIONS}
    options = asked.options
    if options.release_idle:
        options = replace(options, static_power_w=plan.static_power_w)
    named = {"app": source.app, "size": request.size, "processors": processor_list(processors) or None, **texts}
    return job.plugin_options(named, options) + ([] if request.use_defaults else ["--hetopt-no-defaults"])
