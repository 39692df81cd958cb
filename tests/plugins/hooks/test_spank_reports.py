"""Runs are reported by themselves, and waiting at a barrier is never taken for work."""

import itertools
import re
import signal
import sys

import pytest

from tests.support.daemon import wait_for
from tests.support.launches import SHOW, held_until, open_mpi, our_lines, profiles_csv, shown
from tests.support.needs import ROOT

ALL = "-N3 --ntasks-per-node=2"
APPS = (f"app{number}" for number in itertools.count())

# The cpu's kernel takes what its profile says. Then it waits for the gpu, which takes a second.
WAITS_AT_A_BARRIER = """
import sys, time
from mpi4py import MPI
import hetopt.mpi
from hetopt.result_file import write_result

split = hetopt.mpi.launched(MPI.COMM_WORLD)
MPI.COMM_WORLD.Barrier()
time.sleep(1 if split.processor == "gpu" else 0)
MPI.COMM_WORLD.Barrier()
if "timed" in sys.argv:
    write_result(time_s=split.share * {"cpu": 0.03, "gpu": 0.01}[split.processor])
"""


@pytest.fixture
def app(site):
    name = next(APPS)
    site.daemon.put(name, profiles_csv(site.cluster.folder))
    return name


def test_each_rank_of_a_heterogeneous_job_is_reported_with_its_own_result(site, app):
    write = ["sh", "-c", 'printf "time_s=0.3$HETOPT_RANK\\nenergy_j=1$HETOPT_RANK\\n" > "$HETOPT_RESULT_FILE"']
    first = f"srun --hetopt-app={app} --hetopt-size=120 -C gpu -N2 --ntasks-per-node=2 -m cyclic"
    assert site.run(first, *write, ":", "-C", "cpu", "-n2", *write).returncode == 0
    [run] = site.daemon.concluded_runs(app, 1)
    assert [(rank.node, rank.processor, rank.share, rank.time_s, rank.energy_j) for rank in run.ranks] == [
        ("gpu1", "cpu", 10, 0.30, 10),
        ("gpu2", "gpu", 30, 0.31, 11),
        ("gpu1", "gpu", 30, 0.32, 12),
        ("gpu2", "gpu", 30, 0.33, 13),
        ("cpu1", "cpu", 10, 0.34, 14),
        ("cpu1", "cpu", 10, 0.35, 15),
    ]
    assert [rank.slot for rank in run.ranks] == [0, 0, 1, 1, 0, 1]


def test_a_step_sees_its_slots_and_is_told_that_the_last_taught_nothing(site, app):
    line = f"srun {ALL} --hetopt-app={app} --hetopt-size=120 sh -c", "echo $HETOPT_SLOT"
    first = site.run(*line)
    assert (sorted(first.stdout.split()), our_lines(first, on_learning=True)) == (["0"] * 3 + ["1"] * 3, [])
    site.daemon.concluded_runs(app, 1)
    [warning] = our_lines(site.run(*line), on_learning=True)
    assert warning.endswith(f"hetopt learning set {app} --independent-ranks")


def test_idle_ranks_are_reported_and_a_failed_rank_marks_the_run(site, app):
    done = site.run(f"srun {ALL} --hetopt-app={app} --hetopt-size=1 sh -c", "exit $((HETOPT_SHARE * 7))")
    [run] = site.daemon.concluded_runs(app, 1)
    assert (done.returncode, run.status) == (7, "failed")
    assert sorted((rank.share, rank.failed) for rank in run.ranks) == [(0, False)] * 5 + [(1, True)]


def test_the_user_or_the_site_may_turn_reports_off(site, app):
    line = f"srun -w gpu1 -n2 --hetopt-app={app} --hetopt-size=4"
    shown(site.run(f"{line} --hetopt-no-report", *SHOW), 4)
    site.cluster.wait_idle()
    site.plug(report="no")
    shown(site.run(line, *SHOW), 4)
    site.cluster.wait_idle()
    assert not site.daemon.client().runs(app)


