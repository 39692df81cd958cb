"""The Launches service: all that one node of a job step needs, in one call."""

import zlib
from dataclasses import dataclass
from typing import Any

from hetopt.goal import Goal
from hetopt.host import hostlist
from hetopt.records import Node
from hetopt.results import Plan
from hetopt.rpc.wire import plans
from hetopt.rpc.wire.call import Call
from hetopt.rpc.wire.nodes import decode_node
from hetopt.v1 import launches_pb2 as pb
from hetopt.v1.plans_pb2 import PlanRequest


@dataclass(frozen=True)
class Launch:
    plan: Plan
    """The whole of it."""
    counts: dict[str, int]
    """Each node's number of processors, in the plan's order. Empty if the plan does not follow the inventory."""
    node: Node | None
    """The node that asked, if the inventory has it."""


def launch(
    app: str,
    size: int,
    goal: Goal | None = None,
    *,
    node: str,
    key: str,
    first_release_key: str = "",
    learns: bool = False,
    **keywords: Any,
) -> Call[Launch]:
    """Return a job step's plan, and what the inventory says of `node`. Every node of the step makes this call.

    All must give the same `key` and the same other arguments, which are `plan`'s or, with `learns`, `learning_plan`'s.
    A refusal is pinned too. Give `nodes` as ranges; a daemon with no inventory ignores them.
    """
    call = (plans.learning_plan if learns else plans.plan)(app, size, goal, key=key, **keywords)
    assert isinstance(call.request, PlanRequest)
    nodes = call.request.problem.nodes

    def decode(data: bytes) -> Launch:
        response = pb.LaunchResponse.FromString(data)
        step = pb.StepPlan.FromString(zlib.decompress(response.packed))
        each = [run.processors_each for run in step.counts for _ in range(run.nodes)]
        return Launch(
            call.decode(step.plan),
            dict(zip(hostlist.expand(nodes), each, strict=True)) if each else {},
            decode_node(response.node) if response.HasField("node") else None,
        )

    request = pb.LaunchRequest(plan=call.request, node=node, first_release_key=first_release_key)
    return Call("/hetopt.v1.Launches/Launch", request, decode, call.timeout_s)
