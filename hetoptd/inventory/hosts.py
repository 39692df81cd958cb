"""The cluster's hosts: their processors, in local rank order, and their static power."""

import math
from collections.abc import Iterator, Sequence

from hetopt.errors import BadInput, LimitExceeded, NotFound
from hetopt.host import hostlist
from hetopt.records import Node
from hetopt.request import Processors, names_of
from hetoptd.files.text import FilePath
from hetoptd.files.yaml_files import load_model
from hetoptd.inventory.schema import InventoryFile, NodeGroup


class Inventory:
    def __init__(self, groups: Sequence[NodeGroup], file: str | None = None) -> None:
        """Without a `file`, this is the daemon's."""
        self._file = file
        self._groups: dict[str, NodeGroup] = {}
        for at, group in enumerate(groups):
            for name in hostlist.expand(group.nodes):
                if self._groups.setdefault(name, group) is not group:
                    earlier = groups.index(self._groups[name])
                    raise BadInput(f"inventory[{at}].nodes: {name!r} is in inventory[{earlier}] too; list it once")
            if len(self._groups) > hostlist.MAX_HOSTS:
                raise LimitExceeded(f"inventory: more than the limit of {hostlist.MAX_HOSTS:,} hosts")

    def __len__(self) -> int:
        return len(self._groups)

    def __iter__(self) -> Iterator[Node]:
        return map(self.node, self._groups)

    def __contains__(self, name: object) -> bool:
        return name in self._groups

    def node(self, name: str) -> Node:
        group = self._group(name)
        return Node(name, group.processors, group.static_power_w, group.slots, group.meter)

    def platform(self, hosts: str, max_processors: int) -> tuple[Processors, float]:
        """The processors of a host list in rank order, and its static power. A repeated host's power counts once."""
        names = hostlist.expand(hosts)
        if not names:
            raise BadInput(f"{hosts[:80]!r} names no node; write nodes like gpu[01-04]")
        processors: list[tuple[str, int]] = []
        for name in names:
            processors += self._group(name).processors
            if len(processors) > max_processors:
                raise LimitExceeded(f"these nodes have more than the limit of {max_processors:,} processors")
        return tuple(processors), math.fsum(self._groups[name].static_power_w for name in set(names))

    def places(self, hosts: str) -> Iterator[tuple[str, tuple[str, int]]]:
        """Each rank's processor, with its node and slot."""
        slots: dict[Processors, list[tuple[int, str]]] = {}
        for node in hostlist.expand(hosts):
            if (processors := self._group(node).processors) not in slots:
                slots[processors] = list(enumerate(names_of(processors)))
            for slot, name in slots[processors]:
                yield name, (node, slot)

    def _group(self, name: str) -> NodeGroup:
        if group := self._groups.get(name):
            return group
        if self._file is not None:
            raise NotFound(f"the node {name!r} is not in {self._file}; add it there, or name the processors")
        cause = f"the node {name!r} is not in the daemon's inventory" if self else "the daemon has no inventory"
        raise NotFound(f"{cause}; add to inventory in its configuration, or name the processors")


def read_inventory(path: FilePath) -> Inventory:
    """Read a YAML file that has the key `inventory`, as the daemon's configuration does."""
    groups = load_model(path, InventoryFile).inventory
    try:
        return Inventory(groups, str(path))
    except BadInput as error:
        raise type(error)(f"{path}: {error}") from None
