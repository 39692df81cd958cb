"""The power of a chassis, from its management controller, by Redfish.

A controller lists several chassis: the node's, and perhaps the enclosure around it and the cards inside. Each may give
its power in `EnvironmentMetrics`, or in the older `Power`. A meter keeps to the one that had a reading at its start.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any
from urllib.parse import quote, unquote

from hetopt.errors import BadInput
from hetopt.host.name import this_node
from hetopt.meters.coverage import NODE, Covered, check_apart
from hetopt.meters.interface import Meter, MeterError
from hetopt.meters.options import POLLING_KEYS, MeterOptions
from hetopt.meters.polled import Sensor
from hetopt.meters.redfish_api import SERVICE_ROOT, Absent, Session, field, link, path_of, trusting

KEYS = ("url", "user", "password_file", "ca_file", "check_name", "chassis", "timeout_s", *POLLING_KEYS)
PERIOD_S = 1.0
TIMEOUT_S = 10.0
# Bounds what a controller whose links never end can make us fetch.
MAX_LINKS = 64

# Values of ChassisType for what is inside a node.
_PARTS = ("Card", "Component", "Module")


@dataclass(frozen=True)
class _Source:
    """Where a chassis gives its power."""

    chassis_path: str
    chassis: dict[str, Any]
    path: str
    reading_in: Callable[[object], object]


def build(options: MeterOptions) -> Meter:
    with ExitStack() as opened:
        session = _session(options)
        opened.callback(session.close)
        sources = _chosen(session, options.texts("chassis"))
        covers = [_covered(session, source) for source in sources]
        check_apart(covers)
        meter = options.polled(
            session.name,
            [Sensor(partial(_watts, session, source)) for source in sources],
            counter=False,
            period_s=PERIOD_S,
            release=session.close,
            covers=[covered for each in covers for covered in each],
        )
        opened.pop_all()
    return meter


def _session(options: MeterOptions) -> Session:
    ca_file = options.path("ca_file") if "ca_file" in options else None
    check_name = options.flag("check_name", default=True)
    if not check_name and ca_file is None:
        raise BadInput("check_name: false needs a ca_file, or any public certificate would get the password")
    return Session(
        options.text("url").replace("{node}", quote(this_node(), safe="")),
        options.text("user"),
        options.path("password_file"),
        trusting(ca_file, check_name=check_name),
        options.seconds("timeout_s", TIMEOUT_S),
    )


def _chosen(session: Session, wanted: Sequence[str]) -> list[_Source]:
    paths = _listed_chassis(session)
    if not wanted and len(paths) > 1:
        return [_source_of_node(session, paths)]
    sources = []
    for name in dict.fromkeys(wanted or paths):
        if name not in paths:
            raise BadInput(f"{session.name} has no chassis {name!r:.80}; it has {', '.join(paths)}")
        if not (source := _source(session, paths[name], session.get(paths[name]))):
            raise _no_reading(session, paths[name])
        sources.append(source)
    return sources


def _listed_chassis(session: Session) -> dict[str, str]:
    """Each chassis's path, by its id. A long list comes in pages."""
    paths: dict[str, str] = {}
    page_path = link(session.get(SERVICE_ROOT), "Chassis")
    for _ in range(MAX_LINKS):
        if page_path is None:
            break
        page = session.get(page_path)
        paths |= {_id(path): path for path in map(link, _items(page.get("Members"))) if path}
        page_path = path_of(page.get("Members@odata.nextLink"))
    if not paths:
        raise MeterError(f"{session.name} lists no chassis; check the user's rights, or use another meter")
    return paths


def _source_of_node(session: Session, paths: dict[str, str]) -> _Source:
    """The source of the one chassis that holds a computer. Chassis often nest, so none are added up unasked."""
    chassis = {name: session.get(path) for name, path in paths.items()}
    sources = {name: source for name in paths if (source := _source(session, paths[name], chassis[name]))}
    if not sources:
        raise MeterError(f"{session.name} has no power reading for any of {', '.join(paths)}; use another meter")
    nodes = [sources.get(name) for name in paths if _is_metered_node(chassis[name])]
    # Two chassis may link to the same reading. A node whose reading is null now may still be the one that is meant.
    if len({source and source.path for source in nodes}) != 1 or nodes[0] is None:
        raise BadInput(
            f"{session.name} does not tell which chassis is the node; "
            f"give chassis, from those with a power reading: {', '.join(sources)}"
        )
    return nodes[0]


def _is_metered_node(chassis: dict[str, Any]) -> bool:
    holds_computer = bool(field(chassis, "Links", "ComputerSystems")) and chassis.get("ChassisType") not in _PARTS
    return holds_computer and bool(link(chassis, "EnvironmentMetrics") or link(chassis, "Power"))


def _source(session: Session, chassis_path: str, chassis: dict[str, Any]) -> _Source | None:
    for schema, reading_in in (("EnvironmentMetrics", _in_environment_metrics), ("Power", _in_power)):
        if path := link(chassis, schema):
            with suppress(Absent):
                if _as_watts(reading_in(session.get(path))):
                    return _Source(chassis_path, chassis, path, reading_in)
    return None


def _in_environment_metrics(metrics: object) -> object:
    return field(metrics, "PowerWatts", "Reading")


def _in_power(power: object) -> object:
    """Beside the entry for the whole chassis there may be some for its parts, such as the CPUs and the memory."""
    entries = _items(field(power, "PowerControl"))
    for context in ("Chassis", None, "Intake"):
        for entry in entries:
            if field(entry, "PhysicalContext") == context:
                return field(entry, "PowerConsumedWatts")
    return None


def _as_watts(reading: object) -> float | None:
    """A controller with no reading gives null or 0."""
    try:
        watts = float(str(reading))
    except ValueError:
        return None
    return watts if 0 < watts < math.inf else None


def _watts(session: Session, source: _Source) -> float:
    if (watts := _as_watts(source.reading_in(session.get(source.path)))) is None:
        raise _no_reading(session, source.chassis_path)
    return watts


def _no_reading(session: Session, chassis_path: str) -> MeterError:
    return MeterError(
        f"{session.name} has no power reading for the chassis {_id(chassis_path)}; "
        "check the controller's sensors, or use another chassis or meter"
    )


def _covered(session: Session, source: _Source) -> list[Covered]:
    """The chassis, named by all those around it from the outside in, and the reading, which another may link to."""
    nesting, chassis = [_id(source.chassis_path)], source.chassis
    while (outer := link(chassis, "Links", "ContainedBy")) and _id(outer) not in nesting and len(nesting) < MAX_LINKS:
        nesting.insert(0, _id(outer))
        try:
            chassis = session.get(outer)
        except Absent:
            break
    label = f"the chassis {nesting[-1]} of {session.name}"
    return [
        Covered(label, "redfish", (session.address, *nesting), NODE),
        Covered(label, "redfish reading", (session.address, source.path)),
    ]


def _id(chassis_path: str) -> str:
    return unquote(chassis_path.rstrip("/").rpartition("/")[2])


def _items(array: object) -> list[object]:
    return array if isinstance(array, list) else []
