"""The inventory's nodes, and the processors that they list."""

import json
from collections.abc import Iterable, Mapping

from hetopt.errors import BadInput
from hetopt.records import Node, Slot
from hetopt.request import Processors
from hetopt.v1 import plans_pb2 as pb

# Launches open these meters as their users. So the daemon may name none that runs a command, or sends a file away.
_LOCAL_METERS = ("rapl", "nvml", "amdsmi", "grace", "hwmon", "cray", "ipmi", "file")


def encode_processors(processors: Processors) -> list[pb.ProcessorGroup]:
    return [pb.ProcessorGroup(name=name, count=count) for name, count in processors]


def decode_processors(groups: Iterable[pb.ProcessorGroup]) -> Processors:
    return tuple((group.name, group.count) for group in groups)


def encode_node(node: Node) -> pb.Node:
    slots = (
        pb.Slot(
            processor=slot.processor,
            cpus=slot.cpus,
            gpu=slot.gpu or "",
            control=str(slot.control or ""),
            meter=_encode_meter(slot.meter),
            static_power_w=slot.static_power_w,
        )
        for slot in node.slots
    )
    return pb.Node(
        name=node.name,
        processors=encode_processors(node.processors),
        static_power_w=node.static_power_w,
        slots=slots,
        meter=_encode_meter(node.meter),
    )


def decode_node(node: pb.Node) -> Node:
    slots = tuple(
        Slot(
            processor=slot.processor,
            cpus=tuple(slot.cpus),
            gpu=slot.gpu or None,
            control=slot.control or None,
            meter=_decode_meter(slot.meter),
            static_power_w=slot.static_power_w if slot.HasField("static_power_w") else None,
        )
        for slot in node.slots
    )
    return Node(node.name, decode_processors(node.processors), node.static_power_w, slots, _decode_meter(node.meter))


def check_local_meter(description: object) -> None:
    """Refuse a meter that does more than read this node's sensors."""
    if isinstance(description, list):
        for part in description:
            check_local_meter(part)
    elif description is not None:
        keys = description if isinstance(description, Mapping) else {"kind": description}
        kind = str(keys.get("kind")).lower()
        if kind == "sum":
            check_local_meter(keys.get("meters"))
        elif kind not in _LOCAL_METERS or "command" in keys:
            raise BadInput(
                f"users' launches open the daemon's meters, so these take no command and must be of the kinds "
                f"{', '.join(_LOCAL_METERS)}; put this {kind:.40} meter in the job's spec or in an inventory file"
            )


def _encode_meter(description: object) -> str:
    return "" if description is None else json.dumps(description)


def _decode_meter(text: str) -> object:
    description = json.loads(text) if text else None
    check_local_meter(description)
    return description
