"""`hetopt run` by itself, on this host."""

import json
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.commands import BIN, PAPER_EXAMPLE, hetopt
from tests.support.daemon import Daemon
from tests.support.launches import GPU_SETTING, SHOW, counts_signal, inventory_config, profiles_csv, refusal, shown

PAPER = ("run", "--profiles", PAPER_EXAMPLE, "--size", 4)
DOWN = ("run", "--app", "mixed", "--size", 7, "--server", "unix:/nonexistent")


@pytest.fixture(scope="module")
def daemon():
    with Daemon(inventory_config()) as started:
        started.put("mixed", profiles_csv(started.folder))
        yield started


def start(*program, **options):
    words = [BIN / "hetopt", *map(str, PAPER), "--", *program]
    return subprocess.Popen(words, **{"stdout": subprocess.PIPE, "text": True} | options)


def test_every_processor_gets_a_rank_and_the_files_are_removed(tmp_path):
    ranks = shown(hetopt(*PAPER, "--max-time", 3, "--", *SHOW, env={"TMPDIR": str(tmp_path)}), 4)
    assert (ranks.plan["shares"], ranks.plan["time_s"]) == ([2, 1, 0, 1], 3)
    assert Path(*ranks.plan_files).is_relative_to(tmp_path)
    assert not list(tmp_path.iterdir())


def test_placeholders_are_replaced_and_text_stays_text(tmp_path):
    source = ("run", "--profiles", profiles_csv(tmp_path), "--size", 5, "--processors", "gpu")
    done = hetopt(
        *source, "--", "printf", "[%s]", "{share}+{offset}", "{processor}", "{setting}", "{sizes} {}", "--", ""
    )
    assert done.stdout == f"[5+0][gpu][{GPU_SETTING}][{{sizes}} {{}}][--][]"


def test_the_rank_the_size_and_all_shares_are_replaced_but_not_a_shell_s_variables():
    done = hetopt(*PAPER, "--max-time", 3, "--", "sh", "-c", "size=own; echo {rank}/{size}/{shares}/${size}")
    assert sorted(done.stdout.split()) == [f"{rank}/4/2,1,0,1/own" for rank in range(4)]


def test_only_rank_0_reads_standard_input():
    done = hetopt(*PAPER, "--", "sh", "-c", 'read -r line; echo "$HETOPT_RANK$line"', input="a\nb\nc\nd\n")
    assert sorted(done.stdout.split()) == ["0a", "1", "2", "3"]


@pytest.mark.parametrize(
    ("program", "status"),
    [
        (["sh", "-c", "exit $((HETOPT_RANK == 2 ? 42 : 0))"], 42),
        (["sh", "-c", "kill -SEGV $$"], 128 + signal.SIGSEGV),
        (["no-such-program"], 127),
        ([PAPER_EXAMPLE], 126),
    ],
)
def test_the_exit_status_is_the_program_s(program, status):
    assert hetopt(*PAPER, "--", *program).returncode == status


def test_a_failed_rank_ends_the_others_and_keeps_its_status():
    assert hetopt(*PAPER, "--", "sh", "-c", "[ $HETOPT_RANK = 1 ] && exit 9; sleep 1000; :").returncode == 9


@pytest.mark.parametrize("name", ["TERM", "INT", "HUP", "USR1"])
def test_signals_reach_every_rank(name):
    wait = f"import signal as s, os\ns.pthread_sigmask(0, [s.SIG{name}]); os.write(1, b'up\\n')\n"
    job = start(
        sys.executable,
        "-c",
        wait + f"s.sigwait([s.SIG{name}]); os.write(1, b'got\\n'); exit(5)",
        preexec_fn=lambda: signal.signal(signal.Signals[f"SIG{name}"], signal.SIG_DFL),
    )
    assert [job.stdout.readline() for _ in range(4)] == ["up\n"] * 4
    job.send_signal(signal.Signals[f"SIG{name}"])
    assert (job.communicate()[0], job.returncode) == ("got\n" * 4, 5)


