"""The contract of `plan` and `front`, on cases small enough to check by eye."""

import csv
from dataclasses import replace

import pytest

from hetopt import BadInput, Goal, Infeasible, LimitExceeded, Request
from hetoptd import solver
from hetoptd.profiles import Profile, read_profiles
from hetoptd.solver import planner
from tests.support.commands import PAPER_EXAMPLE
from tests.support.needs import measured_data
from tests.support.reference import recheck

PAPER = read_profiles(PAPER_EXAMPLE)
COARSE = {"a": Profile.of([10, 40], [1, 2], [1, 2]), "b": Profile.of([20], [3], [1])}


@pytest.fixture(params=["fold", "search", "hepopta"])
def ask(request):
    """Makes a request that the given method answers."""
    if request.param == "search":
        request.getfixturevalue("searching")
    return lambda *args, **options: Request(
        *args, **options, algorithm="hepopta" if request.param == "hepopta" else "auto"
    )


def test_the_papers_example(ask):
    points = solver.front(PAPER, ask(4)).points
    assert [(point.time_s, point.dynamic_energy_j, point.shares) for point in points] == [
        (2, 5, (2, 0, 2, 0)),
        (3, 4, (2, 1, 0, 1)),
        (6, 2, (2, 2, 0, 0)),
    ]


def test_static_power_drops_the_points_that_it_makes_no_cheaper(ask):
    points = solver.front(PAPER, ask(4, static_power_w=0.75)).points
    assert [(point.time_s, point.total_energy_j) for point in points] == [(2, 6.5), (3, 6.25)]


@pytest.mark.parametrize("folder", ["paper-example", "gemm", "training"])
def test_the_fronts_of_the_measured_data(folder, ask):
    profiles, expected = read_profiles(measured_data(folder) / "profiles.csv"), {}
    for row in csv.DictReader((measured_data(folder) / "fronts.csv").read_text().splitlines()):
        expected.setdefault(int(row["size"]), []).append((float(row["time_s"]), float(row["energy_j"])))
    for size, points in expected.items():
        front = solver.front(profiles, ask(size))
        assert [(point.time_s, point.dynamic_energy_j) for point in front.points] == [
            pytest.approx(point, rel=1e-12) for point in points
        ]
        for point in front.points:
            recheck(point, front, profiles)


def test_an_unreachable_size_is_planned_as_the_next_that_works(ask):
    plan = solver.plan(COARSE, ask(53))
    assert (plan.planned_size, plan.shares, plan.offsets, plan.estimated) == (60, (33, 20), (0, 33), True)


@pytest.mark.parametrize(("size", "nearest"), [(53, (40, 60)), (50, (40, 60)), (21, (20, 30)), (3, (10,)), (61, (60,))])
def test_exact_names_the_nearest_sizes(ask, size, nearest):
    with pytest.raises(Infeasible, match=" and ".join(map(str, nearest))) as error:
        solver.plan(COARSE, ask(size, exact=True))
    assert error.value.nearest_sizes == nearest


@pytest.mark.parametrize(
    ("goal", "best", "words"),
    [
        (Goal(max_time_s=1), (2, None), "the fastest takes 2 s"),
        (Goal(max_energy_j=1), (None, 2), "the least energy is 2 J"),
        (
            Goal(max_time_s=2, max_energy_j=4),
            (3, 5),
            "in that time is 5 J, and the fastest within that energy takes 3 s",
        ),
    ],
)
def test_an_unmet_budget_gives_the_best_that_can_be_had(ask, goal, best, words):
    with pytest.raises(Infeasible, match=words) as error:
        solver.plan(PAPER, ask(4), goal)
    assert (error.value.best_time_s, error.value.best_energy_j) == best


def test_the_best_time_in_a_message_works_as_a_budget():
    profiles = {"a": Profile.of([1], [1.2345641], [1])}
    with pytest.raises(Infeasible, match=r"takes 1\.23457 s"):
        solver.plan(profiles, Request(1), Goal(max_time_s=1))


def test_budgets_are_inclusive_despite_rounding(ask):
    profiles = {"a": Profile.of([1], [0.1 + 0.2], [0.1]), "b": Profile.of([1], [0.1], [0.2])}
    assert solver.plan(profiles, ask(2), Goal(max_time_s=0.3, max_energy_j=0.3)).shares == (1, 1)


def test_nearly_equal_energies_go_to_the_faster_then_to_fewer_processors(ask):
    profiles = {"a": Profile.of([1, 2], [1, 1], [1, 2 + 1e-11]), "b": Profile.of([1, 2], [1, 5], [1, 2 - 1e-10])}
    assert [point.shares for point in solver.front(profiles, ask(2)).points] == [(2, 0)]


def test_shares_follow_the_rank_order(ask):
    plan = solver.plan(COARSE, ask(110, (("a", 1), ("b", 1), ("a", 2))))
    assert (plan.processors, plan.shares) == (("a", "b", "a", "a"), (40, 20, 40, 10))


def test_a_step_interpolates_and_idles_a_processor_with_no_multiple_in_range(ask):
    plan = solver.plan(COARSE, ask(25, step=25))
    assert (plan.shares, plan.time_s, plan.estimated) == ((25, 0), 1.5, True)
    assert not solver.plan(COARSE, ask(40, step=10)).estimated


def test_modelled_energies_mark_only_the_answers_that_could_use_them():
    profiles = COARSE | {"b": replace(COARSE["b"], modelled=True)}
    assert solver.plan(profiles, Request(10)).modelled
    assert not solver.plan(profiles, Request(10, (("a", 1),))).modelled


@pytest.mark.parametrize(
    ("asked", "error", "words"),
    [
        (Request(1, (("c", 1),)), BadInput, "unknown processor 'c'; the profiles have a, b"),
        (Request(1, step=50), BadInput, "no multiple of the step 50"),
        (Request(1, (("a", 300),), algorithm="hepopta"), LimitExceeded, "at most 256 processors"),
    ],
)
def test_a_wrong_request_is_refused(asked, error, words):
    with pytest.raises(error, match=words):
        solver.plan(COARSE, asked)


def test_the_method_follows_the_estimated_cost(monkeypatch):
    folded = []
    fold_all = planner.fold_all
    monkeypatch.setattr(
        planner, "fold_all", lambda pool, *args, **kw: folded.append(pool.count) or fold_all(pool, *args, **kw)
    )
    for count in (3, 3000):
        assert solver.plan(COARSE, Request(50, (("a", count),))).time_s == (2 if count == 3 else 1)
    assert folded == [3]
    assert solver.table_bytes(solver.platform_of(COARSE, (("a", 3000),))) is None
