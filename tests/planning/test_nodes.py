"""Choosing nodes and capping power, alike from Python, through the daemon and in the commands."""

from functools import partial

import pytest
import yaml

import hetoptd
from hetopt import BadInput, Goal, Infeasible, Node, Profile
from hetopt.options import Options
from hetopt.records import processors_of
from hetoptd import planning
from hetoptd.planning.sources import profiles_from
from hetoptd.prediction.devices import Variant
from hetoptd.solver import Limits
from tests.support.commands import hetopt, hetopt_json
from tests.support.daemon import Daemon

# A CPU does a unit a second at 100 W. A GPU does four, at 300 W, or two at 100 W; either way it starts up for 2 s.
CSV = "processor,size,time_s,energy_j,setting\n" + "".join(
    f"cpu,{size},{size},{100 * size},\n"
    f"gpu,{size},{2 + size / 4},{300 * (2 + size / 4)},fast\ngpu,{size},{2 + size / 2},{100 * (2 + size / 2)},slow\n"
    for size in range(4, 41, 4)
)
INVENTORY = [
    {"nodes": "c[1-2]", "processors": "cpu", "static_power_w": 50},
    {"nodes": "g[1-3]", "processors": "cpu,gpu", "static_power_w": 400},
]
ALL = "c[1-2],g[1-3]"
CHEAPEST = Goal(minimize="energy")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nodes")
    (folder / "profiles.csv").write_text(CSV)
    (folder / "inventory.yaml").write_text(yaml.safe_dump({"inventory": INVENTORY}))
    return folder / "profiles.csv", folder / "inventory.yaml"


@pytest.fixture(scope="module")
def daemon(files):
    with Daemon(config={"inventory": INVENTORY}) as running:
        running.put("app", files[0])
        yield running


@pytest.fixture(params=["embedded", "daemon"])
def planner(request, files):
    if request.param == "embedded":
        return (partial(each, files[0], nodes=ALL, inventory=files[1]) for each in (hetoptd.plan, hetoptd.front))
    client = request.getfixturevalue("daemon").client()
    return (partial(each, "app", nodes=ALL) for each in (client.plan, client.front))


def test_a_released_node_costs_nothing_and_keeps_its_ranks(planner):
    plan, _ = planner
    held, released = plan(8, CHEAPEST), plan(8, CHEAPEST, release_idle=True)
    assert (held.time_s, held.total_energy_j, held.nodes) == (3, 1800 + 1300 * 3, ("g1", "g2"))
    assert (released.time_s, released.total_energy_j, released.nodes) == (4, 800 + 100 * 4, ("c1", "c2"))
    assert (released.shares, released.power_w, held.power_w) == ((4, 4, 0, 0, 0, 0, 0, 0), 300, 1900)
    assert released.processors == held.processors


def test_a_limit_on_nodes_alone_leaves_the_static_power_of_all(planner):
    plan, _ = planner
    one = plan(24, max_nodes=1)
    assert (one.nodes, one.time_s, one.total_energy_j) == (("g1",), 7, 400 + 2100 + 1300 * 7)
    assert plan(24, max_nodes=1, release_idle=True).total_energy_j == 400 + 2100 + 400 * 7
    with pytest.raises(Infeasible, match="cover on at most 1 node; the largest is 80"):
        plan(84, max_nodes=1)
    with pytest.raises(Infeasible, match="on at most 1 node, nothing finishes in 6 s; the fastest takes 7 s"):
        plan(24, Goal(max_time_s=6), max_nodes=1)


def test_a_cap_on_power_chooses_the_setting(planner):
    plan, front = planner
    assert plan(40, nodes="g1", max_power_w=800).settings == ("", "fast")
    capped = plan(40, nodes="g1", max_power_w="0.799kW")
    assert (capped.settings, capped.shares, capped.power_w) == (("", "fast"), (0, 40), 700)
    assert plan(40, nodes="g1", max_power_w=699).settings == ("", "slow")
    assert all(point.power_w <= 1000 for point in front(40, release_idle=True, max_power_w=1000).points)
    with pytest.raises(Infeasible, match="within 499 W; that takes --max-power 500"):
        plan(40, nodes="g1", max_power_w=499)


def test_a_stated_static_power_is_divided_as_the_inventorys_is(planner):
    plan, _ = planner
    assert plan(8, CHEAPEST, release_idle=True, static_power_w=2600).total_energy_j == 800 + 200 * 4
    assert plan(8, CHEAPEST, release_idle=True, static_power_w=0).total_energy_j == 600


def test_a_least_share_binds_only_the_nodes_that_are_taken(planner):
    plan, _ = planner
    assert plan(12, max_nodes=1, min_share=4).shares == (0, 0, 4, 8, 0, 0, 0, 0)


def test_a_confidence_puts_margins_on_times_but_not_on_powers(planner):
    plan, _ = planner
    sure = partial(plan, 40, confidence=0.95, scatter=0.1, release_idle=True, nodes="g[1-3]")
    assert (sure(max_power_w=700).power_w, sure(max_power_w=699).power_w) == (pytest.approx(700), pytest.approx(600))
    one = sure(Goal(max_time_s=15), max_nodes=1)
    assert one.nodes == ("g1",)
    assert one.chance >= 0.95
    assert one.expected_energy_j == pytest.approx(one.total_energy_j, rel=0.05)


