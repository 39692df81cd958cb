"""The daemon's answers are the embedded solver's, from one revision each."""

import csv
import math
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from hetopt import BadInput, Goal, Infeasible, Node, NotFound, Profile, Request
from hetoptd import solver
from tests.support.commands import PAPER_EXAMPLE
from tests.support.daemon import Daemon, wait_for
from tests.support.needs import measured_data
from tests.support.reference import enumerate_fronts, random_goals, random_platform
from tests.support.uploads import marked

INVENTORY = [
    {"nodes": "gpu[01-02]", "processors": "P0,P1:2", "static_power_w": "1.5W"},
    {"nodes": ["cpu1"], "processors": ["P3"], "static_power_w": 1},
]


@pytest.fixture(scope="module")
def daemon():
    with Daemon({"inventory": INVENTORY}) as daemon:
        daemon.put("paper", PAPER_EXAMPLE)
        yield daemon


@pytest.fixture
def client(daemon):
    return daemon.client()


def settle(client):
    wait_for(lambda: not client.status().pending_builds, "the builds to end")


@pytest.mark.parametrize("algorithm", ["auto", "hepopta"])
def test_the_papers_example(client, algorithm):
    points = client.front("paper", 4, algorithm=algorithm).points
    assert [(point.time_s, point.dynamic_energy_j, point.shares) for point in points] == [
        (2, 5, (2, 0, 2, 0)),
        (3, 4, (2, 1, 0, 1)),
        (6, 2, (2, 2, 0, 0)),
    ]


@pytest.mark.parametrize("name", ["paper-example", "gemm", "training"])
def test_the_fronts_of_measured_profiles_are_reproduced(daemon, client, name):
    folder, fronts = measured_data(name), {}
    for row in csv.DictReader((folder / "fronts.csv").read_text().splitlines()):
        fronts.setdefault(int(row["size"]), []).extend([float(row["time_s"]), float(row["energy_j"])])
    daemon.put(name, folder / "profiles.csv")
    settle(client)
    assert fronts
    for size, expected in fronts.items():
        found = [value for point in client.front(name, size).points for value in (point.time_s, point.dynamic_energy_j)]
        assert found == pytest.approx(expected, rel=1e-9)


def outcome(function, *arguments, **keywords):
    try:
        return replace(function(*arguments, **keywords), revision=None)
    except (BadInput, Infeasible) as error:
        return type(error), str(error), vars(error)


@pytest.mark.parametrize("seed", range(24))
def test_answers_and_refusals_equal_the_embedded_ones(daemon, client, seed):
    rng, profiles, processors = random_platform(seed)
    daemon.put("random", profiles)
    fronts = enumerate_fronts(profiles, processors)
    for _ in range(3):  # the first round finds no table, and the later ones do
        options = {"static_power_w": rng.choice([0, 0.7]), "step": rng.choice([None, None, 2]), "exact": seed % 2 == 0}
        request = Request(rng.randint(1, max(fronts) + 1), processors, **options)
        asked, most = ("random", request.size), rng.choice([None, 2])
        options["processors"] = processors
        assert outcome(client.front, *asked, max_points=most, **options) == outcome(
            solver.front, profiles, request, most
        )
        for goal in random_goals(rng, fronts.get(request.size, fronts[max(fronts)])):
            assert outcome(client.plan, *asked, goal, **options) == outcome(solver.plan, profiles, request, goal)
        settle(client)


def test_nodes_stand_for_their_processors_and_static_power(client):
    by_nodes = client.front("paper", 9, nodes="cpu1,gpu[01-02]")
    assert by_nodes.processors == ("P3", "P0", "P1", "P1", "P0", "P1", "P1")
    assert by_nodes == client.front("paper", 9, processors=by_nodes.processors, static_power_w=4)
    dynamic = client.plan("paper", 9, nodes=["cpu1", "gpu01"], static_power_w=0)
    assert dynamic.total_energy_j == dynamic.dynamic_energy_j
    twice = client.plan("paper", 4, nodes="cpu1,cpu1")
    assert twice.total_energy_j == twice.dynamic_energy_j + twice.time_s


def test_the_inventory_can_be_read(client):
    assert client.inventory("gpu02") == (Node("gpu02", (("P0", 1), ("P1", 2)), 1.5),)
    assert [node.name for node in client.inventory()] == ["gpu01", "gpu02", "cpu1"]
    with pytest.raises(NotFound, match="'gpu2' is not in the daemon's inventory"):
        client.plan("paper", 4, nodes="gpu2")


GOOD = Profile([1], [1], [1])


@pytest.mark.parametrize(
    ("profiles", "cause"),
    [
        ({}, "no profile"),
        ({"ok": GOOD, "gpu": Profile([], [], [])}, "'gpu'.*no points"),
        ({"ok": GOOD, "gpu": Profile([1, 2], [1, math.nan], [1, 1])}, "'gpu': point 2.*NaN"),
        ({"ok": GOOD, "gpu": Profile([1], [1], [-1])}, "'gpu'.*negative"),
        ({"ok": GOOD, "gpu": Profile([1], [math.inf], [1])}, "'gpu'.*limit"),
        ({"ok": GOOD, "gpu": Profile([0], [1], [1])}, "'gpu'.*not positive"),
        ({"ok": GOOD, "gpu": Profile([1.5], [1], [1])}, "cannot send"),
        ({"ok": GOOD, "gpu": Profile([1, 2], [1], [1, 1])}, "'gpu'.*length"),
        ({"ok": GOOD, "gpu": Profile([1, 1], [1, 1], [1, 1])}, "'gpu'.*twice"),
        ({"ok": GOOD, "a,b": GOOD}, "'a,b'"),
    ],
)
def test_a_rejected_upload_leaves_the_stored_profiles_as_they_were(client, profiles, cause):
    def state():
        return client.get_profiles("paper"), client.history("paper"), client.list_profiles(), client.plan("paper", 4)

    before = state()
    for app in ("paper", "new"):
        with pytest.raises(BadInput, match=cause):
            client.put_profiles(app, profiles)
    assert state() == before


def test_a_plan_sees_every_acknowledged_upload_and_never_mixes_two(client):
    acknowledged, done = client.put_profiles("moving", marked(1)).revision, threading.Event()

    def read(budget):
        seen = set()
        while not done.is_set():
            least = acknowledged
            plan = client.plan("moving", 8, Goal(max_time_s=budget + len(seen)))
            assert plan.revision >= least
            assert plan.times_s == plan.energies_j == (plan.revision,) * 2
            seen.add(plan.revision)
        return seen

    with ThreadPoolExecutor() as threads:
        readers = [threads.submit(read, budget) for budget in (100, 100, 1000)]
        try:
            for mark in range(2, 41):
                acknowledged = client.put_profiles("moving", marked(mark)).revision
                assert client.plan("moving", 8).time_s == mark == acknowledged
        finally:
            done.set()
    assert len(set().union(*(reader.result() for reader in readers))) > 1


def test_an_application_that_comes_back_does_not_get_its_old_answers(client):
    client.put_profiles("phoenix", marked(1))
    assert client.plan("phoenix", 8).time_s == 1
    client.remove("phoenix")
    with pytest.raises(NotFound):
        client.plan("phoenix", 8)
    assert client.put_profiles("phoenix", marked(5)).revision == 2
    assert client.plan("phoenix", 8).time_s == 5
