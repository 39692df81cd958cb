"""`hetopt profiles`, `status` and `backup`, against a real daemon."""

import shutil
import subprocess

import pytest

from tests.support.commands import BIN, PAPER_EXAMPLE, hetopt, hetopt_json
from tests.support.daemon import Daemon
from tests.support.postgresql import ON_POSTGRESQL


@pytest.fixture(scope="module")
def daemon():
    with Daemon() as daemon:
        daemon.put("paper", PAPER_EXAMPLE)
        yield daemon


def one_line(done):
    assert done.stderr.count("\n") == 1, done.stderr
    return done.returncode


def test_the_life_of_an_application(daemon, tmp_path):
    def profiles(*words):
        return hetopt_json("profiles", *words, env=daemon.env)

    (tmp_path / "new.csv").write_text("processor,size,time_s,energy_j,setting\ng,4,1,3,100W\ng,4,2,4,100W\n")
    assert "life is at revision 1: 15 points" in hetopt("profiles", "put", "life", PAPER_EXAMPLE, env=daemon.env).stdout
    assert profiles("put", "life", tmp_path / "new.csv", "--note", "new\ncard")["revision"] == 2
    assert profiles("rollback", "life", 1)["revision"] == 3
    assert {entry["app"]: entry["revision"] for entry in profiles("list")["applications"]} == {"life": 3, "paper": 1}
    assert [entry["source"] for entry in profiles("history", "life")["revisions"]] == ["rollback", "upload", "upload"]
    table = hetopt("profiles", "history", "life", env=daemon.env).stdout.splitlines()
    assert (len(table), table[2].split()[-1]) == (4, "new\\ncard")

    (tmp_path / "back.csv").write_text(hetopt("profiles", "get", "life", "--revision", 2, env=daemon.env).stdout)
    profiles("put", "life", tmp_path / "back.csv")
    point = {"size": 4, "time_s": 1.5, "energy_j": 3.5, "setting": "100W", "repetitions": 2}
    assert point.items() <= profiles("get", "life")["processors"]["g"][0].items()
    assert one_line(hetopt("profiles", "rollback", "life", 9, env=daemon.env)) == 2
    assert profiles("remove", "life")["removed"]
    assert one_line(hetopt("profiles", "get", "life", env=daemon.env)) == 2


def test_a_bad_file_is_named_with_its_line_and_changes_nothing(daemon, tmp_path):
    (tmp_path / "bad.csv").write_text("processor,size,time_s,energy_j\nP0,1,1,1\nP0,2,-1,1\n")
    before = daemon.client().get_profiles("paper")
    done = hetopt("profiles", "put", "paper", tmp_path / "bad.csv", env=daemon.env)
    assert one_line(done) == 2
    assert all(part in done.stderr for part in ("bad.csv", "line 3", "negative"))
    assert daemon.client().get_profiles("paper") == before


@pytest.mark.parametrize("command", [["front"], ["plan", "--max-time", "3"]])
def test_the_json_is_the_embedded_one_with_a_revision(daemon, command):
    embedded = hetopt_json(*command, "--profiles", PAPER_EXAMPLE, "--size", 4)
    assert hetopt_json(*command, "--app", "paper", "--size", 4, env=daemon.env) == embedded | {"revision": 1}


def test_an_unmet_budget_is_status_3_with_the_best_that_can_be_had(daemon):
    done = hetopt("plan", "--app", "paper", "--size", 4, "--max-time", 1, env=daemon.env)
    assert (one_line(done), "the fastest takes 2 s" in done.stderr) == (3, True)


def test_status_fails_at_once_or_waits_and_a_backup_restores(daemon, tmp_path):
    copy = tmp_path / "copy.db"
    assert hetopt_json("backup", copy, env=daemon.env)["bytes"] == copy.stat().st_size
    assert one_line(hetopt("backup", copy, env=daemon.env)) == 2
    if not ON_POSTGRESQL:
        assert one_line(hetopt("backup", daemon.state_dir / "hetoptd.db", "--force", env=daemon.env)) == 2

    restored = Daemon(sqlite=True)
    server = ["--server", f"unix:{restored.socket}"]
    assert one_line(hetopt("status", *server)) == one_line(hetopt("status", *server, "--wait", "0.2")) == 4
    assert one_line(hetopt("backup", copy, "--force", *server)) == 4
    assert list(tmp_path.iterdir()) == [copy]
    restored.state_dir.mkdir()
    shutil.copy(copy, restored.state_dir / "hetoptd.db")
    waiting = [BIN / "hetopt", "status", *server, "--wait", "120"]
    with subprocess.Popen(waiting, stdout=subprocess.PIPE, text=True) as status, restored:
        assert "ready" in status.communicate()[0]
        assert restored.client().get_profiles("paper") == daemon.client().get_profiles("paper")
