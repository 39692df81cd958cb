"""A distribution as callers see it: by rank, in their units, and recomputed from the profiles."""

import math
from typing import Any

from hetopt.request import Request
from hetoptd.solver.platform import Platform
from hetoptd.solver.pool import Distribution, Pool


def answer_fields(platform: Platform, request: Request, planned_size: int) -> dict[str, Any]:
    processors: list[str] = []
    for name, count in platform.processors:
        processors += [name] * count
    return {
        "size": request.size,
        "planned_size": planned_size,
        "processors": tuple(processors),
        "modelled": any(platform.profiles[name].modelled for name, _ in platform.processors),
    }


def point_fields(platform: Platform, pool: Pool, distribution: Distribution, request: Request) -> dict[str, Any]:
    """Among the copies of a kind, lower ranks get the larger shares."""
    # Plain Python throughout: for the few processors of a cached plan, numpy's calls would cost more than they save.
    starts, kind = pool.starts.data, 0
    waiting: dict[str, list[tuple[int, int, int]]] = {}
    for point, copies in sorted(zip(distribution.points.tolist(), distribution.copies.tolist(), strict=True)):
        while starts[kind + 1] <= point:
            kind += 1
        waiting.setdefault(pool.names[kind], []).append((point - starts[kind], kind, copies))

    shares: list[int] = []
    settings: list[str] = []
    times_s: list[float] = []
    energies_j: list[float] = []
    estimated = False
    for name, left in platform.processors:
        queue = waiting.get(name)
        while left:
            if queue:
                at, kind, copies = queue.pop()
                if copies > left:
                    queue.append((at, kind, copies - left))
                profile, copies = pool.profiles[kind], min(copies, left)
                share, setting = profile.sizes.item(at), profile.settings[at]
                time_s, energy_j = profile.times_s.item(at), profile.energies_j.item(at)
                estimated = estimated or profile.repetitions.item(at) == 0
            else:
                copies, share, setting, time_s, energy_j = left, 0, "", 0.0, 0.0
            shares += [share] * copies
            settings += [setting] * copies
            times_s += [time_s] * copies
            energies_j += [energy_j] * copies
            left -= copies

    # The surplus is less than any share, or dropping that share would have given a smaller planned size.
    if surplus := sum(shares) - request.size:
        shares[shares.index(max(shares))] -= surplus
    time_s, energy_j = max(times_s), math.fsum(energies_j)
    return {
        "time_s": time_s,
        "dynamic_energy_j": energy_j,
        "total_energy_j": energy_j + request.static_power_w * time_s,
        "shares": tuple(shares),
        "settings": tuple(settings),
        "estimated": estimated or surplus > 0,
        "times_s": tuple(times_s),
        "energies_j": tuple(energies_j),
    }
