"""`hetopt plan --compare`, `hetopt study` and `--plot`."""

import csv

import pytest
import yaml

from tests.support.commands import PAPER_EXAMPLE, hetopt, hetopt_json
from tests.support.daemon import Daemon
from tests.support.needs import ROOT, measured_data

PAPER = ("--profiles", PAPER_EXAMPLE)


def test_compare_gives_the_savings_against_each_baseline():
    found = hetopt_json("plan", *PAPER, "--size", 4, "--static-power", 1, "--compare")["baselines"]
    assert list(found) == ["balanced", "even", "proportional"]
    balanced = found["balanced"]
    assert (balanced["shares"], balanced["time_s"], balanced["total_energy_j"]) == ([1, 1, 1, 1], 5, 16)
    assert (balanced["time_saved_percent"], balanced["energy_saved_percent"]) == pytest.approx((60, 56.25))


def test_compare_says_why_a_baseline_does_not_exist():
    done = hetopt("plan", *PAPER, "--size", 15, "--compare")
    assert "even split: none, because P2 would get 4, outside its measured 1 to 3" in done.stdout
    assert ["load-balanced", "6", "31", "0.0%", "0.0%"] in [line.split() for line in done.stdout.splitlines()]


def test_the_daemons_profiles_and_inventory_give_the_same_figures(tmp_path):
    inventory = [{"nodes": "n[1-2]", "processors": "P0,P3", "static_power_w": 1.5}]
    embedded = (*PAPER, "--processors", "P0,P3,P0,P3", "--static-power", 3)
    remote = ("--app", "paper", "--nodes", "n[1-2]")
    with Daemon(config={"inventory": inventory}) as daemon:
        daemon.put("paper", PAPER_EXAMPLE)
        plan = hetopt_json("plan", *remote, "--size", 7, "--compare", "--plot", tmp_path / "f.SVG", env=daemon.env)
        study = hetopt_json("study", *remote, env=daemon.env)
    assert plan["baselines"] == hetopt_json("plan", *embedded, "--size", 7, "--compare")["baselines"]
    (tmp_path / "nodes.yaml").write_text(yaml.safe_dump({"inventory": inventory}))
    assert study == hetopt_json("study", *PAPER, "--inventory", tmp_path / "nodes.yaml")
    assert study["summary"].items() > hetopt_json("study", *embedded)["summary"].items()
    assert "load-balanced" in (tmp_path / "f.SVG").read_text()


def test_a_study_says_the_same_in_each_format(tmp_path):
    words = ("study", *PAPER, "--sizes", "4:16:4")
    document = hetopt_json(*words, "--plot", tmp_path / "s.svg")
    assert [size["size"] for size in document["sizes"]] == [4, 8, 12]
    assert document["sizes"][0]["time_gain_percent"] == 150
    assert "Gain over load balancing" in (tmp_path / "s.svg").read_text()

    by_size = list(csv.DictReader(hetopt(*words, "--csv").stdout.splitlines()))
    assert [float(row["energy_gain_percent"]) for row in by_size] == [
        s["energy_gain_percent"] for s in document["sizes"]
    ]
    by_point = list(csv.DictReader(hetopt(*words, "--csv", "--by", "point").stdout.splitlines()))
    assert [float(row["load_imbalance_ratio"]) for row in by_point if row["size"] == "4"] == [5 / 2, 5 / 3, 5 / 6]

    table = hetopt(*words, "--by", "size")
    assert table.stdout.splitlines()[2].split() == ["4", "3", "2", "2", "150.0", "450.0", "0.0", "0.0"]
    assert "sizes above 15 are left out" in table.stderr


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        (("--sizes", "1:9"), 2, "not FROM:TO:STEP"),
        (("--sizes", "9:1:1"), 2, "FROM 9 is above TO 1"),
        (("--sizes", "99:999:1"), 3, "the largest is 15"),
        (("--csv", "--json"), 2, "two formats"),
        (("--plot", "s.jpg"), 2, ".png or .svg"),
        (("--plot", "absent/s.png"), 2, "does not exist"),
    ],
)
def test_a_bad_study_gets_one_line(words, status, cause, tmp_path):
    done = hetopt("study", *PAPER, *words, cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (status, "", 1)
    assert cause in done.stderr


@pytest.mark.parametrize(("name", "sizes"), [("gemm", "256:32768:256"), ("training", "64:8192:64")])
def test_the_manuals_figures_for_real_measurements_are_current(name, sizes):
    done = hetopt("study", "--profiles", measured_data(name) / "profiles.csv", "--sizes", sizes)
    assert f"--sizes {sizes}\n{done.stdout}```" in (ROOT / "docs" / "plan" / "study.md").read_text()
