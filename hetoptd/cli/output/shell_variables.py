"""`hetopt plan --format env`: a plan as shell variables."""

import shlex

from hetopt.request import processor_list
from hetopt.results import Plan

_OUTLOOK = ("expected_time_s", "expected_energy_j", "chance")


def print_variables(plan: Plan) -> None:
    print("\n".join(f"HETOPT_{name}={shlex.quote(str(value))}" for name, value in _variables(plan).items()))


def _variables(plan: Plan) -> dict[str, object]:
    return {
        "SIZE": plan.size,
        "RANKS": len(plan.shares),
        "PROCESSORS": processor_list(plan.processors),
        "SHARES": " ".join(map(str, plan.shares)),
        "OFFSETS": " ".join(map(str, plan.offsets)),
        **{f"SETTING_{rank}": setting for rank, setting in enumerate(plan.settings)},
        "TIME_S": plan.time_s,
        "DYNAMIC_ENERGY_J": "" if plan.dynamic_energy_j is None else plan.dynamic_energy_j,
        "TOTAL_ENERGY_J": "" if plan.total_energy_j is None else plan.total_energy_j,
        **{flag.upper(): int(getattr(plan, flag)) for flag in ("estimated", "modelled", "proved")},
        "REVISION": plan.revision or "",
        **{name.upper(): value for name in _OUTLOOK if (value := getattr(plan, name)) is not None},
    }
