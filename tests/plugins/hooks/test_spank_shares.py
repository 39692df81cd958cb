"""Under the SPANK plugin every rank gets its share, however the job is launched."""

import json
import pwd
import re
import shlex

import pytest

from hetopt_launch.hooks.options import JOB_OPTIONS
from tests.support.daemon import Daemon, wait_for
from tests.support.launches import GPU_SETTING, INVENTORY, SHOW, inventory_config, profiles_csv, shown
from tests.support.slurm import USER

PLAN = "--hetopt-app=mixed --hetopt-size=120"
ALL = "-N3 --ntasks-per-node=2"


def test_srun_asks_once_per_node_and_follows_the_inventory(site):
    before = site.plans_asked()
    ranks = shown(site.run(f"srun {ALL} {PLAN}", *SHOW), 120)
    assert ranks.plan["shares"] == [10, 10, 10, 30, 30, 30]
    assert ranks.plan["settings"] == ["", "", "", GPU_SETTING, GPU_SETTING, GPU_SETTING]
    assert ranks.processors_by_node() == INVENTORY
    assert site.plans_asked() - before == 3


def test_the_goal_and_listed_processors_reach_the_daemon(site):
    done = site.run(
        "srun -n2 --hetopt-app=mixed --hetopt-size=40 --hetopt-processors=gpu,cpu --hetopt-max-time=900ms", *SHOW
    )
    assert shown(done, 40).plan["shares"] == [10, 30]


def test_cyclic_ranks_get_the_processors_of_their_own_node(site):
    ranks = shown(site.run(f"srun {ALL} -m cyclic {PLAN}", *SHOW), 120)
    assert ranks.hosts == ["cpu1", "gpu1", "gpu2"] * 2
    assert ranks.processors_by_node() == INVENTORY
    assert ranks.plan["shares"] == [10, 10, 30, 10, 30, 30]
    assert ranks.plan["energies_j"] == [10, 10, 60, 10, 60, 60]


def test_an_arbitrary_layout(site):
    hosts = ["gpu2", "cpu1", "cpu1", "gpu1", "gpu2", "gpu1"]
    ranks = shown(site.run(f"srun -n6 -m arbitrary -w {','.join(hosts)} {PLAN}", *SHOW), 120)
    assert (ranks.hosts, ranks.processors_by_node()) == (hosts, INVENTORY)


@pytest.mark.parametrize("layout", ["block", "cyclic"])
def test_a_heterogeneous_job_has_one_plan(site, layout):
    first = f"srun {PLAN} -C gpu -N2 --ntasks-per-node=2 -m {layout}"
    ranks = shown(site.run(first, *SHOW, ":", "-C", "cpu", "-n2", *SHOW), 120)
    assert ranks.hosts[1:] == {"block": ["gpu1", "gpu2"], "cyclic": ["gpu2", "gpu1"]}[layout] + ["gpu2", "cpu1", "cpu1"]
    assert ranks.processors_by_node() == INVENTORY


def test_a_heterogeneous_step_inside_one_allocation(site):
    first = f"salloc -N3 -n12 srun {PLAN} -w gpu2 -N1 -n2"
    ranks = shown(site.run(first, *SHOW, ":", "-N2", "-n4", "--ntasks-per-node=2", "-m", "cyclic", *SHOW), 120)
    assert ranks.hosts == ["gpu2", "gpu2", "cpu1", "gpu1", "cpu1", "gpu1"]
    assert ranks.processors_by_node() == INVENTORY


def test_export_none(site):
    assert shown(site.run(f"srun {ALL} --export=NONE -m cyclic {PLAN}", *SHOW), 120).processors_by_node() == INVENTORY


@pytest.mark.parametrize("export", ["ALL", "NONE"])
def test_srun_inherits_the_options_of_sbatch(site, export):
    done = site.cluster.batch(
        f"{ALL} --export={export} --hetopt-app=mixed",
        "#SBATCH --hetopt-size=60",
        'echo "batch step: ${HETOPT_SHARE:-no share}"',
        "srun -N1 -n1 --hetopt-app= /bin/sh -c 'echo \"opted out: ${HETOPT_SHARE:-no share}\"'",
        f"srun {shlex.join(SHOW)}",
    )
    assert shown(done, 60).plan["shares"] == [5, 5, 5, 15, 15, 15]
    assert done.stdout.startswith("batch step: no share\nopted out: no share\n")


def test_srun_overrides_the_options_of_salloc(site):
    done = site.run(f"salloc {ALL} {PLAN} --hetopt-max-time=1ms srun --hetopt-size=12 --hetopt-max-time=", *SHOW)
    assert shown(done, 12).plan["shares"] == [1, 1, 1, 3, 3, 3]