def test_a_report_that_hangs_holds_up_neither_srun_nor_the_next_step(site, app):
    """The daemon stays stopped until the job has ended. Had it waited for the timeout, the report would be lost."""
    gate = site.cluster.work / "go"
    script = f"srun --hetopt-app={app} --hetopt-size=4 sh -c 'echo; {held_until(gate)}' && srun echo next"
    job = site.cluster.start("salloc", "-w", "gpu1", "-n2", "sh", "-c", script, stdout=-1, text=True)
    job.stdout.readline()
    site.daemon.process.send_signal(signal.SIGSTOP)
    gate.touch()
    assert (job.stdout.read().split(), job.wait()) == (["next", "next"], 0)
    site.cluster.wait_idle()
    assert "goes on in the background" in (site.cluster.folder / "gpu1.log").read_text()
    site.daemon.process.send_signal(signal.SIGCONT)
    assert site.daemon.concluded_runs(app, 1)[0].rank_count == 2


def test_a_refused_report_is_only_logged(site, app):
    remove = f"hetopt profiles remove {app} --server {site.daemon.address}"
    done = site.run(f"srun -n1 -w gpu2 --hetopt-app={app} --hetopt-size=4 --hetopt-processors=gpu", *remove.split())
    assert (done.returncode, done.stderr) == (0, "")
    # On a loaded machine the refusal may come after the helper has stopped waiting for it.
    log, lines = site.cluster.folder / "gpu2.log", "was not reported from gpu2|from gpu2 is not yet answered"
    wait_for(lambda: re.search(lines, log.read_text()), "the log line")


@pytest.mark.parametrize("way", ["plugin", "hetopt run"])
def test_ranks_that_wait_at_a_barrier_do_not_distort_the_profiles(site, app, way):
    mpi, client = open_mpi(), site.daemon.client()

    def launch(*words):
        if way == "plugin":
            start = f"srun -w gpu1 -n2 {mpi.srun_flag} --hetopt-app={app} --hetopt-size=40".split()
        else:
            start = [*f"hetopt run --app {app} --size 40 --timeout 60 --launcher".split(), mpi.launcher, "--"]
        site.cluster.output(*start, sys.executable, "-c", WAITS_AT_A_BARRIER, *words, env=mpi.env | site.daemon.env)

    for words in (["timed"], [], [], []):
        launch(*words)
    runs = site.daemon.concluded_runs(app, 4)
    # Each rank's wall time is over three times its kernel's, in enough runs for the daemon to believe it.
    assert all(rank.wall_time_s > 1 > 3 * rank.predicted_time_s for run in runs for rank in run.ranks)
    assert [rank.time_s for rank in runs[0].ranks] == pytest.approx([0.3, 0.3])
    assert [processor.time_factor for processor in client.learning(app).processors] == pytest.approx([1, 1])
    assert len(client.history(app)) == 1


def test_the_same_waiting_would_distort_them_if_ranks_were_declared_independent(site, app):
    """This shows that the test above can fail."""
    client = site.daemon.client()
    client.set_learning(app, independent_ranks=True)
    for _ in range(3):
        site.cluster.output(*f"srun -w gpu1 -n2 --hetopt-app={app} --hetopt-size=40 sleep 1".split())
    site.daemon.concluded_runs(app, 3)
    assert all(processor.time_factor > 2 for processor in client.learning(app).processors)


def test_the_matrix_example_reports_its_kernel_and_not_its_wall_time(site, app):
    mpi = open_mpi()
    line = f"srun -w gpu1 -n2 {mpi.srun_flag} --hetopt-app={app} --hetopt-size=40"
    site.cluster.output(*line.split(), sys.executable, ROOT / "examples" / "matmul.py", "--width=64", env=mpi.env)
    assert all(0 < rank.time_s < rank.wall_time_s for rank in site.daemon.concluded_runs(app, 1)[0].ranks)


@pytest.mark.parametrize(("flags", "expected"), [("--exclusive", "True"), ("", "False")])
def test_a_node_s_energy_counts_only_if_the_job_has_it_to_itself(site, flags, expected):
    ask = "from hetopt_launch.slurm_env.step import job_has_whole_node; print(job_has_whole_node('gpu1'))"
    assert site.run(f"srun -n1 -w gpu1 {flags}", sys.executable, "-c", ask).stdout.strip() == expected
