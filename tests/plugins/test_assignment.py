import json

import pytest

from hetopt_launch.assignment import Assignment
from tests.support.plans import made_up_plan

PLAN = made_up_plan(["cpu", "gpu", "gpu"], [1, 2, 3], times_s=(0.1, 0.2, 0.3), time_band_s=(1, 2), budget_time_s=3.0)
PLACED = Assignment(PLAN).on_nodes({"a": 2, "b": 1}).placed([0, 2, 1])


def test_slots_follow_their_processors_into_rank_order_and_other_lists_stay():
    assert [PLACED.command(rank, ["{share}/{slot}"]) for rank in range(3)] == [["1/0"], ["3/0"], ["2/1"]]
    assert [PLACED.slot(rank, "a") for rank in range(3)] == [0, None, 1]
    assert (PLACED.plan.times_s, PLACED.plan.time_band_s) == ((0.1, 0.3, 0.2), (1, 2))


@pytest.mark.parametrize("assignment", [PLACED, Assignment.even(7, 3).placed([2, 0, 1])], ids=["planned", "even"])
def test_it_comes_back_whole_from_the_plan_file(assignment):
    read = Assignment.from_json(json.loads(json.dumps(assignment.to_json(), allow_nan=False)))
    assert (read, vars(read.plan)) == (assignment, vars(assignment.plan))


def test_the_plan_file_of_an_even_split_has_no_predictions():
    assert Assignment.even(3, 2, (("cpu", 2),)).to_json() == {
        "size": 3,
        "planned_size": 3,
        "shares": [2, 1],
        "processors": ["cpu", "cpu"],
        "settings": ["", ""],
        "fallback": "even",
    }
