"""Plans that no solver made."""

from hetopt import Plan


def made_up_plan(processors, shares, **fields):
    count = len(shares)
    defaults = {"size": sum(shares), "planned_size": sum(shares), "settings": ("",) * count, "estimated": False}
    defaults |= {"time_s": 1.0, "times_s": (1.0,) * count, "energies_j": (1.0,) * count}
    defaults |= {"dynamic_energy_j": float(count), "total_energy_j": float(count)}
    return Plan(processors=tuple(processors), shares=tuple(shares), **defaults | fields)
