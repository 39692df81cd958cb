"""What fails, fails only its own job and says why in one line. The `site` fixture checks that the nodes stay idle."""

import pwd
import signal

import pytest

from tests.support.commands import BIN
from tests.support.daemon import Daemon
from tests.support.launches import SHOW, inventory_config, our_lines, profiles_csv, refusal, shown
from tests.support.slurm import USER

PLAN = "--hetopt-app=mixed --hetopt-size=120"
ALL = "-N3 --ntasks-per-node=2"
ONE_NODE = "srun -w gpu1 -n2 --hetopt-app=mixed --hetopt-size=41"
NO_DAEMON = "unix:/nonexistent/hetoptd.sock"


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (f"{ALL} {PLAN} --hetopt-max-time=0.1", 3, "0.3 s"),
        (f"{ALL} --hetopt-app=absent --hetopt-size=120", 2, "absent"),
        (f"-N3 -n3 {PLAN} --hetopt-processors=cpu,gpu:3", 2, "3 rank(s) but the plan has 4 processor(s)"),
        (f"-n6 -m arbitrary -w cpu1,cpu1,cpu1,gpu1,gpu2,gpu2 {PLAN}", 2, "cpu1 gets 3 rank(s) but has 2"),
        (f"{ALL} --hetopt-size=120", 2, "--hetopt-app"),
        (f"{ALL} {PLAN} --hetopt-max-energy=lots", 2, "--hetopt-max-energy: 'lots'"),
        (f"{ALL} {PLAN} --hetopt-max-time=0.1 --hetopt-fallback=even", 3, "0.3 s"),
    ],
)
def test_a_request_that_cannot_be_served(site, options, status, cause):
    assert cause in refusal(site.run(f"srun {options}", *SHOW), status)


def test_a_failure_under_sbatch_fails_the_job(site):
    done = site.cluster.batch(f"{ALL} {PLAN} --hetopt-max-time=0.1", "srun echo 'rank|'")
    assert "0.3 s" in refusal(done, 3)


@pytest.mark.parametrize("command", ["sbatch --wrap=true", "salloc"])
def test_a_mistyped_option_is_refused_before_the_queue(site, command):
    done = site.run(f"{command} {PLAN} --hetopt-max-slowdown=5")
    assert refusal(done, 2) == "hetopt: --hetopt-max-slowdown: '5' needs a percent sign, as in 5%"
    assert "job" not in done.stdout


def test_a_daemon_that_is_down_fails_the_job_on_every_node(site):
    site.plug(server=NO_DAEMON, timeout=0.3)
    done = site.run(f"srun {ALL} {PLAN}", *SHOW)
    assert (bool(done.returncode), done.stdout) == (True, "")
    assert our_lines(done)
    assert all("/nonexistent/hetoptd.sock" in line and "--hetopt-fallback=even" in line for line in our_lines(done))


def test_a_hung_daemon_is_given_five_seconds(site):
    site.plug(timeout=None)
    site.daemon.process.send_signal(signal.SIGSTOP)
    assert "did not answer within 5 s" in refusal(site.run(ONE_NODE, *SHOW), 4)


def test_the_user_may_choose_an_even_split(site):
    site.plug(timeout=0.3)
    site.daemon.process.send_signal(signal.SIGSTOP)
    done = site.run(f"{ONE_NODE} --hetopt-fallback=even --hetopt-processors=cpu,gpu", *SHOW)
    plan = shown(done, 41).plan
    assert (plan["shares"], plan["processors"], plan["fallback"]) == ([21, 20], ["cpu", "gpu"], "even")
    assert "time_s" not in plan
    [warning] = our_lines(done)
    assert warning.startswith("hetopt: warning:") and "even split" in warning


def test_the_site_may_choose_an_even_split_and_the_user_refuse_it(site):
    site.plug(server=NO_DAEMON, timeout=0.3, fallback="even")
    done = site.run(f"srun {ALL} -m cyclic --hetopt-app=mixed --hetopt-size=4", *SHOW, user=USER)
    assert shown(done, 4).plan["shares"] == [1, 1, 1, 1, 0, 0]
    assert len(our_lines(done)) == 1
    assert not list(site.cluster.work.glob(".hetopt*"))
    refusal(site.run(f"{ONE_NODE} --hetopt-fallback=fail", *SHOW), 4)


def cancelled(site, layout=ALL):
    """Run ranks that never end by themselves, and check that the step was ended for them."""
    done = site.run(f"srun --kill-on-bad-exit=0 {PLAN} {layout}", "sh", "-c", "hostname; exec sleep infinity")
    assert done.returncode == 128 + signal.SIGKILL, done.stderr
    return done


@pytest.mark.parametrize("layout", [ALL, "-w gpu2 -n2 : -w cpu1 -n2 : -w gpu1 -n2"])
def test_a_node_that_cannot_make_its_folder_ends_the_step(site, layout):
    for node in ("cpu1", "gpu1"):
        (site.cluster.disk(node) / "some").mkdir(exist_ok=True)
    site.plug(tmpdir=site.cluster.local / "some")
    [line] = our_lines(cancelled(site, layout))
    assert "gpu2: cannot make a folder" in line


