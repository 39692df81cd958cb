"""The Devices service, and the metrics that name slow devices."""

from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily, Metric

from hetopt.errors import NotFound
from hetopt.host import hostlist
from hetopt.records import DeviceFactor
from hetopt.v1 import devices_pb2 as pb
from hetoptd.server.logs import log
from hetoptd.server.rpc.calls import Context, Method, Service
from hetoptd.server.state.core import Core

# The limit is per application. There can be thousands of devices, and each label makes a series.
_MOST_NAMED = 10


class DevicesService(Service):
    DESCRIPTOR = pb.DESCRIPTOR.services_by_name["Devices"]

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        core.metrics.read_at_scrape(self._readings)

    def methods(self) -> dict[str, Method]:
        return {"ListDevices": Method("plan", self._list), "ResetDevices": Method("own", self._reset)}

    def _list(self, request: pb.ListDevicesRequest, context: Context) -> pb.ListDevicesResponse:
        self.core.catalog.open(request.app, context.caller, "plan")
        return pb.ListDevicesResponse(devices=(pb.DeviceFactor(**vars(each)) for each in self._factors(request.app)))

    def _reset(self, request: pb.ResetDevicesRequest, context: Context) -> pb.ResetDevicesResponse:
        app, nodes = request.app, set(hostlist.expand(request.nodes))
        self.core.catalog.open(app, context.caller, None)
        slot = request.slot if request.HasField("slot") else None
        known = list(self.core.histories.of(app).history.devices)
        if not (places := [place for place in known if place[0] in nodes and slot in (None, place[1])]):
            which = repr(request.nodes[:80]) + ("" if slot is None else f" in slot {slot}")
            raise NotFound(f"{app!r} knows no device of {which}; hetopt learning show --all lists those that it does")
        with self.core.catalog.changing(app, context.caller) as change:
            self.core.store.devices.forget(app, places)
            change.afterwards.append(lambda: self.core.histories.note_devices(app, {}, forgotten=places))
        log("info", "devices_reset", app=app, author=context.caller.name, nodes=request.nodes[:200], count=len(places))
        return pb.ResetDevicesResponse(count=len(places))

    def _factors(self, app: str) -> list[DeviceFactor]:
        """Slowest first."""
        history = self.core.histories.of(app).history
        devices = dict(history.devices)
        variants = history.variants((device.processor, place) for place, device in devices.items())
        factors = [
            DeviceFactor(*place, device.processor, variant.factor, device.runs)
            for (place, device), variant in zip(devices.items(), variants, strict=True)
        ]
        return sorted(factors, key=lambda each: (-each.factor, each.node, each.slot))

    def _readings(self) -> Iterator[Metric]:
        count = GaugeMetricFamily("hetopt_slow_devices", "Devices 10% or more slower than their kind.", labels=["app"])
        named = GaugeMetricFamily(
            "hetopt_slow_device_ratio",
            f"The factor of each of the {_MOST_NAMED} slowest of those.",
            labels=["app", "node", "slot"],
        )
        for app in self.core.catalog.snapshots:
            slow = [each for each in self._factors(app) if each.is_slow]
            count.add_metric([app], len(slow))
            for each in slow[:_MOST_NAMED]:
                named.add_metric([app, each.node, str(each.slot)], each.factor)
            if not slow:  # so that "none is slow" differs from "no data"
                named.add_metric([app, "", ""], 1)
        yield from (count, named)
