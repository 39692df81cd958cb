"""Picking one of its options for every processor, so that the options add up to a target."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from hetopt.errors import LimitExceeded
from hetopt.goal import Goal
from hetopt.request import Request
from hetoptd import solver
from hetoptd.profiles.model import Floats, Ints, Profile
from hetoptd.solver.limits import DEADLINE, WORK, Limits, refusal
from hetoptd.solver.reach import neighbours

# Work is in bits shifted, of which Python does about 2^34 a second. A shift counts as at least this many.
_BITS_PER_SHIFT = 1 << 10
_QUICK_WORK = 1 << 28
_MODERATE_WORK = 1 << 33
_MAX_WORK = 1 << 38
_QUICK_BYTES = 1 << 24
_MAX_BITS = 1 << 30


@dataclass(frozen=True, eq=False)
class Addends:
    """What each of `count` like processors may add to the sum: `values` rise from 0."""

    values: Ints
    count: int


def can_sum(kinds: Sequence[Addends], target: int, limits: Limits) -> bool:
    """Exact, by the cheapest method that settles it. Raises `LimitExceeded` if none can."""
    kinds = [kind for kind in kinds if len(kind.values) > 1]
    most = _most(kinds)
    if not 0 < target < most:
        return target in (0, most)
    if most - target < target:  # counting down from the top keeps the sets of sums small
        mirrored = [Addends(kind.values[-1] - kind.values[::-1], kind.count) for kind in kinds]
        return can_sum(mirrored, most - target, limits)
    if any(kind.values[-1] > target for kind in kinds):
        return can_sum([Addends(kind.values[kind.values <= target], kind.count) for kind in kinds], target, limits)
    if (unit := int(np.gcd.reduce(np.concatenate([kind.values for kind in kinds])))) > 1:
        coarse = [Addends(kind.values // unit, kind.count) for kind in kinds]
        return target % unit == 0 and can_sum(coarse, target // unit, limits)
    if (work := _work(kinds, target)) <= _QUICK_WORK:
        return _in_bitset(kinds, target, limits)
    if _has_witness(kinds, target, limits):
        return True
    if work > _MAX_WORK or target > _MAX_BITS:
        return _in_runs(kinds, target, limits)
    if work > _MODERATE_WORK:
        with suppress(LimitExceeded):
            return _in_runs(kinds, target, replace(limits, memory_bytes=_QUICK_BYTES))
    return _in_bitset(kinds, target, limits)


def _most(kinds: Sequence[Addends]) -> int:
    return sum(int(kind.values[-1]) * kind.count for kind in kinds)


def _work(kinds: Sequence[Addends], target: int) -> int:
    return sum(len(kind.values) * kind.count for kind in kinds) * (target + _BITS_PER_SHIFT)


def _has_witness(kinds: Sequence[Addends], target: int, limits: Limits) -> bool:
    """With many processors, a few can usually make up the exact sum while the others take all or nothing."""
    for wanted in (8, 32, 128):
        copies = [min(kind.count, -(-wanted // len(kinds))) if at < wanted else 0 for at, kind in enumerate(kinds)]
        free = [Addends(kind.values, count) for kind, count in zip(kinds, copies, strict=True) if count]
        middle, rest = _most(free) // 2, target
        for kind, count in zip(kinds, copies, strict=True):
            rest -= int(kind.values[-1]) * max(0, min(kind.count - count, (rest - middle) // int(kind.values[-1])))
        if _work(free, rest) > _MODERATE_WORK or rest > _MAX_BITS:
            break
        if _in_bitset(free, rest, limits):
            return True
    return False


def _in_bitset(kinds: Sequence[Addends], target: int, limits: Limits) -> bool:
    sums, mask = 1, (2 << target) - 1
    for kind in kinds:
        values = kind.values[1:].tolist()
        for _ in range(kind.count):
            check_deadline(limits)
            before = sums
            for value in values:
                sums |= before << value
            sums &= mask
            if sums >> target:
                return True
            if sums == before:
                break
    return False


def _in_runs(kinds: Sequence[Addends], target: int, limits: Limits) -> bool:
    """The solver keeps sums as runs of consecutive numbers, which suits huge sizes and many copies."""
    profiles, request = _as_workload(kinds, [np.zeros(len(kind.values)) for kind in kinds], target)
    return neighbours(solver.platform_of(profiles, request.processors).pool, target, limits)[1] == target


def check_deadline(limits: Limits) -> None:
    if limits.expired():
        raise refusal(DEADLINE, "while looking for the load-balanced distribution")


def cheapest(kinds: Sequence[Addends], energies_j: Sequence[Floats], target: int, limits: Limits) -> list[Ints]:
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


def _as_workload(kinds: Sequence[Addends], costs: Sequence[Floats], target: int) -> tuple[dict[str, Profile], Request]:
    """The subset-sum question as the solver takes it: option 0 is idling, and all times are equal."""
    profiles = {
        str(at): Profile(kind.values[1:], np.ones(points), cost[1:], ("",) * points, np.ones(points, np.int64))
        for at, (kind, cost) in enumerate(zip(kinds, costs, strict=True))
        if (points := len(kind.values) - 1)
    }
    return profiles, Request(target, tuple((name, kinds[int(name)].count) for name in profiles), exact=True)
