"""The C kernel. A status is an index into `limits.STOPS`. `should_stop` is called every few milliseconds."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from hetoptd.profiles.model import Floats, Ints

def fold(
    falls: NDArray[np.void],
    points: NDArray[np.void],
    low: int,
    high: int,
    tolerance: float,
    memory_bytes: int,
    should_stop: Callable[[], bool],
    max_lanes: int,
    /,
) -> tuple[int, bytes]:
    """Return the status and the next level's falls for the sizes low..high."""

def normalise(sizes: Ints, energies: Floats, /) -> tuple[int, float]:
    """Divide `sizes` in place by their greatest common divisor. Return it, and the least energy per such unit."""

def solve(
    starts: Ints,
    counts: Ints,
    sizes: Ints,
    times: Floats,
    energies: Floats,
    size: int,
    max_time: float,
    busy_cost: float,
    tie: float,
    cutoff: float,
    memory_bytes: int,
    work: int,
    should_stop: Callable[[], bool],
    /,
) -> tuple[int, float, float, float, float, bytes]:
    """Return the status, the price, the floor of the cost, and the time, energy and (point, copies) pairs found."""

def sweep(
    starts: Ints,
    counts: Ints,
    sizes: Ints,
    times: Floats,
    energies: Floats,
    weight: float,
    price: float,
    edges: Floats,
    sums: Floats,
    /,
) -> None:
    """Fill `sums` with the processors' least weight × energy − price × size within each edge's time, added up."""

def pursue(
    starts: Ints,
    counts: Ints,
    segments: NDArray[np.void],
    size: int,
    idlers: int,
    busy_cost: float,
    surcharge: float,
    objective: int,
    max_time: float,
    max_energy: float,
    static_power: float,
    known: float,
    tolerance: float,
    loose_tolerance: float,
    exact_work: int,
    memory_bytes: int,
    work: int,
    should_stop: Callable[[], bool],
    min_time: float = 0.0,
    /,
) -> tuple[int, int, float, float, float, bytes]:
    """Return the status, whether the loose tolerance was used, the bound, and the time, energy and loads found.

    The first `idlers` kinds may idle.
    """

# The processors' starts, counts and segments; the lines below their powers, or none; the nodes' starts, members,
# copies, static powers and families; the size, the idlers, and the cap on power.
_Cluster: TypeAlias = tuple[Ints, Ints, NDArray[np.void], Floats, Ints, Ints, Ints, Floats, Ints, int, int, float]
# The least and the most nodes of each kind; a row of both for each family; and both for all nodes together.
_Range: TypeAlias = tuple[Ints, Ints, Ints, int, int]
# A time limit, and the prices of work and of power there.
_Prices: TypeAlias = tuple[float, float, float]

def price_nodes(
    cluster: _Cluster,
    allowed: _Range,
    max_time: float,
    nodes: Floats,
    memory_bytes: int,
    should_stop: Callable[[], bool],
    /,
) -> tuple[int, float, float, float, float, float, float]:
    """Fill in the relaxation's `nodes`. Return the status, and the other fields of `choice.relaxation.Relaxed`."""

def bound_nodes(
    cluster: _Cluster,
    allowed: _Range,
    first: _Prices,
    last: _Prices,
    ceiling: float,
    kept: Ints,
    memory_bytes: int,
    should_stop: Callable[[], bool],
    /,
) -> tuple[int, float, float]:
    """Return the status, and the ends of a line below the energy.

    `kept` gets a row per kind, with the least and the most nodes with which the energy could stay within `ceiling`.
    """