def test_termination_leaves_no_grandchild_behind():
    job = start("sh", "-c", "sleep 1000 & echo; wait")
    for _ in range(4):
        job.stdout.readline()
    job.terminate()
    job.communicate()  # A surviving sleep would keep the pipe open.
    assert job.returncode == 128 + signal.SIGTERM


# Ctrl-C comes when all four ranks are up, but before their parent has begun to wait for them.
STILL_STARTING = """
import os, sys
from hetopt_launch.processes import Children
with Children(whole_tree=True) as children:
    for _ in range(4):
        children.start(sys.argv[1:], os.environ, reads_input=False)
    sys.stdin.readline()
    children.wait()
"""


@pytest.mark.parametrize(
    "parent", [[BIN / "hetopt", *map(str, PAPER), "--"], [sys.executable, "-c", STILL_STARTING]], ids=["run", "early"]
)
def test_ctrl_c_reaches_each_rank_once(parent):
    keyboard, terminal = pty.openpty()

    def take_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        os.close(os.open(os.ttyname(terminal), os.O_RDWR))

    streams = {"stdin": terminal, "stdout": subprocess.PIPE, "text": True}
    words = [*parent, *counts_signal(signal.SIGINT)]
    job = subprocess.Popen(words, start_new_session=True, preexec_fn=take_terminal, **streams)
    assert [job.stdout.readline() for _ in range(4)] == [f"up {job.pid}\n"] * 4
    os.write(keyboard, b"\x03")
    assert [job.stdout.readline() for _ in range(4)] == ["got\n"] * 4
    job.send_signal(signal.SIGUSR2)
    os.write(keyboard, b"\n")
    assert (job.stdout.read(), job.wait()) == ("1\n" * 4, 0)
    os.close(keyboard), os.close(terminal)


def test_a_dry_run_shows_the_launch_and_starts_nothing(tmp_path):
    words = (*PAPER, "--dry-run", "--launcher", "mpirun -x 'A=b c'")
    lines = hetopt(*words, "--", "touch", f"{tmp_path}/{{offset}}").stdout.splitlines()
    assert lines[0].startswith("mpirun -x 'A=b c' -n 4 ")
    assert "HETOPT_RANK=2 HETOPT_PROCESSOR=P2 HETOPT_SHARE=2 HETOPT_OFFSET=2" in lines[3]
    assert lines[3].endswith(f"touch {tmp_path}/2")
    document = json.loads(hetopt(*words, "--json", "--", "work", "{share}").stdout)
    assert [rank["command"][1] for rank in document["ranks"]] == ["2", "0", "2", "0"]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ((*PAPER, "--max-time", 1), 3, "2 s"),
        ((*PAPER, "--launcher", "mpirun -np 3"), 2, "3 rank(s) but the plan has 4"),
        ((*PAPER, "--launcher", "mpirun 'open"), 2, "quot"),
        ((*PAPER, "--launcher", "no-such-launcher"), 127, "no-such-launcher"),
        ((*PAPER, "--processors", "P0:5000"), 2, "limit of 4,096"),
        (DOWN, 4, "/nonexistent"),
        ((*DOWN, "--fallback", "even", "--nodes", "a,b", "--launcher", "mpirun -n 2"), 4, "--nodes"),
        ((*DOWN, "--fallback", "even"), 4, "--processors"),
    ],
)
def test_refusals_come_before_the_program(words, status, cause):
    assert cause in refusal(hetopt(*words, "--", *SHOW), status)


def test_an_even_split_if_the_daemon_is_down():
    done = hetopt(*DOWN, "--fallback", "even", "--processors", "cpu,gpu:2", "--", *SHOW)
    assert shown(done, 7).plan["shares"] == [3, 2, 2]
    [warning] = done.stderr.splitlines()
    assert "even split" in warning


def test_a_hung_daemon_is_given_five_seconds(daemon):
    daemon.process.send_signal(signal.SIGSTOP)
    try:
        done = hetopt("run", "--app", "mixed", "--size", 4, "--", *SHOW, env=daemon.env)
    finally:
        daemon.process.send_signal(signal.SIGCONT)
    assert "within 5 s" in refusal(done, 4)


