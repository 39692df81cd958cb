"""The nodes and the plan of one launch."""

from collections.abc import Sequence
from dataclasses import replace

from hetopt.errors import NotFound, Unavailable
from hetopt.recipes import Recipes
from hetopt.records import Node
from hetopt.request import count_of
from hetopt_launch.assignment import Assignment
from hetopt_launch.launcher_flags import LauncherFlags
from hetopt_launch.placement import counts_of, listed_nodes
from hetopt_launch.planning import plan_or_fall_back
from hetopt_launch.slurm_env.allocation import allocated_nodes, allocated_tasks
from hetoptd.launch.request import LaunchRequest
from hetoptd.source.daemon import DaemonSource
from hetoptd.source.file import FileSource


class LaunchPlanner:
    """After `assign`, its attributes hold what it found. If the daemon went away, they hold what was known by then."""

    def __init__(self, request: LaunchRequest, recipes: Recipes) -> None:
        self._request, self._recipes, self._flags = request, recipes, LauncherFlags(request.launcher)
        self.planning = request.planning
        """With the processors or the nodes that the allocation or the spec gave."""
        self.nodes: Sequence[Node] = ()
        """The launch's nodes, if the inventory has them."""
        self.counts: dict[str, int] = {}
        """If the processors are the inventory's: how many each node has, in the plan's order."""

    def assign(self) -> Assignment:
        return plan_or_fall_back(self._ask, self._fall_back, self.planning.goal)

    def _ask(self) -> Assignment:
        source, learn = self._request.source, self._request.learn
        self.nodes = self._listed_nodes()
        if self.nodes and not self.planning.processors:
            self.counts = counts_of(self.nodes)
            self.planning = replace(self.planning, hosts=",".join(self.counts))
        elif learn and not self.planning.processors:
            self.planning = replace(self.planning, processors=tuple((name, 1) for name in self._recipes.processors))
        plan = source.learning_plan(self.planning, learn) if learn else source.plan(self.planning, advise=True)
        assignment = Assignment(plan).on_nodes(self.counts)
        if plan.nodes and self.planning.options.chooses_nodes:
            self.counts = {node: self.counts[node] for node in plan.nodes}
            return assignment.only_on(self.counts)
        return assignment

    def _listed_nodes(self) -> Sequence[Node]:
        source, hosts = self._request.source, self.planning.hosts or allocated_nodes(self._flags.het_groups)
        if isinstance(source, FileSource) and source.inventory is not None:
            return source.nodes(hosts)
        if not (isinstance(source, DaemonSource) and hosts):
            return ()
        if not self.planning.processors:
            with source.connect() as client:
                return listed_nodes(client, hosts)
        try:
            return source.nodes(hosts)
        except NotFound:  # A launch that names its processors needs no inventory.
            return ()

    def _fall_back(self, error: Unavailable) -> Assignment:
        planning = self.planning
        if not self._request.falls_back:
            raise error
        if planning.hosts and not self.counts:
            raise Unavailable(
                f"{error}; an even split cannot place ranks on --nodes, so give the hosts to the launcher"
            )
        count = (
            count_of(planning.processors)
            or self._flags.rank_count
            or sum(self.counts.values())
            or allocated_tasks(self._flags.het_groups)
        )
        if not count:
            raise Unavailable(f"{error}; an even split needs the number of ranks, so give --processors")
        return Assignment.even(planning.size, count, planning.processors)
