"""A campaign's spec as what a launch needs, so that a job runs as it was measured."""

from pathlib import Path

from hetopt.recipes import Recipe, Recipes
from hetopt.records import Slot
from hetoptd.files.yaml_files import load_model
from hetoptd.measure.conditions import idle_series
from hetoptd.measure.journal import idle_powers
from hetoptd.measure.spec import JobSpec


def read_recipes(path: Path, journal: Path | None = None) -> Recipes:
    """A static power that the spec does not state is taken from the campaign's `journal`, if that has it."""
    spec = load_model(path, JobSpec)
    measured_w = idle_powers(journal) if journal else {}

    def static_power_w(meter: object, stated_w: float | None) -> float | None:
        return measured_w.get(idle_series("", meter, spec.idle_time_s).conditions) if stated_w is None else stated_w

    processors = {}
    for name, each in spec.processors.items():
        own_w = None if each.meter is None else static_power_w(spec.meter_identity(name), each.static_power_w)
        slot = Slot(name, tuple(each.cpus or ()), each.gpu, each.control, each.meter, own_w)
        processors[name] = Recipe(slot, each.command, each.env, each.apply_setting, each.restore, bool(each.launcher))
    sharing = (name for name, each in spec.processors.items() if each.meter is None and each.power_w is None)
    stated_w = spec.metering(first)[1] if (first := next(sharing, None)) else spec.static_power_w
    shared_w = None if spec.meter is None else static_power_w(spec.meter, stated_w)
    return Recipes(processors, spec.meter, shared_w)
