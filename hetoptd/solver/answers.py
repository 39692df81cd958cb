"""A distribution as callers see it: by rank, in their units, and recomputed from the profiles."""

import math
from collections.abc import Sequence
from operator import mul
from typing import Any, TypeAlias, TypeVar

from hetopt.request import Request, names_of
from hetoptd.solver.methods.interpolated import SegmentSplit
from hetoptd.solver.platform import Platform
from hetoptd.solver.pool import Distribution, Pool
from hetoptd.solver.segments import Segments

T = TypeVar("T")

# Copies, share, setting, time, energy, and whether that is interpolated.
_Load: TypeAlias = tuple[int, int, str, float, float, bool]
# By processor, with the largest share last.
_Loads: TypeAlias = dict[str, list[_Load]]
# From this many ranks a run, multiplying its energy is quicker than adding it up.
_LONG_RUN = 40


def answer_fields(platform: Platform, request: Request, planned_size: int) -> dict[str, Any]:
    names, counts = zip(*platform.processors, strict=True)
    return {
        "size": request.size,
        "planned_size": planned_size,
        "processors": _by_rank(names, counts),
        "modelled": platform.is_modelled,
    }


def point_fields(
    platform: Platform, pool: Pool | Segments, distribution: Distribution, request: Request
) -> dict[str, Any]:
    """Among the copies of a kind, lower ranks get the larger shares."""
    # Plain Python throughout: for the few processors of a cached plan, numpy's calls would cost more than they save.
    if isinstance(pool, Pool):
        waiting = _loads_of_points(pool, distribution)
    else:
        assert isinstance(distribution, SegmentSplit)
        waiting = loads_of_segments(pool, distribution)

    counts, run_shares, run_settings, times_s, energies_j, interpolated = zip(*_runs(platform, waiting), strict=True)
    shares, settings = _by_rank(run_shares, counts), _by_rank(run_settings, counts)
    if surplus := sum(map(mul, run_shares, counts)) - request.size:
        lowered = list(shares)
        take_off(surplus, lowered, settings, platform, request.min_share)
        shares = tuple(lowered)
    fields = cost_fields(platform, times_s, energies_j, counts, request.static_power_w)
    fields.update(shares=shares, settings=settings, estimated=surplus > 0 or any(interpolated))
    return fields


def _runs(platform: Platform, waiting: _Loads) -> list[_Load]:
    """Hand out the loads in rank order. Each run is some neighbouring ranks with the same load."""
    runs = []
    for name, left in platform.processors:
        queue = waiting.get(name)
        while left and queue:
            load = queue.pop()
            if load[0] > left:
                queue.append((load[0] - left, *load[1:]))
                load = (left, *load[1:])
            runs.append(load)
            left -= load[0]
        if left:
            runs.append((left, 0, "", 0.0, 0.0, False))
    return runs


def _by_rank(values: Sequence[T], counts: Sequence[int]) -> tuple[T, ...]:
    """Each run's value, once for each of its ranks. For thousands of ranks of a few kinds, this outlasts the solve."""
    if (ranks := sum(counts)) == len(values):
        return tuple(values)
    if values.count(values[0]) == len(values):
        return (values[0],) * ranks
    spread: list[T] = []
    for value, count in zip(values, counts, strict=True):
        spread += [value] * count
    return tuple(spread)


def cost_fields(
    platform: Platform,
    times_s: Sequence[float],
    energies_j: Sequence[float],
    counts: Sequence[int],
    static_power_w: float,
) -> dict[str, Any]:
    """A point's times and energies, from those of runs of ranks. Any that rest on a profile of only times are None."""
    time_s, ranks_j = max(times_s), _by_rank(energies_j, counts)
    fields: dict[str, Any] = {"time_s": time_s, "times_s": _by_rank(times_s, counts)}
    if platform.without_energies:
        unknown = set(platform.without_energies)
        names = names_of(platform.processors)
        known_j = (None if name in unknown else energy_j for name, energy_j in zip(names, ranks_j, strict=True))
        return fields | {"dynamic_energy_j": None, "total_energy_j": None, "energies_j": tuple(known_j)}
    fields["energies_j"] = ranks_j
    is_short = len(ranks_j) <= _LONG_RUN * len(counts)
    fields["dynamic_energy_j"] = energy_j = math.fsum(ranks_j if is_short else exact_products(energies_j, counts))
    fields["total_energy_j"] = energy_j + static_power_w * time_s
    fields["power_w"] = power_of(times_s, energies_j, counts, static_power_w)
    return fields


