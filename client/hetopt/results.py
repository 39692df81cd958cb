"""Fronts and plans, the same from the daemon and from the embedded solver, and their JSON form."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from hetopt.result_fields import Answer, PlanFields, Point

__all__ = ["Answer", "Front", "Plan", "Point"]

# The fields that are for people to read, and are left out of the JSON form.
_WORDS = ("advice", "defaults", "learning")


@dataclass(frozen=True, kw_only=True)
class Front(Answer):
    """The distributions that no other beats in both time and energy, fastest first."""

    points: tuple[Point, ...]

    def to_json(self) -> dict[str, Any]:
        return _to_json(self) | {"points": [_to_json(point) for point in self.points]}

    def _repr_html_(self) -> str:
        from hetopt.notebook import front_html

        return front_html(self, self.points)


class Plan(PlanFields):
    """The point of the front that a goal picks."""

    def to_json(self) -> dict[str, Any]:
        """Before a job that tunes itself has run, its times are NaN here, and null there."""
        document = _to_json(self)
        if math.isnan(self.time_s):
            document |= {"time_s": None, "times_s": [None if math.isnan(each) else each for each in self.times_s]}
        return document

    def _repr_html_(self) -> str:
        from hetopt.notebook import plan_html

        return plan_html(self)

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> "Plan":
        known = {each.name: document[each.name] for each in fields(cls) if each.name in document}
        if known.get("time_s", 0) is None:
            known |= {"time_s": math.nan, "times_s": [math.nan if each is None else each for each in known["times_s"]]}
        if "static_power_w" not in known:
            known["static_power_w"] = implied_static_power_w(known)
        return cls(**{name: _tupled(value) for name, value in known.items()})


def implied_static_power_w(point: Mapping[str, Any]) -> float:
    """From a point's fields, for the plans of releases before 0.2, which do not state it."""
    if point.get("total_energy_j") is None or not point["time_s"]:
        return 0.0
    return float(max(point["total_energy_j"] - point["dynamic_energy_j"], 0.0) / point["time_s"])


def _tupled(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


def _to_json(result: Point | Answer) -> dict[str, Any]:
    """A field that has a default and is None is left out. An unknown energy has no default, and is null."""
    values = ((each, getattr(result, each.name)) for each in fields(result) if each.name not in _WORDS)
    return {
        each.name: list(value) if isinstance(value, tuple) else value
        for each, value in values
        if not (value is None and each.default is None)
    }
