"""Running a job as `hetopt measure` ran it, from the same spec."""

from pathlib import Path

from hetopt.errors import BadInput
from hetopt.messages import warn
from hetopt.recipes import Recipes
from hetopt.results import Plan
from hetoptd.launch.request import LaunchRequest
from hetoptd.source.file import FileSource


def recipes_of(request: LaunchRequest) -> Recipes:
    if request.spec is None:
        if not request.program:
            raise BadInput("there is no program to run; give one after --, or a spec's with --spec JOB.yaml")
        return Recipes()
    from hetoptd.measure.recipes import read_recipes

    source = request.source
    return read_recipes(request.spec, Path(f"{source.file.path}.journal") if isinstance(source, FileSource) else None)


def check_against_spec(spec: Path, recipes: Recipes, plan: Plan, *, is_local: bool) -> None:
    for name in dict.fromkeys(plan.processors):
        if (recipe := recipes.processors.get(name)) is None:
            remedy = "add it there, or leave it out with --processors" if name else "give --processors"
            raise BadInput(f"{spec} has no processor {name!r}; {remedy}")
        if is_local and recipe.had_launcher:
            warn(f"{name} was measured through a launcher, but runs on this host; if it is elsewhere, add --launcher")
        if recipe.apply_setting and not recipe.restore:
            warn(f"{name} has apply_setting but no restore, so its setting will outlast the run")