def test_with_no_inventory_there_is_one_of_each_processor(site):
    with Daemon() as daemon:
        daemon.put("mixed", profiles_csv(daemon.folder))
        site.plug(server=daemon.address, report="no")
        assert shown(site.run("srun -N2 --hetopt-app=mixed --hetopt-size=40", *SHOW), 40).plan["shares"] == [10, 30]


def test_another_user_over_tcp_with_munge(site):
    munge = {"socket": str(site.cluster.munge_socket), "rules": [{"users": USER, "rights": ["plan", "report"]}]}
    with Daemon(prefix=site.cluster.network_prefix) as daemon:
        listeners = [daemon.address, "127.0.0.1:7447"]
        daemon.configure(inventory_config() | {"listeners": listeners, "access": {"munge": munge}})
        daemon.restart().put("mixed", profiles_csv(daemon.folder))
        site.plug(server="127.0.0.1:7447", munge_socket=site.cluster.munge_socket)

        ranks = shown(site.run(f"srun {ALL} -m cyclic {PLAN}", *SHOW, user=USER), 120)
        assert (ranks.users, ranks.processors_by_node()) == ({pwd.getpwnam(USER).pw_uid}, INVENTORY)
        [run] = daemon.concluded_runs("mixed", 1)
        assert (run.ranks_reported, run.reporter) == (6, f"uid:{pwd.getpwnam(USER).pw_uid}")

        denied = site.run("srun -w cpu1 -n2 --hetopt-app=mixed --hetopt-size=4 --hetopt-fallback=even", *SHOW)
        assert (denied.returncode, denied.stdout) == (4, "")


def test_nodes_agree_though_the_profiles_change_and_the_daemon_restarts(site):
    """The helper on gpu2 is held back until the others have their plan and everything has changed."""
    gate, bindir = site.cluster.work / "gate", site.cluster.folder / "gated"
    real = site.cluster.output("which", "hetopt-slurm").strip()
    bindir.mkdir()
    wait = f'while [ "$SLURMD_NODENAME" = gpu2 ] && [ ! -e {gate} ]; do sleep 0.05; done'
    (bindir / "hetopt-slurm").write_text(f'#!/bin/sh\n{wait}\nexec {real} "$@"\n')
    (bindir / "hetopt-slurm").chmod(0o755)
    with Daemon(inventory_config()) as daemon:
        daemon.put("mixed", profiles_csv(daemon.folder))
        site.plug(server=daemon.address, bindir=bindir, report="no")
        job = site.cluster.start(*f"srun {ALL} {PLAN}".split(), *SHOW, stdout=-1, text=True)
        wait_for(lambda: daemon.metric("hetopt_requests_total", method="Launch") == 2, "two nodes to ask")
        assert daemon.put("mixed", profiles_csv(daemon.folder, gpu_s=0.09)) == 2
        daemon.stop(9)
        gate.touch()
        daemon.start()
        job.stdout, job.stderr = job.communicate()
        plan = shown(job, 120).plan
        assert (plan["revision"], plan["shares"]) == (1, [10, 10, 10, 30, 30, 30])
        assert shown(site.run(f"srun {ALL} {PLAN}", *SHOW), 120).plan["shares"] == [30, 30, 30, 10, 10, 10]


def test_a_plan_for_ten_thousand_ranks_fits(site, tmp_path):
    """No test cluster starts so many, so the helper is given the description of such a step."""
    step = {"SLURM_JOB_ID": "900", "SLURM_STEP_ID": "0", "SLURMD_NODENAME": "n2500"}
    step |= {"SLURM_STEP_NODELIST": "n[1-2500]", "SLURM_STEP_TASKS_PER_NODE": "4(x2500)"}
    with Daemon(inventory_config({"n[1-2500]": "cpu,gpu:3"})) as daemon:
        daemon.put("mixed", profiles_csv(daemon.folder))
        words = [
            f"site:server={daemon.address}",
            "site:timeout=20",
            "job:app=mixed",
            "job:size=250000",
            "step:tasks=10000",
        ]
        site.cluster.output("hetopt-slurm", "plan", tmp_path, *words, env=step)
    assert json.loads((tmp_path / "plan.json").read_text())["shares"] == [10, 30, 30, 30] * 2500
    offsets = re.findall(r"HETOPT_OFFSET=(\d+)", (tmp_path / "ranks").read_text())
    assert offsets == ["249900", "249910", "249940", "249970"]


@pytest.mark.parametrize("command", ["srun", "sbatch", "salloc"])
def test_help_lists_every_option(site, command):
    assert re.findall(r"^ +--hetopt-([\w-]+)", site.cluster.output(command, "--help"), re.M) == list(JOB_OPTIONS)
