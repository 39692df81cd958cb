"""The settings that a node's ranks need, and applying them with this process's own rights."""

from collections.abc import Mapping

from hetopt.controls import Control, ControlError, Settings, open_controls
from hetopt.controls.interface import AS_FOUND
from hetopt.controls.script import script_control
from hetopt.host import templates
from hetopt_launch.assignment import Assignment
from hetopt_launch.node.binding import Binding
from hetopt_launch.node.equipment import Equipment
from hetopt_launch.node.grant import Grant


def settings_for_controls(bindings: Mapping[int, Binding], assignment: Assignment) -> dict[int, str]:
    """The settings of the busy ranks that have a control, but for those that leave the device as it is."""
    plan = assignment.plan
    return {
        rank: plan.settings[rank]
        for rank, binding in bindings.items()
        if binding.slot.control is not None and plan.shares[rank] and plan.settings[rank].lower() not in AS_FOUND
    }


def apply_controls(
    settings: Settings, bindings: Mapping[int, Binding], wanted: Mapping[int, str], grant: Grant
) -> None:
    seen: dict[str, str] = {}
    for rank, setting in wanted.items():
        bindings[rank].check_held(rank)
        controls = _controls_of(bindings[rank], grant)
        for control in controls:
            if seen.setdefault(control.name, setting) != setting:
                raise ControlError(f"two ranks share {control.name}, but have different settings")
        settings.apply(controls, setting)


def _controls_of(binding: Binding, grant: Grant) -> list[Control]:
    slot = binding.slot
    if slot.control == "command":
        raise ControlError("the inventory's control is a command of the site's, which only its Slurm plugin runs")
    controls = open_controls(slot.control, gpu=slot.gpu, cpus=slot.cpus)
    if any(control.description["kind"] in ("rapl", "cpufreq") for control in controls) and not grant.is_whole_node:
        raise ControlError(f"{controls[0].name} may be shared with other jobs; add --exclusive")
    return controls


def apply_scripts(
    settings: Settings, equipment: Equipment, bindings: Mapping[int, Binding], assignment: Assignment
) -> None:
    """Run each busy rank's `apply_setting`, with the variables that it had in the campaign and those of its binding."""
    for rank, binding in bindings.items():
        recipe = equipment.recipes.processors.get(binding.slot.processor)
        values = assignment.variables(rank) | {"HETOPT_SLOT": binding.variables.get("HETOPT_SLOT", "")}
        if recipe and recipe.apply_setting and int(values["HETOPT_SHARE"]) and values["HETOPT_SETTING"]:
            control = script_control(
                f"{binding.slot.processor} {binding.slot.gpu or binding.variables.get('HETOPT_CPUS', '')}".strip(),
                templates.words(recipe.apply_setting, values),
                templates.words(recipe.restore, values) if recipe.restore else None,
                {**binding.variables, **templates.environment(recipe.env, values)},
            )
            settings.apply([control], values["HETOPT_SETTING"])