def test_several_nodes_need_a_launcher(daemon):
    done = hetopt(
        "run", "--app", "mixed", "--size", 4, "--nodes", "gpu[1-2]", "--timeout", 60, "--", *SHOW, env=daemon.env
    )
    assert "--launcher" in refusal(done, 2)


def reported(daemon, app, script, *options):
    daemon.put(app, profiles_csv(daemon.folder))
    done = hetopt(
        "run", "--app", app, "--size", 40, "--timeout", 60, *options, "--", "sh", "-c", script, env=daemon.env
    )
    runs = daemon.client().runs(app, wait=True) if app != "removed" else []
    return done, [daemon.client().runs(app, run_id=run.run_id)[0] for run in runs]


def test_the_run_is_reported_with_kernel_and_wall_time_apart(daemon):
    done, [run] = reported(daemon, "timed", '[ {processor} = cpu ] || echo time_s=0.31 > "$HETOPT_RESULT_FILE"')
    assert (done.stderr, run.revision) == ("", 1)
    assert [(rank.share, rank.time_s, rank.energy_j) for rank in run.ranks] == [(10, None, None), (30, 0.31, None)]
    assert all(rank.wall_time_s > 0 for rank in run.ranks)


def test_a_run_that_teaches_nothing_says_so_once_with_the_remedy(daemon):
    done, [run] = reported(daemon, "untimed", 'echo "slot=$HETOPT_SLOT{slot}"')
    [warning] = done.stderr.splitlines()
    assert warning.endswith("hetopt learning set untimed --independent-ranks")
    assert (done.stdout, [rank.slot for rank in run.ranks]) == ("slot=\n" * 2, [None, None])


def test_a_slot_is_not_reported_from_another_host_than_its_own(daemon):
    done, [run] = reported(daemon, "elsewhere", "echo $HETOPT_RANK:$HETOPT_SLOT:{slot}", "--nodes", "gpu1")
    assert (sorted(done.stdout.split()), [rank.slot for rank in run.ranks]) == (["0:0:0", "1:1:1"], [None, None])


def test_a_failed_run_is_reported_as_failed(daemon):
    done, [run] = reported(daemon, "failing", "exit $HETOPT_RANK")
    assert (done.returncode, run.status) == (1, "failed")


def test_no_report(daemon):
    assert reported(daemon, "quiet", "true", "--no-report")[1] == []


def test_nonsense_in_a_result_file_is_a_warning(daemon):
    done, [run] = reported(daemon, "nonsense", 'echo time_s=nan > "$HETOPT_RESULT_FILE"')
    assert (done.returncode, [rank.time_s for rank in run.ranks]) == (0, [None, None])
    assert "line 1 of $HETOPT_RESULT_FILE: 'nan'" in done.stderr


def test_a_failed_report_does_not_fail_the_run(daemon):
    done, _ = reported(daemon, "removed", f"[ $HETOPT_RANK = 1 ] || {BIN}/hetopt profiles remove removed")
    assert done.returncode == 0
    assert done.stderr.startswith("hetopt: warning: run ") and "was not reported" in done.stderr


def test_released_nodes_get_no_ranks(tmp_path):
    (tmp_path / "nodes.yaml").write_text(
        "inventory: [{nodes: 'a,b', processors: cpu}, {nodes: c, processors: 'gpu:2'}]"
    )
    words = ("run", "--profiles", profiles_csv(tmp_path), "--inventory", tmp_path / "nodes.yaml", "--size", 20)
    shown = json.loads(hetopt(*words, "--max-nodes", 1, "--launcher", "mpirun", "--dry-run", "--json", "true").stdout)
    assert (shown["plan"]["shares"], shown["plan"]["devices"]) == ([10, 10], [["c", 0], ["c", 1]])
    assert shown["launcher"][:5] == ["mpirun", "-n", "2", "-host", "c:2"]
