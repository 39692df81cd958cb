"""The Devices service. Its messages load on first use, which a plan never makes."""

from hetopt.records import DeviceFactor
from hetopt.rpc.wire.call import Call


def devices(app: str, *, timeout_s: float | None = None) -> Call[tuple[DeviceFactor, ...]]:
    """Return the factor of every device that has run the application, slowest first."""
    from hetopt.v1 import devices_pb2 as pb

    def decode(data: bytes) -> tuple[DeviceFactor, ...]:
        found = pb.ListDevicesResponse.FromString(data).devices
        return tuple(DeviceFactor(each.node, each.slot, each.processor, each.factor, each.runs) for each in found)

    return Call("/hetopt.v1.Devices/ListDevices", pb.ListDevicesRequest(app=app), decode, timeout_s)


def reset_devices(app: str, nodes: str, slot: int | None = None, *, timeout_s: float | None = None) -> Call[int]:
    """Forget the devices of a host list, or only those in one slot. Return how many there were."""
    from hetopt.v1 import devices_pb2 as pb

    def decode(data: bytes) -> int:
        return pb.ResetDevicesResponse.FromString(data).count

    request = pb.ResetDevicesRequest(app=app, nodes=nodes, slot=slot)
    return Call("/hetopt.v1.Devices/ResetDevices", request, decode, timeout_s)
