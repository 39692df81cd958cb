"""`hetopt plan --format`: a plan as Slurm's job arguments, or as shell variables."""

import argparse
import shlex
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress, groupby
from typing import TypeAlias

from hetopt.errors import BadInput, LimitExceeded
from hetopt.goal import GOAL_OPTIONS
from hetopt.records import Node, Slot
from hetopt.results import Plan
from hetopt_launch.assignment import count_of
from hetoptd.cli.frame import typed
from hetoptd.cli.options.connection import connect
from hetoptd.cli.options.source import nodes_of, plan_of, processors_of, with_defaults
from hetoptd.cli.output.device_factors import devices_of
from hetoptd.submit import job

_OUTLOOK = ("expected_time_s", "expected_energy_j", "chance")
# These reach beyond the rank's own GPU, so the plugin applies them only on a node that the job has to itself.
_SHARED_CONTROLS = ("rapl", "cpufreq", "command")

# A node's busy processors, and the options that ask for what they need.
_Needs: TypeAlias = tuple[tuple[str, ...], tuple[str, ...]]


def add_format_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output for scripts")
    group.add_argument("--format", choices=("slurm", "env"), help="print Slurm's job arguments, or shell variables")
    add_job_options(group)


def add_job_options(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--time-margin",
        type=typed(job.parse_margin),
        default=job.USUAL_MARGIN,
        metavar="MARGIN",
        help="what Slurm's time limit adds to the prediction, such as 50%% or 10m, besides a minute (default: 20%%)",
    )
    group.add_argument("--no-plugin", action="store_true", help="leave the --hetopt-* options out of the job")


def print_formatted(args: argparse.Namespace, plan: Plan) -> None:
    if args.format == "slurm":
        print(shlex.join(_job_arguments(args, plan)))
    else:
        print("\n".join(f"HETOPT_{name}={shlex.quote(str(value))}" for name, value in _variables(plan).items()))


def _variables(plan: Plan) -> dict[str, object]:
    return {
        "SIZE": plan.size,
        "RANKS": len(plan.shares),
        "PROCESSORS": _processor_list(plan.processors),
        "SHARES": " ".join(map(str, plan.shares)),
        "OFFSETS": " ".join(map(str, plan.offsets)),
        **{f"SETTING_{rank}": setting for rank, setting in enumerate(plan.settings)},
        "TIME_S": plan.time_s,
        "DYNAMIC_ENERGY_J": "" if plan.dynamic_energy_j is None else plan.dynamic_energy_j,
        "TOTAL_ENERGY_J": "" if plan.total_energy_j is None else plan.total_energy_j,
        **{flag.upper(): int(getattr(plan, flag)) for flag in ("estimated", "modelled", "proved")},
        "REVISION": plan.revision or "",
        **{name.upper(): value for name in _OUTLOOK if (value := getattr(plan, name)) is not None},
    }


def _processor_list(names: Iterable[str]) -> str:
    """The form that --processors takes."""
    runs = ((name, len(list(copies))) for name, copies in groupby(names))
    return ",".join(name if count == 1 and ":" not in name else f"{name}:{count}" for name, count in runs)


def _job_arguments(args: argparse.Namespace, plan: Plan) -> list[str]:
    limit = f"--time={job.limit_text(job.limit_minutes(plan, args.time_margin))}"
    if not (nodes := nodes_of(args)):
        busy = list(compress(plan.processors, plan.shares))
        return [f"--ntasks={len(busy)}", limit, *_plugin_options(args, plan, busy)]

    words, busy, components = [], [], _components(nodes, plan)
    for (processors, resources), hosts in components.items():
        counts = {"nodes": len(hosts), "ntasks": len(hosts) * len(processors), "ntasks-per-node": len(processors)}
        words += [":", f"--nodelist={','.join(hosts)}", *(f"--{name}={count}" for name, count in counts.items())]
        words += [*resources, "--distribution=block", limit]
        busy += processors * len(hosts)
    is_whole = len(components) == 1 and all(plan.shares) and len(set(nodes)) == len(nodes)
    if is_whole and args.app is not None:
        with connect(args) as client:
            if devices_of(client, args.app):
                busy = []  # The plugin then takes them from the inventory, and so knows each device's factor.
    return [*_plugin_options(args, plan, busy), *words[1:]]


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


def _plugin_options(args: argparse.Namespace, plan: Plan, processors: list[str]) -> list[str]:
    """The job is planned again when it starts. Defaults are written out, since they may have changed by then."""
    if args.app is None or args.no_plugin:
        return []
    asked = with_defaults(args)
    goal, options = job.absolute_goal(asked.goal, plan, partial(plan_of, args)), asked.options
    if job.is_relative(asked.goal):
        texts = {"minimize": goal.objective, "max-time": goal.max_time_s, "max-energy": goal.max_energy_j}
    else:
        texts = {name: getattr(args, name.replace("-", "_")) or goal.texts().get(name) for name in GOAL_OPTIONS}
    if options.release_idle:
        from hetoptd.planning import Problem
        from hetoptd.planning.nodes import Usage

        usage = Usage(Problem({}, args.size, processors_of(args), options, nodes=nodes_of(args)))
        options = replace(options, static_power_w=usage.static_power_w(plan.shares))
    named = {"app": args.app, "size": args.size, "processors": _processor_list(processors) or None, **texts}
    return job.plugin_options(named, options) + ["--hetopt-no-defaults"] * args.no_defaults
