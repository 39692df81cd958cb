"""`hetopt profiles check`, and how every command reads a file."""

import pytest

from hetopt import Goal
from hetopt.request import Request
from tests.support.commands import PAPER_EXAMPLE, hetopt, hetopt_json

HEADER = "processor,size,time_s,energy_j\n"
UNTIDY = "Run of March\nDevice;Size;Time (ms);power_w;note\ncpu;1;0,5;100;\ncpu;2;1000;100;\ncpu;3;1,5;100;\n"


def test_says_how_the_file_was_read_and_where_the_slip_is(tmp_path):
    (tmp_path / "p.csv").write_text(UNTIDY, encoding="utf-16")
    done = hetopt("profiles", "check", "p.csv", "--plot", "p.png", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    for fact in (
        "3 rows give 3 points",
        "UTF-16",
        "semicolons",
        "decimal commas",
        "'Run of March'",
        "'Time (ms)' gives the time, in ms",
        "'power_w' gives the energy, as power × time",
        "not used: 'note'",
        "p.csv: line 4: cpu, size 2: the time is 667 times",
    ):
        assert fact in done.stdout
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    report = hetopt_json("profiles", "check", "p.csv", cwd=tmp_path)
    assert {(suspect["kind"], suspect["place"]) for suspect in report["suspects"]} == {("spike", "p.csv: line 4")}
    assert hetopt("profiles", "check", "p.csv", "--strict", cwd=tmp_path).returncode == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("processor,size,time_s,joules\ncpu,1,1,1\n", "line 1: the column energy_j (or power_w) is missing"),
        (HEADER + "cpu,1,1,1\ncpu,2,nan,1\n", "line 3: the time 'nan' is not a finite number"),
        (HEADER + "cpu,1,-1,1\n", "line 2: the time -1 is negative"),
        (HEADER + "cpu,1,1,-2\n", "line 2: the energy -2 is negative"),
        (HEADER + "cpu,1.5,1,1\n", "line 2: the size 1.5 is not a whole number"),
        ("", "line 1: the file is empty"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(content, message, tmp_path):
    (tmp_path / "p.csv").write_text(content)
    done = hetopt("front", "--profiles", "p.csv", "--size", 1, cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert done.stderr.startswith(f"hetopt: p.csv: {message}")


def test_the_reading_options_reach_the_solver(tmp_path):
    (tmp_path / "p.txt").write_bytes("ЦП\t2\tx\t1,000\t4\nЦП\t6\tx\t3,000\t8\n".encode("cp1251"))
    options = ("--columns", "processor,size,-,time_s,energy_j", "--encoding", "cp1251", "--decimal", "comma")
    plan = hetopt_json("plan", "--profiles", tmp_path / "p.txt", *options, "--step", 2, "--size", 4)
    assert (plan["processors"], plan["time_s"], plan["dynamic_energy_j"], plan["estimated"]) == (["ЦП"], 2, 6, True)


def test_a_pipe_is_read_and_its_warnings_reach_standard_error():
    done = hetopt("plan", "--profiles", "/dev/stdin", "--size", 4, input=PAPER_EXAMPLE.read_text() + "p0,9,9,9\n")
    assert done.returncode == 0
    assert "warning: /dev/stdin: line 17: 'p0' counts as another processor than 'P0'" in done.stderr


def test_keywords_may_have_any_case_and_quantities_any_spelling():
    typed = (
        "--size",
        "2^2",
        "--max-time",
        "1h30m",
        "--minimize",
        "Energy",
        "--algorithm",
        "AUTO",
        "--decimal",
        "Point",
    )
    plain = ("--size", "4", "--max-time", "5400", "--minimize", "energy")
    plans = [hetopt_json("plan", "--profiles", PAPER_EXAMPLE, *options) for options in (typed, plain)]
    assert plans[0]["shares"] == plans[1]["shares"]
    assert (Goal(minimize="EDP"), Request(1, algorithm="HEPOPTA")) == (
        Goal(minimize="edp"),
        Request(1, algorithm="hepopta"),
    )
