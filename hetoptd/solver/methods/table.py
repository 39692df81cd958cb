"""The fronts of every workload size at once, for a few processors.

Under a time limit T, the least energy E_k(w, T) with which the first k processors do w is a min-plus convolution:

    E_k(w, T) = min over processor k's points (x, t ≤ T, e), and idling, of E_(k−1)(w − x, T) + e

As T grows, entries only fall, and each fall (T, w, energy) of the last level is one point of the front of w. So a
level is stored as its falls in time order, each with the fall and the point that it came from, and the kernel makes
the next level by replaying those against the next processor's points.

With points (x, t, e) of A = {(1, 1, 4)} and B = {(1, 2, 1)}, size 1 falls to 4 at T = 1 and to 1 at T = 2, and
size 2 falls to 5 at T = 2. The cost follows the output: each fall is compared with one profile, in a vector loop.
"""

from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hetopt.errors import BadInput
from hetoptd.profiles.model import Floats
from hetoptd.solver import _kernel
from hetoptd.solver.limits import MEMORY, NO_DEADLINE, STOPS, Limits, refusal
from hetoptd.solver.methods.listed import ListedFront
from hetoptd.solver.platform import Platform
from hetoptd.solver.pool import TOLERANCE, Distribution, Pool

# The kernel's Fall.
FALL = np.dtype([("time", "f8"), ("energy", "f8"), ("size", "i4"), ("busy", "i4"), ("parent", "i4"), ("point", "i4")])
_IDLE = -1
# Past these estimates, about ten processors of 450 sizes, searching for each plan is the better bargain.
_MAX_FALLS = 4_000_000
_MAX_STEPS = 2_000_000_000
_MAX_WIDTH = 1_000_000
_MAX_LEVELS = 64


@dataclass(frozen=True, eq=False)
class Table:
    """Every front's points, by size and then time, and every level's back-pointers."""

    pool: Pool
    sizes: NDArray[np.int32]
    times_s: Floats
    energies_j: Floats
    links: tuple[tuple[NDArray[np.int32], NDArray[np.int32]], ...]
    """Per level, last first: each fall's parent and point."""
    built_for: tuple[object, ...] = ()
    """The platform's key and its profiles, by which to know it again quickly."""

    def check_serves(self, platform: Platform) -> None:
        """Refuse a platform with other processors, points or step: its answers would be wrong, and called proved."""
        if self.built_for != _identity(platform) and not _same_points(self.pool, platform.pool):
            raise BadInput("the table was built for other profiles, processors or step; build one for this request")

    @property
    def nbytes(self) -> int:
        links = sum(parents.nbytes + points.nbytes for parents, points in self.links)
        return links + self.sizes.nbytes + self.times_s.nbytes + self.energies_j.nbytes + self.pool.nbytes

    def front(self, size: int, static_power_w: float) -> ListedFront:
        """`size` is in the pool's units."""
        first, past = bisect_left(self.sizes.data, size), bisect_left(self.sizes.data, size + 1)
        times_s, energies_j = self.times_s[first:past], self.energies_j[first:past]
        if static_power_w:
            return ListedFront.of(times_s, energies_j, lambda label: self._trace(first + label), static_power_w)
        return ListedFront(times_s.tolist(), energies_j.tolist(), range(first, past), self._trace, 0.0)

    def _trace(self, last_fall: int) -> Distribution:
        busy, fall = [], last_fall
        for parents, points in self.links:
            if (point := points.item(fall)) != _IDLE:
                busy.append(point)
            fall = parents.item(fall)
        time_s, energy_j = self.times_s.item(last_fall), self.energies_j.item(last_fall)
        return Distribution(time_s, energy_j, np.array(busy), np.array([1] * len(busy)))


def _identity(platform: Platform) -> tuple[object, ...]:
    return platform.key, [platform.profiles[name] for name, _ in platform.key[0]]  # a Profile equals only itself


