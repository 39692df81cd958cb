import pytest

from hetopt import NodeResult, RankResult, Run
from hetopt.accounting.readings import readings_of
from hetopt.accounting.times import elapsed_s, working_time_s
from hetopt.accounting.totals import Totals, measured_totals


def rank(number, share=1, **figures):
    return RankResult(rank=number, processor="cpu", share=share, **figures)


def test_a_wall_time_is_shown_but_counts_as_work_only_among_independent_ranks():
    both, only_wall = rank(0, time_s=1, wall_time_s=3), rank(0, wall_time_s=3)
    assert (elapsed_s(both), working_time_s(both, True), working_time_s(both, False)) == (1, 1, 1)
    assert (elapsed_s(only_wall), working_time_s(only_wall, True), working_time_s(only_wall, False)) == (3, 3, None)


@pytest.mark.parametrize(
    ("node", "dynamic_j"),
    [
        ({"energy_j": 100, "static_power_w": 10, "exclusive": True}, 80 + 7),
        ({"energy_j": 100, "static_power_w": 10}, 5 + 7),
        ({"energy_j": 100, "exclusive": True}, 5 + 7),
        ({"energy_j": 15, "static_power_w": 10, "exclusive": True}, 5 + 7),
    ],
    ids=["usable", "shared", "no static power", "below its static power"],
)
def test_a_nodes_meter_counts_before_its_ranks_if_it_can(node, dynamic_j):
    ranks = rank(0, time_s=1, energy_j=5, node="a"), rank(1, wall_time_s=2, energy_j=7, node="b"), rank(2, share=0)
    run = Run(app="app", ranks=ranks, nodes=(NodeResult(name="a", duration_s=2, **node),))
    assert measured_totals(run.ranks, readings_of(run)) == (2, dynamic_j)


def test_a_total_needs_every_busy_rank():
    assert measured_totals([rank(0, time_s=1, energy_j=5), rank(1)], []) == Totals(None, None)
    assert [Totals(2, 5).total_j(10), Totals(None, 5).total_j(10), Totals(None, 5).total_j(0)] == [25, None, 5]
