"""Picking one of its options for every processor, so that the options add up to a target."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hetopt.goal import Goal
from hetopt.request import Request
from hetoptd import solver
from hetoptd.profiles.model import Floats, Ints, Profile
from hetoptd.solver.limits import DEADLINE, WORK, Limits, refusal
from hetoptd.solver.reach import neighbours

# Bits shifted, with each shift counted as at least this many: about 30 ms, past which the solver's way is quicker.
_MAX_BITSET_WORK = 1 << 28
_BITS_PER_SHIFT = 1 << 10


@dataclass(frozen=True, eq=False)
class Options:
    """What each of `count` like processors may add to the sum: `values` rise from 0."""

    values: Ints
    count: int


def can_sum(kinds: Sequence[Options], target: int, limits: Limits) -> bool:
    kinds = [kind for kind in kinds if len(kind.values) > 1]
    most = sum(int(kind.values[-1]) * kind.count for kind in kinds)
    if not 0 < target < most:
        return target in (0, most)
    if most - target < target:  # counting down from the top keeps the sets of sums small
        return can_sum(
            [Options(kind.values[-1] - kind.values[::-1], kind.count) for kind in kinds], most - target, limits
        )
    kinds = [Options(kind.values[kind.values <= target], kind.count) for kind in kinds]
    if sum(len(kind.values) * kind.count for kind in kinds) * (target + _BITS_PER_SHIFT) <= _MAX_BITSET_WORK:
        return _in_bitset(kinds, target)
    profiles, request = _as_workload(kinds, [np.zeros(len(kind.values)) for kind in kinds], target)
    if not profiles:
        return False
    pool = solver.platform_of(profiles, request.processors).pool
    size, remainder = divmod(target, pool.unit)
    return not remainder and size <= pool.capacity and neighbours(pool, size, limits)[1] == size


def _in_bitset(kinds: Sequence[Options], target: int) -> bool:
    sums, mask = 1, (2 << target) - 1
    for kind in kinds:
        values = kind.values[1:].tolist()
        for _ in range(kind.count):
            before = sums
            for value in values:
                sums |= before << value
            sums &= mask
            if sums >> target:
                return True
            if sums == before:
                break
    return False


def cheapest(kinds: Sequence[Options], energies_j: Sequence[Floats], target: int, limits: Limits) -> list[Ints]:
    """For a target that can be met: how many processors of each kind take each option, for the least energy."""
    # The solver wants option 0 to be free and none to be negative. Neither a constant per processor nor a price per
    # unit of the fixed sum changes which pick is best.
    extras = [energies - energies[0] for energies in energies_j]
    price = max(float((-extra[1:] / kind.values[1:]).max(initial=0)) for kind, extra in zip(kinds, extras, strict=True))
    costs = [np.maximum(extra + price * kind.values, 0) for kind, extra in zip(kinds, extras, strict=True)]
    shares: dict[str, list[int]] = {}
    if target:
        plan = solver.plan(*_as_workload(kinds, costs, target), Goal(minimize="energy"), limits)
        if not plan.proved:
            raise refusal(DEADLINE if limits.expired() else WORK, "while comparing balanced distributions")
        for name, share in zip(plan.processors, plan.shares, strict=True):
            shares.setdefault(name, []).append(share)
    return [
        np.bincount(kind.values.searchsorted(shares.get(str(at), [0] * kind.count)), minlength=len(kind.values))
        for at, kind in enumerate(kinds)
    ]


def _as_workload(kinds: Sequence[Options], costs: Sequence[Floats], target: int) -> tuple[dict[str, Profile], Request]:
    """The same question as the solver takes it: option 0 is idling, and all times are equal."""
    profiles = {
        str(at): Profile(kind.values[1:], np.ones(points), cost[1:], ("",) * points, np.ones(points, np.int64))
        for at, (kind, cost) in enumerate(zip(kinds, costs, strict=True))
        if (points := len(kind.values) - 1)
    }
    return profiles, Request(target, tuple((name, kinds[int(name)].count) for name in profiles), exact=True)
