"""The kernel trusts no buffer."""

import math

import numpy as np
import pytest

from hetoptd.solver import _kernel
from hetoptd.solver.methods.interpolated import LOAD
from hetoptd.solver.methods.table import FALL
from hetoptd.solver.segments import SEGMENT

POOL = {"starts": [0, 2], "counts": [2], "sizes": [2, 3], "times": [1.0, 1.0], "energies": [2.0, 6.0]}


def solve(size=5, **changes):
    arrays = (np.asarray(values) for values in (POOL | changes).values())
    return _kernel.solve(*arrays, size, math.inf, 1e-12, 1e-11, math.inf, 1 << 20, 1 << 30, lambda: False)


def fold(falls=((0, 0, 0, 0, 0, -1),), points=((1, 4, 1, 0, 0, 0),), low=0, high=1):
    falls, points = np.array(list(falls), FALL), np.array(list(points), FALL)
    return _kernel.fold(falls, points, low, high, 1e-9, 1 << 20, lambda: False, 8)


def test_well_formed_buffers_are_solved():
    status, price, floor, time_s, energy_j, picks = solve()
    assert (status, price, floor, time_s, energy_j) == (0, 4, pytest.approx(8), 1, 8)
    assert sorted(np.frombuffer(picks, np.int64).reshape(-1, 2).tolist()) == [[0, 1], [1, 1]]
    assert np.frombuffer(fold()[1], FALL)[["time", "energy", "size"]].tolist() == [(0, 0, 0), (1, 4, 1)]


@pytest.mark.parametrize(
    "changes",
    [
        {"starts": [0, 3]},
        {"starts": [1, 2]},
        {"starts": [0]},
        {"counts": [0]},
        {"counts": [1 << 62]},
        {"sizes": [3, 2]},
        {"sizes": [0, 2]},
        {"sizes": [2, -(1 << 63)]},
        {"sizes": [2, 1 << 60]},
        {"times": [1.0]},
        {"energies": np.zeros(17, np.uint8)[1:]},
        {"energies": np.zeros(4)[::2]},
        {"size": 0},
    ],
)
def test_a_malformed_pool_is_refused(changes):
    with pytest.raises(ValueError, match=r"pool|range|contiguous"):
        solve(**changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"low": -1},
        {"low": 2},
        {"high": 1 << 30},
        {"points": [(1, 4, 0, 0, 0, 0)]},
        {"points": [(2, 4, 1, 0, 0, 0), (1, 4, 1, 0, 0, 1)]},
        {"points": [(math.nan, 4, 1, 0, 0, 0)]},
        {"falls": [(0, 0, -1, 0, 0, -1)]},
    ],
)
def test_malformed_falls_are_refused(changes):
    with pytest.raises(ValueError, match="range"):
        fold(**changes)


def test_a_sweep_needs_room_for_its_sums():
    with pytest.raises(ValueError, match="one sum for each edge"):
        _kernel.sweep(*map(np.array, POOL.values()), 1.0, 1.0, np.ones(3), np.ones(2))


def pursue(starts=(0, 1), counts=(2,), segments=((10, 20, 1, 2, 12, 20),), size=35, objective=1):
    workload = (np.array(starts), np.array(counts), np.array(list(segments), SEGMENT), size, True, 1e-12, 1e-11)
    subgoal = (objective, math.inf, math.inf, 0.0, math.inf, 1e-9, 5e-5, 1 << 30)
    return _kernel.pursue(*workload, *subgoal, 1 << 20, 1 << 30, lambda: False)


def test_well_formed_segments_are_solved():
    status, is_loose, _, _, energy_j, loads = pursue()
    assert (status, is_loose, energy_j) == (0, False, pytest.approx(36))
    loads = np.frombuffer(loads, LOAD)
    assert loads["share"] @ loads["copies"] == 35


@pytest.mark.parametrize(
    "changes",
    [
        {"starts": (0, 2)},
        {"starts": (0,)},
        {"counts": (0,)},
        {"counts": (1 << 62,)},
        {"segments": [(0, 20, 1, 2, 12, 20)]},
        {"segments": [(21, 20, 1, 2, 12, 20)]},
        {"segments": [(10, 1 << 62, 1, 2, 12, 20)]},
        {"segments": [(10, 20, math.nan, 2, 12, 20)]},
        {"size": 0},
        {"objective": 3},
    ],
)
def test_malformed_segments_are_refused(changes):
    with pytest.raises(ValueError, match=r"pool|range|segment"):
        pursue(**changes)


def test_sizes_are_divided_by_their_unit_in_place():
    sizes = np.array([12, 24, 18])
    assert _kernel.normalise(sizes, np.array([4.0, 6.0, 9.0])) == (6, 1.5)
    assert sizes.tolist() == [2, 4, 3]


@pytest.mark.parametrize(("sizes", "energies"), [([], []), ([2, 0], [1, 1]), ([-1, -(1 << 63)], [1, 1]), ([2, 4], [1])])
def test_only_positive_sizes_with_an_energy_each_are_divided(sizes, energies):
    with pytest.raises(ValueError, match="positive size and an energy"):
        _kernel.normalise(np.array(sizes, np.int64), np.array(energies, float))


CLUSTER = {"starts": [0, 1], "members": [0], "copies": [1], "watts": [10.0], "families": [0]}
RANGE = {"low": [0], "high": [2], "family_limits": [0, 2]}


def price_nodes(**changes):
    """The example of `choice/relaxation.py`."""
    arrays = {name: np.array(values) for name, values in (CLUSTER | RANGE | changes).items()}
    processors = np.array([0, 1]), np.array([2]), np.array([(4, 4, 2, 2, 8, 8)], SEGMENT), arrays.get("powers", b"")
    cluster, nodes = (*processors, *map(arrays.get, CLUSTER), 6, 1, math.inf), np.zeros(1)
    return _kernel.price_nodes(cluster, (*map(arrays.get, RANGE), 0, 2), 3.0, nodes, 1 << 20, lambda: False), nodes


def test_a_well_formed_cluster_is_priced():
    (status, time_s, price, *_, floor_j), nodes = price_nodes()
    assert (status, time_s, price, floor_j, nodes[0]) == (0, 2, 7, pytest.approx(42), 1.5)


@pytest.mark.parametrize(
    "changes",
    [
        {"starts": [0, 2]},
        {"members": [1]},
        {"copies": [2]},
        {"families": [1]},
        {"watts": [1.0, 1.0]},
        {"powers": [1.0]},
        {"low": [3]},
        {"high": [1 << 62]},
        {"family_limits": [-(1 << 63), 2]},
    ],
)
def test_a_malformed_cluster_is_refused(changes):
    with pytest.raises(ValueError, match="cluster's arrays"):
        price_nodes(**changes)
