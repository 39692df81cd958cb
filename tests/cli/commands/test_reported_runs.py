"""`hetopt report`, `runs` and `learning`."""

import re

import pytest
from pytest import approx

from tests.support.commands import hetopt, hetopt_json
from tests.support.daemon import Daemon
from tests.support.runs import linear_profiles

HEADER = "processor,size,time_s,energy_j\n"


@pytest.fixture(scope="module")
def daemon():
    with Daemon() as running:
        yield running


@pytest.fixture
def file(daemon, tmp_path, monkeypatch):
    """A run's file, and a fresh application `app`."""
    monkeypatch.setenv("HETOPT_SERVER", daemon.address)
    daemon.put("app", linear_profiles())
    yield tmp_path / "run.csv"
    daemon.client().remove("app")


def test_reports_move_the_plan_and_are_shown_beside_their_predictions(file, daemon):
    file.write_text(f"{HEADER}cpu,20,4,200\ngpu,40,8,\ngpu,40,8,800\n")
    statuses = [hetopt_json("report", "--app", "app", file, "--run-id", name)["status"] for name in "abbc"]
    assert statuses == ["held", "held", "held", "learned"]
    assert daemon.client().plan("app", 100).shares == (50, 50)
    lines = hetopt("runs", "--app", "app").stdout.splitlines()
    assert [line.split()[0] for line in lines] == ["run", "c", "b", "a", "[1]"]
    assert lines[1].split()[3:10] == ["100", "8", "4", "+100.0%", "-", "1800", "-"]
    assert "the time of gpu is held back" in lines[-1]
    last_rank = hetopt("runs", "--app", "app", "--run-id", "c").stdout.splitlines()[-1]
    assert last_rank.split() == ["2", "-", "gpu", "40", "-", "8", "4", "+100.0%", "800", "800", "+0.0%"]
    assert hetopt("learning", "show", "app").stdout.splitlines()[-1].split()[:3] == ["gpu", "2.000", "1.000"]


def test_a_held_run_that_led_to_a_revision_is_shown_as_partly_learned(file):
    for run_id, cpu_s in {"a": 4, "b": 4, "c": 8}.items():
        file.write_text(f"processor,size,time_s\ncpu,20,{cpu_s}\ngpu,40,8\n")
        lines = hetopt("report", "--app", "app", file, "--run-id", run_id).stdout.splitlines()
    assert re.search(r"partly learned, rev\. \d+ \[1\]$", lines[1])
    assert "the time of cpu is held back" in lines[-1]


def test_a_nodes_reading_and_a_failure_can_be_reported(file):
    file.write_text("processor,size,time_s\ncpu,50,10\ngpu,50,5\n")
    record = hetopt_json("report", "--app", "app", file, "--node-energy", "2.5kJ", "--static-power", "100")
    assert (record["predicted_energy_j"], record["measured_energy_j"]) == approx((1500, 1500))
    assert hetopt_json("report", "--app", "app", file, "--failed")["status"] == "failed"


def test_a_files_nodes_and_slots_reach_the_daemon(file, daemon):
    def devices(*options):
        done = hetopt("report", "--app", "app", file, *options)
        (record,) = daemon.client().runs("app", run_id=daemon.client().runs("app")[0].run_id)
        return [(rank.node, rank.slot) for rank in record.ranks], record.measured_energy_j, done.stderr

    reading = ("--node-energy", "2.5kJ", "--static-power", "100")
    file.write_text("Node,slot,processor,size,time_s\nn1,0,cpu,50,10\nn2,3,gpu,50,5\n,,gpu,50,5\n")
    assert devices("--run-id", "a") == ([("n1", 0), ("n2", 3), ("", None)], None, "")
    assert " n2/3 " in hetopt("runs", "--app", "app", "--run-id", "a").stdout
    ranks, energy_j, warning = devices(*reading)
    assert (ranks, energy_j) == ([("", None)] * 3, 1500)
    assert "nodes and slots are left out" in warning
    file.write_text("node,slot,processor,size,time_s\nn1,0,cpu,50,10\nn1,1,gpu,50,5\n")
    assert devices(*reading) == ([("n1", 0), ("n1", 1)], 1500, "")


@pytest.mark.parametrize("slot", ["-1", "1.5", "first", "100000"])
def test_a_slot_that_is_no_place_in_a_list_is_refused(file, slot):
    file.write_text(f"processor,size,time_s,slot\ncpu,50,10,0\ngpu,50,5,{slot}\n")
    done = hetopt("report", "--app", "app", file)
    assert done.returncode == 2
    assert f"line 3: the slot '{slot}'" in done.stderr


@pytest.mark.parametrize(
    ("row", "options", "cause"),
    [
        ("gpu,50,NaN,1", (), "line 3"),
        ("gpu,50,5,-1", (), "negative"),
        ("gpu,50,5,NaN", (), "line 3"),
        ("tpu,50,5,1", (), "no processor 'tpu'"),
        ("gpu,50,5,1", ("--node-energy", "5kJ"), "--static-power"),
    ],
)
def test_nonsense_is_refused_whole_in_one_line(file, daemon, row, options, cause):
    file.write_text(f"{HEADER}cpu,50,10,500\n{row}\n")
    done = hetopt("report", "--app", "app", file, *options)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cause in done.stderr
    assert daemon.client().runs("app") == ()


def test_learning_is_frozen_resumed_and_declared(file):
    def switches(*words):
        learning = hetopt_json("learning", *words)
        return learning["frozen"], learning["independent_ranks"]

    assert switches("freeze", "app") == (True, False)
    assert switches("set", "app", "--independent-ranks") == (True, True)
    assert switches("resume", "app") == (False, True)
    assert switches("set", "app", "--no-independent-ranks") == (False, False)
