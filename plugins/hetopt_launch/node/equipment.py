"""What a launch knows of its nodes and processors beyond the plan: from the inventory's slots, and from a spec."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from hetopt.recipes import Recipe, Recipes
from hetopt.records import Node, Slot


@dataclass(frozen=True)
class Equipment:
    nodes: Mapping[str, Node] = field(default_factory=dict)
    """Only those that have slots or a meter."""
    recipes: Recipes = field(default_factory=Recipes)
    binds: bool = True
    meters: bool = True
    runs_without_settings: bool = False
    """A setting that cannot be applied is a warning, and not the launch's end."""

    def __bool__(self) -> bool:
        return bool(self.nodes or self.recipes.processors)

    @property
    def has_meters(self) -> bool:
        node_meters = [self.recipes.meter, *(node.meter for node in self.nodes.values())]
        return self.meters and any(meter is not None for meter in [*node_meters, *(s.meter for s in self._slots())])

    @property
    def has_controls(self) -> bool:
        scripted = any(recipe.apply_setting for recipe in self.recipes.processors.values())
        return scripted or any(slot.control is not None for slot in self._slots())

    def _slots(self) -> list[Slot]:
        listed = [slot for node in self.nodes.values() for slot in node.slots]
        return listed + [recipe.slot for recipe in self.recipes.processors.values()]

    def to_json(self) -> dict[str, Any]:
        """Like nodes are written once."""
        kinds: dict[Node, list[str]] = {}
        for name, node in self.nodes.items():
            kinds.setdefault(replace(node, name=""), []).append(name)
        return vars(self) | {
            "nodes": [[names, asdict(kind)] for kind, names in kinds.items()],
            "recipes": asdict(self.recipes),
        }

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> "Equipment":
        nodes: dict[str, Node] = {}
        for names, kind in document["nodes"]:
            processors, slots = tuple(map(tuple, kind["processors"])), tuple(map(slot_from_json, kind["slots"]))
            nodes |= {name: Node(name, processors, kind["static_power_w"], slots, kind["meter"]) for name in names}
        written = document["recipes"]
        recipes = {
            name: Recipe(**each | {"slot": slot_from_json(each["slot"])})
            for name, each in written["processors"].items()
        }
        return cls(**{**document, "nodes": nodes, "recipes": Recipes(**written | {"processors": recipes})})


def described(nodes: Iterable[Node]) -> dict[str, Node]:
    return {node.name: node for node in nodes if node.is_described}


def slot_from_json(document: Mapping[str, Any]) -> Slot:
    return Slot(**{**document, "cpus": tuple(document["cpus"])})