def power_of(
    times_s: Sequence[float], energies_j: Sequence[float], counts: Sequence[int], static_power_w: float
) -> float | None:
    """The ranks' mean powers and the static power together. None if some rank uses energy in no time."""
    power_w = static_power_w
    for time_s, energy_j, count in zip(times_s, energies_j, counts, strict=True):
        if energy_j:
            power_w += count * energy_j / time_s if time_s else math.inf
    return power_w if power_w < math.inf else None


def exact_products(values: Sequence[float], counts: Sequence[int]) -> list[float]:
    """Terms that add up to each value times its count, with no rounding, so that runs change no bit of a total.

    A value is cut into its upper and lower bits. A count has at most 20, so both products fit a float's 53.
    """
    terms: list[float] = []
    for value, count in zip(values, counts, strict=True):
        lower = value % (math.ulp(value) * 2**26)
        terms += ((value - lower) * count, lower * count)
    return terms


def take_off(surplus: int, shares: list[int], settings: Sequence[str], platform: Platform, min_share: int) -> None:
    """Take the surplus off the largest shares. None goes below `min_share`, nor onto a hole if that can be helped."""
    # Without a least share, any one share is larger than the surplus, or dropping it would give a smaller planned size.
    profiles = [platform.profiles[name] for name in names_of(platform.processors)]
    largest_first = sorted(range(len(shares)), key=shares.__getitem__, reverse=True)
    for avoids_holes in (True, False):
        for rank in largest_first:
            less = max(shares[rank] - surplus, min_share)
            while avoids_holes and (less, settings[rank]) in profiles[rank].holes:
                less += 1
            surplus, shares[rank] = surplus - (shares[rank] - less), less
            if not surplus:
                return


def _loads_of_points(pool: Pool, distribution: Distribution) -> _Loads:
    starts, kind = pool.starts.data, 0
    loads: _Loads = {}
    for point, copies in sorted(zip(distribution.points.tolist(), distribution.copies.tolist(), strict=True)):
        while starts[kind + 1] <= point:
            kind += 1
        profile, at = pool.profiles[kind], point - starts[kind]
        share, time_s, energy_j = profile.sizes.item(at), profile.times_s.item(at), profile.energies_j.item(at)
        load = (copies, share, profile.settings[at], time_s, energy_j, profile.repetitions.item(at) == 0)
        loads.setdefault(pool.names[kind], []).append(load)
    return loads


def loads_of_segments(segments: Segments, split: SegmentSplit) -> _Loads:
    """The names of one kind share one list, and so take from it in turn."""
    picked = split.loads[split.loads["share"].argsort(kind="stable")]
    kinds = segments.starts.searchsorted(picked["segment"], side="right") - 1
    loads: _Loads = {}
    rows = zip(kinds.tolist(), segments.points[picked["segment"]].tolist(), picked.tolist(), strict=True)
    for kind, (left, right), (_, units, copies, time_s, energy_j) in rows:
        names, profile, share = segments.names[kind], segments.profiles[kind], units * segments.unit
        if names[0] not in loads:
            shared: list[_Load] = []
            for name in names:
                loads[name] = shared
        at = left if profile.sizes.item(left) == share else right
        is_measured = profile.sizes.item(at) == share and profile.repetitions.item(at) > 0
        loads[names[0]].append((copies, share, profile.settings[at], time_s, energy_j, not is_measured))
    return loads
