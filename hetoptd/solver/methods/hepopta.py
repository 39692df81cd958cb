"""HPOPTA, HEPOPTA and HTPOPTA, as in Khaleghzadeh, Fahad, Shahid, Manumachu and Lastovetsky (arXiv 1907.04080).

This is the second implementation, to be read beside the paper and to check the kernel against. Level c of the
solution tree gives processor c a share; a node is the workload n left for the processors from c on. The paper's names
are in the docstrings. It needs no dense grid of sizes, and takes O(m³ p³ log(mp)) steps of plain Python.

Where the pseudocode slips, this follows the prose: only the last level fails on a missing size, the root is merged
like any other node, a merged solution's time and busy count start afresh, and of equal solutions the one with fewer
busy processors wins. For that last rule to hold at the root, a node also keeps a slower solution of equal energy if it
has fewer busy processors. A node's set is ordered by time, which is the paper's order by energy read backwards.
"""

import math
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from sortedcontainers import SortedKeyList

from hetopt.errors import LimitExceeded
from hetoptd.solver.limits import DEADLINE, MEMORY, Limits, refusal
from hetoptd.solver.methods.listed import ListedFront
from hetoptd.solver.pool import TOLERANCE, Distribution, Pool

# The tree is walked by recursion, one call per processor.
MAX_PROCESSORS = 256
_BYTES_PER_ENTRY = 256


class DataPoint(NamedTuple):
    size: int
    time_s: float
    energy_j: float
    index_in_pool: int | None


class Solution(NamedTuple):
    """The paper's <eng, time, part, P#, key>. `rest` is the partial solution itself, in place of its key."""

    energy_j: float
    time_s: float
    part: DataPoint
    busy: int
    rest: "Solution | None"


IDLE = DataPoint(0, 0.0, 0.0, None)
LEAF = Solution(0.0, 0.0, IDLE, 0, None)


@dataclass
class _Tree:
    """The processors' functions, the size thresholds σ for them, and the memory of visited nodes (PMem)."""

    functions: list[list[DataPoint]]
    limits: Limits
    memory: dict[tuple[int, int], list[Solution]] = field(default_factory=dict)
    entries: int = 0

    def __post_init__(self) -> None:
        """SizeThresholdCalc: σ[c] is the most that the processors from c on can do."""
        largest = [max(point.size for point in function) for function in reversed(self.functions)]
        self.sigma = list(accumulate(largest, initial=0))[::-1]

    def read(self, c: int, n: int) -> list[Solution] | None:
        """Leaves, Cut and ReadParetoMem. An empty list is NOT_SOLUTION, and None is DUMMY: not yet explored."""
        if n == 0:
            return [LEAF]
        return [] if n > self.sigma[c] else self.memory.get((c, n))

    def save(self, c: int, n: int, solutions: list[Solution]) -> list[Solution]:
        """SavePareto and MakeParetoFinal."""
        self.entries += 1 + len(solutions)
        if self.entries * _BYTES_PER_ENTRY > self.limits.memory_bytes:
            raise refusal(MEMORY, "in the paper's algorithm")
        if self.limits.expired():
            raise refusal(DEADLINE, "in the paper's algorithm")
        self.memory[c, n] = solutions
        return solutions


def _extend(part: DataPoint, rest: Solution) -> Solution:
    busy = rest.busy + (part is not IDLE)
    return Solution(part.energy_j + rest.energy_j, max(part.time_s, rest.time_s), part, busy, rest)


def _functions(pool: Pool) -> list[list[DataPoint]]:
    if pool.count > MAX_PROCESSORS:
        raise LimitExceeded(f"the paper's algorithm takes at most {MAX_PROCESSORS} processors; use --algorithm auto")
    columns = (pool.sizes.tolist(), pool.times_s.tolist(), pool.energies_j.tolist(), range(len(pool.sizes)))
    points = [DataPoint(*row) for row in zip(*columns, strict=True)]
    return [[IDLE, *points[pool.points_of(kind)]] for kind, count in enumerate(pool.counts) for _ in range(count)]


def hpopta(pool: Pool, size: int, limits: Limits) -> Solution | None:
    """A distribution of least time."""
    tree = _Tree([sorted(function, key=lambda point: point.time_s) for function in _functions(pool)], limits)

    def explore(c: int, n: int) -> list[Solution]:
        if (known := tree.read(c, n)) is not None:
            return known
        best: list[Solution] = []
        for part in tree.functions[c]:
            if best and part.time_s >= best[0].time_s:  # the time threshold: later points are no faster
                break
            for rest in explore(c + 1, n - part.size) if part.size <= n else ():
                if not best or rest.time_s < best[0].time_s:
                    best = [_extend(part, rest)]
        return tree.save(c, n, best)

    return next(iter(explore(0, size)), None)


def hepopta(pool: Pool, size: int, limits: Limits) -> list[Distribution]:
    """The front of time against dynamic energy, fastest first."""
    if (fastest := hpopta(pool, size, limits)) is None:
        return []
    epsilon = fastest.energy_j * (1 + TOLERANCE)  # the energy threshold: whatever costs more is also no faster
    by_energy = (sorted(function, key=lambda point: point.energy_j) for function in _functions(pool))
    tree = _Tree([[point for point in function if point.energy_j <= epsilon] for function in by_energy], limits)

    def explore(c: int, n: int) -> list[Solution]:
        """HEPOPTA_Kernel, with MergePartialParetoes as its inner loop."""
        if (known := tree.read(c, n)) is not None:
            return known
        pareto: SortedKeyList[Solution, float] = SortedKeyList(key=lambda solution: solution.time_s)
        for part in tree.functions[c]:
            for rest in reversed(explore(c + 1, n - part.size)) if part.size <= n else ():
                if part.energy_j + rest.energy_j > epsilon:
                    break
                _insert(pareto, _extend(part, rest))
                if rest.time_s <= part.time_s:  # faster partial solutions only cost more
                    break
        return tree.save(c, n, list(pareto))

    return ListedFront.among((_build(pool, solution) for solution in explore(0, size)), 0.0).points()


def htpopta(pool: Pool, size: int, static_power_w: float, limits: Limits) -> ListedFront:
    """The front of time against total energy, which the paper proves to be a subset of HEPOPTA's."""
    return ListedFront.among(hepopta(pool, size, limits), static_power_w)


def _is_cheaper(a: Solution, b: Solution) -> bool:
    if math.isclose(a.energy_j, b.energy_j, rel_tol=TOLERANCE):
        return a.busy < b.busy
    return a.energy_j < b.energy_j


def _insert(pareto: "SortedKeyList[Solution, float]", new: Solution) -> None:
    """Add a solution unless one that is no slower is as cheap, and drop those that it beats."""
    at = pareto.bisect_key_right(new.time_s)
    if at and not _is_cheaper(new, pareto[at - 1]):
        return
    at = pareto.bisect_key_left(new.time_s)
    while at < len(pareto) and not _is_cheaper(pareto[at], new):
        del pareto[at]
    pareto.add(new)


def _build(pool: Pool, root: Solution) -> Distribution:
    """BuildParetoSols."""
    points = []
    solution: Solution | None = root
    while solution is not None:
        if solution.part.index_in_pool is not None:
            points.append(solution.part.index_in_pool)
        solution = solution.rest
    return pool.distribution(np.array(points), np.ones(len(points), dtype=np.int64))