def _same_points(pool: Pool, other: Pool) -> bool:
    return (
        (pool.names, pool.unit) == (other.names, other.unit)
        and all(map(np.array_equal, pool.arrays, other.arrays))
        and all(
            one.settings == two.settings and np.array_equal(one.repetitions, two.repetitions)
            for one, two in zip(pool.profiles, other.profiles, strict=True)
        )
    )


def estimated_bytes(pool: Pool) -> int | None:
    """Roughly what building the whole table takes, or None where the table is not the method to use."""
    if pool.count > _MAX_LEVELS or pool.capacity > _MAX_WIDTH:
        return None
    width = points = falls = total = steps = 0
    for profile, count in zip(pool.profiles, pool.counts.tolist(), strict=True):
        largest, own_points = profile.sizes.item(-1) // pool.unit, len(profile)
        for _ in range(count):
            width, points = width + largest, points + own_points
            steps += (falls + width) * own_points
            falls = width + width * points // 24  # as seen on smooth profiles; rough ones have fewer
            total += falls
            if total > _MAX_FALLS or steps > _MAX_STEPS:
                return None
    return 8 * total + 3 * FALL.itemsize * (falls + width)


def table_bytes(platform: Platform) -> int | None:
    """Roughly what `build_table` takes, or None if plans for this platform do not use a table."""
    return estimated_bytes(platform.pool) if platform.has_few_shares else None


def build_table(platform: Platform, limits: Limits = NO_DEADLINE) -> Table:
    """The table serves any order of these processors and any static power, and changes no answer."""
    return replace(fold_all(platform.pool_within(limits), limits), built_for=_identity(platform))


def fold_all(pool: Pool, limits: Limits, only: int | None = None, max_lanes: int = 8) -> Table:
    """With `only`, keep just what leads to that size; its front comes out the same, ties included."""
    if pool.capacity > 100 * _MAX_WIDTH:
        raise refusal(MEMORY, "for a table of every size")
    falls = np.array([(0, 0, 0, 0, 0, _IDLE)], dtype=FALL)
    links: list[tuple[NDArray[np.int32], NDArray[np.int32]]] = []
    width, held = 0, 0
    for kind, (largest, count) in enumerate(zip(pool.largest.tolist(), pool.counts.tolist(), strict=True)):
        points = _points_by_time(pool, kind)
        for _ in range(count):
            width += largest
            low, high = (0, width) if only is None else (max(0, only - (pool.capacity - width)), min(width, only))
            spare = (limits.memory_bytes - held - falls.nbytes) // 2  # the result is copied once
            status, result = _kernel.fold(falls, points, low, high, TOLERANCE, spare, limits.expired, max_lanes)
            if stop := STOPS[status or limits.expired()]:
                raise refusal(stop, "while building fronts")
            falls = np.frombuffer(result, dtype=FALL)
            links.append((falls["parent"].copy(), falls["point"].copy()))
            held += 8 * len(falls)
    order = _front_points(falls)
    links[-1] = (links[-1][0][order], links[-1][1][order])
    return Table(pool, falls["size"][order], falls["time"][order], falls["energy"][order], tuple(reversed(links)))


def _front_points(falls: NDArray[np.void]) -> NDArray[np.intp]:
    """Order the last level by size, without the falls that only freed a processor: those are slower, and no cheaper."""
    # A stable sort of 16-bit keys is a radix sort.
    order = np.argsort(falls["size"].astype(np.min_scalar_type(falls["size"].max(initial=0))), kind="stable")
    while True:
        sizes, energies_j = falls["size"][order], falls["energy"][order]
        no_cheaper = (sizes[1:] == sizes[:-1]) & (energies_j[1:] >= energies_j[:-1] * (1 - TOLERANCE))
        if not no_cheaper.any():
            return order
        order = np.delete(order, no_cheaper.nonzero()[0] + 1)


def _points_by_time(pool: Pool, kind: int) -> NDArray[np.void]:
    span = pool.points_of(kind)
    order = span.start + np.argsort(pool.times_s[span], kind="stable")
    points = np.zeros(len(order), dtype=FALL)
    points["time"], points["energy"] = pool.times_s[order], pool.energies_j[order]
    points["size"], points["point"] = pool.sizes[order], order
    return points