def test_a_node_with_a_faulty_plugstack_conf_says_so_and_ends_the_step(site):
    bindir = site.cluster.folder / "faulty"
    bindir.mkdir()
    fault = '[ "$SLURMD_NODENAME" = gpu2 ] && set -- "$@" site:timeout=soon'
    (bindir / "hetopt-slurm").write_text(f'#!/bin/sh\n{fault}\nexec {BIN}/hetopt-slurm "$@"\n')
    (bindir / "hetopt-slurm").chmod(0o755)
    site.plug(bindir=bindir)
    [line] = our_lines(cancelled(site))
    assert "timeout= in plugstack.conf" in line


def test_a_node_never_splits_evenly_while_another_has_the_plan(site):
    """Only cpu1 sees the daemon's socket. Its ranks start, and would wait for the others for ever."""
    link = site.cluster.disk("cpu1") / "daemon.sock"
    link.symlink_to(site.daemon.socket)
    site.plug(server=f"unix:{site.cluster.local}/daemon.sock", timeout=5, fallback="even")
    done = cancelled(site)
    assert done.stdout.split() == ["cpu1", "cpu1"]
    assert our_lines(done) and all("not all nodes agreed" in line for line in our_lines(done))
    assert not list(site.cluster.work.glob(".hetopt*"))


@pytest.mark.parametrize(
    ("argument", "status", "cause"),
    [
        ({"bindir": "/nonexistent"}, 127, "bindir="),
        ({"tmpdir": "/nonexistent"}, 1, "tmpdir="),
        ({"sever": "x"}, 2, "unknown argument sever"),
        ({"timeout": "1h"}, 2, "timeout= in plugstack.conf"),
        ({"token_file": "/nonexistent"}, 1, "token file"),
    ],
)
def test_a_broken_installation_fails_only_jobs_that_ask_for_a_plan(site, argument, status, cause):
    site.plug(**argument)
    assert cause in refusal(site.run(ONE_NODE, *SHOW), status)
    assert site.cluster.output("srun", "echo", "plain") == "plain\n"


def recording_helper(site, name):
    """A bindir whose helper notes who ran it, and then does its real work."""
    bindir, record = site.cluster.folder / name, site.cluster.work / name
    bindir.mkdir()
    real = site.cluster.output("which", "hetopt-slurm").strip()
    note = f"grep -E '^(Uid|Gid|Groups|CapPrm)' /proc/$$/status >> {record}; ls /proc/self/fd >> {record}"
    (bindir / "hetopt-slurm").write_text(f'#!/bin/bash -p\n{note}\nexec {real} "$@"\n')
    (bindir / "hetopt-slurm").chmod(0o755)
    return bindir, record


def test_a_job_without_options_starts_no_helper_and_gets_no_variable(site):
    bindir, record = recording_helper(site, "untouched")
    site.plug(bindir=bindir)
    assert "HETOPT" not in site.cluster.output("salloc", "-N3", "srun", "env")
    site.cluster.wait_idle()
    assert not record.exists()


def test_nothing_of_the_user_s_runs_as_root_or_through_a_shell(site):
    work, user = site.cluster.work, pwd.getpwnam(USER)
    bindir, record = recording_helper(site, "identity")
    kept = site.cluster.folder / "kept"
    kept.mkdir()
    (kept / "file").write_text("time_s=9\n")
    listener = {"address": f"unix:{work}/open.sock", "open_to": "everyone", "rights": ["plan", "report", "administer"]}
    with Daemon(inventory_config() | {"listeners": [listener]}) as daemon:
        daemon.put("mixed", profiles_csv(daemon.folder))
        site.plug(bindir=bindir, server=daemon.address)
        links = 'cd "${HETOPT_PLAN_FILE%/*}"; stat -c "%U %a" .; '
        links += f'ln -s {kept}/file "$HETOPT_RESULT_FILE"; ln -s {kept} $$'
        assert site.run(ONE_NODE, "sh", "-c", links, user=USER).stdout == f"{USER} 700\n" * 2
        site.cluster.wait_idle()
        [run] = daemon.concluded_runs("mixed", 1)
        assert [rank.time_s for rank in run.ranks] == [None, None]

        text = f"$(touch {work}/ran); `touch {work}/ran` %s%n\n'\""
        assert "touch" in refusal(site.run(ONE_NODE, f"--hetopt-app={text}", *SHOW, user=USER), 2)
        site.cluster.wait_idle()
    assert (kept / "file").exists() and not (work / "ran").exists()
    ids = f"Uid: {f'{user.pw_uid} ' * 4}Gid: {f'{user.pw_gid} ' * 4}Groups: {user.pw_gid} CapPrm: {'0' * 16} 0 1 2 3 "
    # The helper that plans has one descriptor more: its socket to the plugin.
    assert record.read_text().split() == f"{ids} 4 {ids}".split() * 2


def test_the_job_s_python_settings_do_not_reach_the_helper(site):
    shown(site.run(ONE_NODE, *SHOW, env={"PYTHONHOME": "/nonexistent", "HETOPT_SERVER": NO_DAEMON}), 41)
