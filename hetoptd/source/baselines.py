"""A source's whole problem in this process, for what the daemon does not compute: baselines and studies."""

from dataclasses import replace

from hetopt.request import Request, names_of
from hetopt.results import Answer
from hetoptd.planning import Problem, platform_for
from hetoptd.planning.nodes import solver_input
from hetoptd.solver import Limits, Platform, Rules
from hetoptd.source.interface import Source
from hetoptd.source.request import PlanningRequest
from hetoptd.study.baselines import Baseline, baselines, on_devices

# Unless the source has a limit. A baseline is an aside, so it must not hold up the answer for long.
DEFAULT_TIMEOUT_S = 30.0


def platform_and_power(source: Source, request: PlanningRequest, revision: int | None = None) -> tuple[Platform, float]:
    """The platform that the request names, and its static power. `revision` picks the daemon's profiles."""
    profiles, options = source.profiles(request, revision), source.completed(request).options
    return platform_for(profiles, source.processors(request), options), options.static_power_w or 0.0


def baselines_of(source: Source, request: PlanningRequest, answer: Answer) -> list[Baseline]:
    """On the very profiles that gave the answer."""
    platform, static_power_w = platform_and_power(source, request, answer.revision)
    solved = Request(answer.size, platform.processors, static_power_w, platform.step)
    limits = Limits.within(DEFAULT_TIMEOUT_S if source.timeout_s is None else source.timeout_s)
    found = baselines(platform, solved, answer.planned_size, limits)
    if factors := _device_factors(source, request):
        return [on_devices(baseline, platform, solved, factors) for baseline in found]
    return found


def rules_for_choosing(source: Source, request: PlanningRequest) -> Rules | None:
    """Those that release idle nodes, if the request names several nodes or asks for a choice."""
    nodes, options = source.nodes(request.hosts), source.completed(request).options
    if not (options.chooses_nodes or 1 < len(nodes) == len({node.name for node in nodes})):
        return None
    options = replace(options, release_idle=True, max_power_w=None)
    return solver_input(Problem({}, 1, source.processors(request), options, nodes=nodes))[1]


def _device_factors(source: Source, request: PlanningRequest) -> list[float]:
    """Each rank's, if the request names nodes and the source knows any of their devices."""
    if request.hosts is None:
        return []
    known = {(each.node, each.slot, each.processor): each.factor for each in source.devices()}
    nodes = source.nodes(request.hosts) if known else ()
    return [
        known.get((node.name, slot, name), 1.0) for node in nodes for slot, name in enumerate(names_of(node.processors))
    ]
