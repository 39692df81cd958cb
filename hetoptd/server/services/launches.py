"""One call for each node of a job step.

Thousands of nodes send the same request but for their own names. The first one pays for expanding the host list,
solving and compressing. The others get those bytes from memory, so a node costs the same in a step of any size.
"""

from dataclasses import replace
from itertools import groupby

from hetopt.errors import BadInput
from hetopt.host import hostlist
from hetopt.request import count_of
from hetopt.rpc.wire.nodes import encode_node
from hetopt.v1 import launches_pb2 as pb
from hetopt.v1 import plans_pb2
from hetoptd.server.rpc.calls import Context, Method, Service
from hetoptd.server.services.planner import PlannerService
from hetoptd.server.state.core import Core
from hetoptd.server.state.pins import accepted, new_pin, pin_id
from hetoptd.store.pins import Pin


class LaunchesService(Service):
    DESCRIPTOR = pb.DESCRIPTOR.services_by_name["Launches"]

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._planner = PlannerService(core)

    def methods(self) -> dict[str, Method]:
        return {"Launch": Method("plan", self.launch, is_prompt=True)}

    def launch(self, request: pb.LaunchRequest, context: Context) -> pb.LaunchResponse:
        inventory, caller = self.core.settings.inventory, context.caller.name
        if not (key := request.plan.key):
            raise BadInput("a launch needs a key, which all its nodes share; give one")
        request.plan.ClearField("key")
        # The word keeps these pins apart from those of Plan, whose answers have another form.
        identifier = pin_id(caller, key, b"launch" + request.plan.SerializeToString(deterministic=True))

        def make() -> Pin:
            return new_pin(caller, lambda: self._step_plan(request, identifier, context), pin_refusals=True)

        pin = accepted(self.core.pins.pin(identifier, make, context.check))
        node = encode_node(inventory.node(request.node)) if request.node in inventory else None
        return pb.LaunchResponse(packed=pin.packed, node=node)

    def _step_plan(self, request: pb.LaunchRequest, identifier: bytes, context: Context) -> bytes:
        inventory, problem = self.core.settings.inventory, request.plan.problem
        if not inventory:
            problem.ClearField("nodes")
        each = (count_of(inventory.node(name).processors) for name in hostlist.expand(problem.nodes))
        counts = [pb.NodeRun(nodes=len(list(run)), processors_each=count) for count, run in groupby(each)]
        return pb.StepPlan(plan=self._plan(request, identifier, context), counts=counts).SerializeToString()

    def _plan(self, request: pb.LaunchRequest, identifier: bytes, context: Context) -> bytes:
        """While a site upgrades, some nodes of a step run the first release's hook, which asks under another key.

        So the plan is first pinned as that hook asks for it, or taken from there if such a node was quicker. That key
        lacks what tells two steps with the same ids apart, so an old pin made for another step is passed over.
        """
        caller, asked = context.caller.name, request.plan

        def solve() -> bytes:
            return self._planner.solve(asked, context, is_launch=True)

        def make_old_pin() -> Pin:
            return replace(new_pin(caller, solve, pin_refusals=True), made_for=identifier)

        if not request.first_release_key or asked.HasField("learn"):
            return solve()
        old_id = pin_id(caller, request.first_release_key, _as_first_released(asked))
        old_pin = self.core.pins.pin(old_id, make_old_pin, context.check)
        return accepted(old_pin).answer if old_pin.made_for in (None, identifier) else solve()


def _as_first_released(asked: plans_pb2.PlanRequest) -> bytes:
    """That hook spells out every node, and sends only the problem and the goal."""
    request = plans_pb2.PlanRequest(problem=asked.problem, goal=asked.goal if asked.HasField("goal") else None)
    if asked.problem.nodes:
        request.problem.nodes = ",".join(hostlist.expand(asked.problem.nodes))
    return request.SerializeToString(deterministic=True)