def test_slow_devices_are_passed_over(files):
    nodes = [Node(f"g{at}", (("cpu", 1), ("gpu", 1)), 400) for at in range(4)]
    steps = [0, 40, 0, 0, 40, 0, 0, -10]
    variants = [Variant(name, each, True) for name, each in zip(["cpu", "gpu"] * 4, steps, strict=True)]
    options = Options(static_power_w=1600, release_idle=True, max_nodes=2)
    problem = planning.Problem(profiles_from(files[0], 1), 80, processors_of(nodes), options, "auto")
    plan = planning.plan(planning.Problem(**vars(problem) | {"variants": variants, "nodes": nodes}), Goal(), Limits())
    assert (plan.nodes, plan.shares, plan.time_s) == (("g1", "g3"), (0, 0, 8, 32, 0, 0, 8, 32), 10)
    assert plan.times_s[7] == pytest.approx(10 / 1.005**10)
    assert plan.total_energy_j == pytest.approx(sum(plan.energies_j) + 800 * 10)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"nodes": "g1,c1,g1", "max_nodes": 1}, "'g1' is listed twice"),
        ({"max_nodes": 0}, "not a count of nodes"),
        ({"max_nodes": 1.5}, "not a count of nodes"),
        ({"max_power_w": -1}, "a power must be"),
        ({"max_power_w": 500, "algorithm": "hepopta"}, "leave out --algorithm"),
        ({"nodes": "g9"}, "'g9' is not in"),
        ({"processors": "cpu"}, "both nodes and processors"),
    ],
)
def test_a_nonsensical_request_is_refused(planner, options, cause):
    with pytest.raises(BadInput, match=cause):
        next(planner)(8, **options)


def test_records_serve_in_place_of_a_file_and_times_alone_choose_the_fastest_nodes():
    profiles = {"slow": Profile([4, 8], [4, 8]), "fast": Profile([4, 8], [1, 2])}
    nodes = [Node("a", "slow:2"), Node("b", {"fast": 1})]
    plan = hetoptd.plan(profiles, 8, nodes=nodes, max_nodes=1)
    assert (plan.nodes, plan.shares, plan.total_energy_j, plan.power_w) == (("b",), (0, 0, 8), None, None)
    for options, cause in [
        ({"nodes": nodes, "max_power_w": 100}, "--max-power needs energies"),
        ({"nodes": "a"}, "names with an inventory="),
        ({"nodes": [Node("a", "slow", -1)]}, "static power of zero or more"),
        ({"release_idle": True}, "name them with --nodes"),
    ]:
        with pytest.raises(BadInput, match=cause):
            hetoptd.plan(profiles, 8, **options)


def test_defaults_choose_nodes_only_where_a_request_has_some(daemon, files):
    client = daemon.client()
    daemon.put("stored", files[0])
    client.set_defaults("stored", CHEAPEST, release_idle=True, max_nodes=1, max_power_w=600)
    assert client.plan("stored", 8, nodes=ALL).nodes == ("c1",)
    plain = client.plan("stored", 8, Goal(minimize="time"), processors="gpu:3")
    assert (plain.nodes, plain.power_w, plain.defaults) == (None, 600, "--max-power 600")


def test_the_commands_give_the_same_from_a_file_and_from_the_daemon(daemon, files):
    asked = ("--size", 40, "--release-idle", "--max-nodes", 3, "--max-power", "1.5kW")
    here, there = ("--profiles", files[0], "--inventory", files[1]), ("--app", "app", "--nodes", ALL)
    for command in (("plan", "--max-time", 20, "--compare"), ("front",)):
        assert hetopt_json(*command, *asked, *here) | {"revision": 1} == hetopt_json(
            *command, *asked, *there, env=daemon.env
        )
    table = hetopt("front", *asked, *here).stdout.splitlines()
    assert table[1].split()[6:9] == ["power", "(W)", "nodes"]
    assert table[2].split()[3:5] == ["1400", "g[1-2]"]
    # 8 s: 8 units on each of two cpus and 24 on the gpu, for 7600 J. g1 alone takes 7800 J, and a third node 8200 J.
    assert "On 2 nodes: c1,g1; mean power: 950 W" in hetopt("plan", "--max-time", 12, *asked, *here).stdout


def test_an_inventory_file_goes_with_neither_the_daemon_nor_processors(files):
    for words, cause in [
        (("--profiles", files[0], "--nodes", "g1"), "add --inventory FILE"),
        (("--app", "app", "--inventory", files[1]), "leave out --inventory"),
        (("--profiles", files[0], "--inventory", files[1], "--processors", "cpu"), "leave out --processors"),
    ]:
        done = hetopt("plan", "--size", 8, *words)
        assert (done.returncode, cause in done.stderr) == (2, True), done.stderr


def test_the_study_and_the_pictures_show_the_choice(files, tmp_path):
    source = ("--profiles", files[0], "--inventory", files[1])
    study = hetopt_json("study", *source, "--sizes", "8:8:1", "--plot", tmp_path / "study.svg")
    assert (study["sizes"][0]["least_energy_j"], study["sizes"][0]["chosen_energy_j"]) == (5700, 1200)
    assert study["summary"]["node_saving_percent"]["mean"] == pytest.approx(100 * (1 - 1200 / 5700))
    assert study["summary"]["node_saving_in_time_percent"]["mean"] == pytest.approx(100 * (1 - 4200 / 5700))
    assert "Choosing the nodes" in (tmp_path / "study.svg").read_text()
    assert "choosing nodes" not in hetopt("study", "--profiles", files[0], "--sizes", "8:8:1").stdout
    hetopt_json("front", *source, "--size", 40, "--release-idle", "--max-power", 1500, "--plot", tmp_path / "front.svg")
    assert all(f">{text}<" in (tmp_path / "front.svg").read_text() for text in ("nodes", "the cap, 1,500 W"))
