"""Listings fit a terminal of 80 by 24 and end with their totals, and --all gives the rest."""

import random

import pytest

from hetopt.runs import RankResult, Run
from hetoptd.cli.main import main
from tests.support.commands import PAPER_EXAMPLE
from tests.support.daemon import Daemon

COUNT = 1000
SIZE = 2 * COUNT


@pytest.fixture(scope="module")
def distinct(tmp_path_factory):
    rng, path = random.Random(1), tmp_path_factory.mktemp("profiles") / "distinct.csv"
    rows = ["processor,size,time_s,energy_j"]
    for node in range(COUNT):
        time_s = rng.randrange(20, 60)
        rows += [f"node{node},{size},{size * time_s},{size * (70 - time_s)}" for size in (1, 2, 3, 4)]
    path.write_text("\n".join([*rows, ""]))
    return path


@pytest.fixture(scope="module")
def daemon(distinct):
    with Daemon() as running:
        running.put("many", distinct)
        yield running


@pytest.fixture
def lines(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")

    def of(*words):
        assert main(list(map(str, words))) == 0
        return capsys.readouterr().out.splitlines()

    return of


def one_screen(lines):
    """Returns the lines, having checked that they fit once the terminal has wrapped them."""
    assert sum(max(1, -(-len(line) // 80)) for line in lines) < 24, "\n".join(lines)
    return lines


def column(table, heading):
    at = table[0].split().index(heading)
    return [int(line.replace(", ...", "").split()[at]) for line in table[1:]]


def test_a_plan_for_distinct_processors_is_summed_by_share(lines, distinct):
    plan = ("plan", "--profiles", distinct, "--size", SIZE, "--max-slowdown", "20%")
    first, *table, hint, total = one_screen(lines(*plan))
    assert (sum(column(table, "ranks")), sum(column(table, "work"))) == (COUNT, SIZE)
    assert column(table, "shares") == sorted(set(column(table, "shares")), reverse=True)
    assert "--all" in hint
    busy = sum(column(table, "busy"))
    assert total == f"Total: {first.partition(': ')[2]}, with {busy:,} of 1,000 processors busy"
    _, *table, last = lines(*plan, "--all")
    assert (len(table), sum(column(table, "share")), last) == (1 + COUNT, SIZE, total)
    assert one_screen(lines(*plan, "--compare"))[-1].startswith("split by speed")


def test_a_plan_for_like_processors_in_turns_is_summed_by_kind(lines):
    processors = ",".join(["P0,P3"] * 5000)
    _, *table, _, total = one_screen(
        lines("plan", "--profiles", PAPER_EXAMPLE, "--size", 3000, "--processors", processors)
    )
    assert [line.split()[:2] for line in table[1:]] == [["P0", "5000"], ["P3", "5000"]]
    assert sum(column(table, "work")) == 3000
    assert total.endswith("of 10,000 processors busy")


def test_a_front_shows_both_ends_and_points_between(lines, distinct):
    front = ("front", "--profiles", distinct, "--size", SIZE)
    *some, left_out, _, total = one_screen(lines(*front))
    *every, _, last = lines(*front, "--all")
    assert (some[:3], some[-1], total) == (every[:3], every[-1], last)
    assert left_out.startswith(f"... and {len(every) - len(some)} more points")
    assert total.startswith(f"Total: {len(every) - 2} points, from {every[2].split()[0]} s")
    assert len(lines(*front, "--max-points", 20)) == 20 + 4


def test_a_check_counts_the_processors_that_it_leaves_out(lines, distinct):
    shown, every = one_screen(lines("profiles", "check", distinct)), lines("profiles", "check", distinct, "--all")
    assert "... and 996 more processors; --all lists every one" in shown
    assert shown[-1] == every[-1] == "Total: 1,000 processors, 4,000 points, 0 flagged"
    assert sum(line.startswith("node") for line in every) == COUNT


def test_a_dry_run_shows_the_first_ranks(lines, distinct):
    run = ("run", "--profiles", distinct, "--size", SIZE, "--dry-run", "--launcher", "srun")
    shown, every = one_screen(lines(*run, "--", "true")), lines(*run, "--all", "--", "true")
    assert [sum("HETOPT_SHARE=" in line for line in each) for each in (shown, every)] == [4, COUNT]
    assert shown[-1] == every[-1] == "Total: size 2000 on 1,000 ranks"


def test_the_daemons_listings_show_what_stands_out(lines, daemon):
    server = ("--server", daemon.address)
    ranks = (
        RankResult(rank=n, processor=f"node{n}", share=1, time_s=1 + (n == 7), failed=n == 9) for n in range(COUNT)
    )
    daemon.client().report(Run(app="many", run_id="wide", ranks=tuple(ranks)), wait=True)
    run = ("runs", "--app", "many", "--run-id", "wide", *server)
    shown = one_screen(lines(*run))
    assert [line.split()[0] for line in shown[-12:-10]] == ["9", "7"]
    assert shown[-1].startswith("Total: 1,000 ranks, 1 failed")
    assert sum(" node" in line for line in lines(*run, "--all")) == 1 + COUNT

    assert one_screen(lines("learning", "show", "many", *server))[-1].startswith("Total: 1,000 processors, 0 changed")
    assert sum(line.startswith("node") for line in lines("learning", "show", "many", "--all", *server)) == COUNT
    for listing in (("list",), ("history", "many")):
        assert one_screen(lines("profiles", *listing, *server))[-1].endswith("node5 and 994 more")
        assert lines("profiles", *listing, "--all", *server)[-1].endswith("node998, node999")


@pytest.mark.parametrize("length", [1, 24, 32, 80])
def test_runs_fit_80_columns_and_keep_their_whole_ids(lines, daemon, length):
    app, ids = f"ids{length}", [letter * length for letter in "abc"]
    daemon.put(app, PAPER_EXAMPLE)
    for run_id in ids:
        rank = RankResult(rank=0, node="a-long-node-name", processor="P0", share=2, time_s=1234.56789, energy_j=9.87e6)
        daemon.client().report(Run(app=app, run_id=run_id, ranks=(rank,)), wait=True)
    runs = ("runs", "--app", app, "--server", daemon.address)
    shown = lines(*runs)
    assert max(map(len, shown + lines(*runs, "--run-id", ids[0]))) <= 80
    assert set(ids) | {"1235", "9870000"} <= set(" ".join(shown).split())
    assert ("received" not in shown[0]) == any("--all" in line for line in shown)
    assert lines(*runs, "--all")[0].count("pred.") == 2
