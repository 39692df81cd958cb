import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.support.commands import BIN, PAPER_EXAMPLE, hetopt, hetopt_json
from tests.support.daemon import wait_for

PAPER = ("--profiles", PAPER_EXAMPLE, "--size", 4)
SYNTHETIC = ("--profiles", PAPER_EXAMPLE.with_name("synthetic.csv"))


def rows(done):
    assert (done.returncode, done.stderr) == (0, "")
    return [line.split() for line in done.stdout.splitlines()]


def test_a_front_as_json_has_the_contracts_fields():
    front = hetopt_json("front", *PAPER)
    assert (front["size"], front["planned_size"], front["processors"]) == (4, 4, ["P0", "P1", "P2", "P3"])
    assert "revision" not in front
    first = {"time_s": 2.0, "dynamic_energy_j": 5.0, "total_energy_j": 5.0, "shares": [2, 0, 2, 0], "estimated": False}
    assert front["points"][0].items() >= (first | {"settings": ["", "", "", ""]}).items()


def test_a_front_as_a_table():
    assert rows(hetopt("front", *PAPER, "--algorithm", "hepopta"))[2:] == [
        list("252020"),
        list("342101"),
        list("622200"),
    ]


def test_a_plan_as_a_table_puts_like_ranks_on_one_line():
    table = rows(hetopt("plan", *PAPER, "--processors", "P3:6,P0", "--static-power", "2W"))
    assert " ".join(table[0]).endswith("1 s, 6 J in total, of which 4 J dynamic")
    assert table[2:] == [
        ["0-3", "P3", "1", "0", "1", "1"],
        ["4-5", "P3", "0", "4", "idle"],
        ["6", "P0", "0", "4", "idle"],
    ]


def test_a_front_of_thousands_sums_the_shares_by_kind():
    table = rows(
        hetopt("front", *SYNTHETIC, "--size", 64_000_000, "--processors", "cpu1:4000,gpu2:6000", "--max-points", 3)
    )
    assert table[1][-2:] == ["cpu1:4000", "gpu2:6000"]
    assert [int(row[3]) + int(row[4]) for row in table[2:5]] == [64_000_000] * 3


@pytest.mark.parametrize(
    ("goal", "time_s"),
    [
        ("", 2),
        ("--minimize energy", 6),
        ("--minimize edp", 2),
        ("--max-time 00:00:03", 3),
        ("--max-energy 0.004kJ", 3),
        ("--max-time 1m --max-energy 4", 6),
        ("--max-time 1m --max-energy 4 --minimize time", 3),
        ("--max-slowdown 50%", 3),
        ("--max-extra-energy 100%", 3),
    ],
)
def test_each_goal(goal, time_s):
    assert hetopt_json("plan", *PAPER, *goal.split())["time_s"] == time_s


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("--max-time 1", 3, "the fastest takes 2 s"),
        ("--size 99", 3, "the largest is 15"),
        ("--max-time soon", 2, "max-time: 'soon' is not a duration"),
        ("--size 2.5", 2, "'2.5' is not a positive whole number"),
        ("--processors P0,tpu", 2, "paper.csv: unknown processor 'tpu'"),
        ("--processors P0:1000000000", 2, "limit of 1,000,000"),
        ("--app also", 2, "not allowed with"),
        ("--json --format env", 2, "--format goes with neither"),
    ],
)
def test_a_failure_is_one_line_and_the_right_status(words, status, message):
    done = hetopt("plan", *PAPER, *words.split())
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (status, "", 1)
    assert message in done.stderr


def test_what_is_estimated_or_unproved_says_so():
    assert "Estimated: no distribution adds up to 100" in hetopt("plan", *SYNTHETIC, "--size", 100).stdout
    hurried = hetopt("plan", *SYNTHETIC, "--size", 64_000, "--max-time", 3, "--timeout", 0)
    assert hurried.returncode == 0
    assert "not proved optimal" in hurried.stderr


def test_ctrl_c_stops_a_long_search(tmp_path):
    rng = np.random.default_rng(1)
    points = (f"p{kind},{size},{rng.random()},{rng.random()}\n" for kind in range(250) for size in range(1, 451))
    (tmp_path / "long.csv").write_text("processor,size,time_s,energy_j\n" + "".join(points))
    command = [
        BIN / "hetopt",
        "front",
        "--profiles",
        tmp_path / "long.csv",
        "--size",
        "50000",
        "--algorithm",
        "hepopta",
    ]

    def hear_sigint():  # a test run in the background inherits an ignored SIGINT
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=hear_sigint) as process:
        try:
            wait_for(lambda: "solver/_kernel" in Path(f"/proc/{process.pid}/maps").read_text(), "the solver to load")
            process.send_signal(signal.SIGINT)
            assert (process.communicate(timeout=60)[1], process.returncode) == ("hetopt: interrupted\n", 130)
        finally:
            process.kill()


def test_the_shell_completes_commands_and_options():
    script = """
        eval "$(hetopt completion bash)"
        for COMP_LINE in 'hetopt fr' 'hetopt plan --max-s' 'hetopt profiles rol'; do
            COMP_POINT=${#COMP_LINE}
            $(complete -p hetopt | sed 's/.*-F \\([^ ]*\\).*/\\1/') hetopt 2>/dev/null
            echo $COMPREPLY
        done"""
    completed = subprocess.check_output(["bash", "-c", script], env={"PATH": f"{BIN}:/usr/bin:/bin"}, text=True)
    assert completed.split() == ["front", "--max-slowdown", "rollback"]


def test_help_prints_in_an_ascii_locale():
    assert "energy \\xd7 time" in hetopt("plan", "--help", env={"PYTHONIOENCODING": "ascii"}).stdout


def test_a_name_with_a_colon_is_listed_with_its_count(tmp_path):
    (tmp_path / "devices.csv").write_text("device,size,time_s,energy_j\ncuda:0,1,1,1\ncuda:1,1,1,1\n")
    plan = ("plan", "--profiles", tmp_path / "devices.csv", "--size", 2)
    assert hetopt_json(*plan)["processors"] == ["cuda:0", "cuda:1"]
    assert hetopt_json(*plan, "--processors", "cuda:1:2")["processors"] == ["cuda:1", "cuda:1"]
    assert "cuda:0:1,cuda:1:1" in hetopt(*plan, "--format", "env").stdout
    for name in ("cuda:0", "cuda:1"):
        assert f"{name}:1" in hetopt(*plan, "--processors", name).stderr
