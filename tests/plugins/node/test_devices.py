"""Binding, settings and meters on real Slurm, with stand-in GPUs."""

import json
import re
import shlex
import subprocess

import pytest

from tests.support.commands import BIN
from tests.support.daemon import wait_for
from tests.support.devices import GPU_KERNEL, seen, show_devices
from tests.support.endings import WAYS, end_launches
from tests.support.equipped import POLICY, EquippedSite
from tests.support.launches import held_until, mpich, open_mpi, our_lines, refusal
from tests.support.needs import ROOT, pytorch
from tests.support.slurm import USER

PLAN = "--hetopt-app=capped --hetopt-size=60 --hetopt-no-report"
ONE_GPU = f"srun -w gpu2 -n1 --gres=gpu:1 {PLAN} --hetopt-processors=gpu"
RUN = f"{BIN}/hetopt run --app capped --size 60 --no-report --no-meter"
SHOW = show_devices()


@pytest.fixture(scope="module")
def started():
    with EquippedSite() as site:
        site.kernel = site.cluster.folder / "kernel"
        site.kernel.write_text(GPU_KERNEL)
        site.kernel.chmod(0o755)
        yield site


@pytest.fixture
def site(started):
    """Every test must leave all nodes idle, and every setting as it was found."""
    started.cluster.plug()
    started.cluster.policy.write_text(POLICY)
    started.gates = []
    yield started
    for gate in started.gates:  # of a test that has failed
        (started.cluster.work / gate).touch()
    started.wait_as_found()


@pytest.fixture
def slots(site):
    """What `seen` gives for the ranks of each node, when they are bound and set."""
    first, second = map(str, site.cpus)
    return {
        "cpu1": [("cpu1", "cpu", "0", second, "unset", None), ("cpu1", "cpu", "1", first, "unset", None)],
        "gpu1": [("gpu1", "cpu", "0", second, "", None), ("gpu1", "gpu", "1", first, "1", 150)],
        "gpu2": [("gpu2", "gpu", "0", second, "1", 150), ("gpu2", "gpu", "1", first, "0", 150)],
    }


def holding(site, line, gate, **options):
    """Start a launch, and return once its one rank has shown what it has. It runs until the file `gate` exists."""
    (site.cluster.work / gate).unlink(missing_ok=True)
    site.gates.append(gate)
    words = [*line.split(), *show_devices(held_until(site.cluster.work / gate))]
    job = subprocess.Popen(
        site.cluster.command(*words, **options), env=site.cluster.env, stdout=-1, stderr=-1, text=True
    )
    [rank] = seen(subprocess.CompletedProcess(words, 0, job.stdout.readline(), ""))
    return job, rank


def release(site, job, gate):
    (site.cluster.work / gate).touch()
    errors = job.communicate()[1]
    return job.returncode, errors


@pytest.mark.parametrize("layout", ["block", "cyclic"])
def test_a_users_ranks_get_their_slots_cpus_gpus_and_limits(site, slots, layout):
    ranks = seen(site.run(f"srun -w gpu[1-2] -n4 --gres=gpu:2 -m {layout} {PLAN}", *SHOW, user=USER))
    (a, b), (c, d) = slots["gpu1"], slots["gpu2"]
    assert ranks == ([a, b, c, d] if layout == "block" else [a, c, b, d])
    assert not site.changed()  # already when srun returns


def test_a_heterogeneous_job_is_bound_in_every_component(site, slots):
    done = site.run(f"srun -w gpu2 -n2 --gres=gpu:2 {PLAN} : -w cpu1 -n2 : -w gpu1 -n2 --gres=gpu:2", *SHOW, user=USER)
    assert seen(done) == slots["gpu2"] + slots["cpu1"] + slots["gpu1"]


def test_two_jobs_on_one_node_each_keep_to_their_own_part(site):
    first, first_rank = holding(site, ONE_GPU, "first", user=USER)
    assert list(site.changed()["gpu2"].values()) == ["150000"]
    second, second_rank = holding(site, ONE_GPU, "second", user=USER)
    # Each has the slot of its GPU, and the CPU that Slurm gave it even if that is the other slot's.
    assert sorted(rank[2:3] + rank[4:] for rank in (first_rank, second_rank)) == [("0", "1", 150), ("1", "0", 150)]
    assert {int(first_rank[3]), int(second_rank[3])} == set(site.cpus)

    assert release(site, first, "first")[0] == 0
    [still_set] = site.changed()["gpu2"]
    assert site.hosts["gpu2"].root / still_set == site.hosts["gpu2"].gpu(int(second_rank[4])) / "limit_mw"
    assert release(site, second, "second")[0] == 0


def test_a_rank_never_leaves_the_cpus_or_gpus_that_slurm_granted(site):
    grant = site.run("srun -w gpu1 -n1 sh -c", "sed -n 's/^Cpus_allowed_list:.//p' /proc/self/status").stdout.strip()
    [rank] = seen(site.run(f"srun -w gpu1 -n1 {PLAN} --hetopt-processors=cpu", *SHOW))
    assert rank == ("gpu1", "cpu", "0", grant, "", None)
    # This node's slot is for GPU 1, and the job gets GPU 0.
    for gres in ("--gres=gpu:1", ""):
        done = site.run(f"srun -w gpu1 -n1 {gres} {PLAN} --hetopt-processors=gpu", *SHOW)
        assert "has no GPU left for it" in refusal(done, 2)


@pytest.mark.parametrize(
    ("flags", "warning"), [("--gres=gpu:2 --hetopt-no-bind", "binding is off"), ("--gpus-per-task=1", "Slurm gives")]
)
def test_a_user_can_keep_slurms_own_choice(site, flags, warning):
    site.cluster.plug(on_setting_error="warn")
    done = site.run(f"srun -w gpu2 -n2 {flags} {PLAN}", *SHOW, user=USER)
    assert [rank[4:] for rank in seen(done)] == ([("0,1", None)] * 2 if "gres" in flags else [("0", 280), ("1", 290)])
    assert warning in our_lines(done)[-1]


def test_a_cpus_frequency_is_set_only_on_a_node_that_the_job_has_to_itself(site):
    site.put("slow", cpu_setting="2GHz")
    line = "srun -w cpu1 -n2 --hetopt-app=slow --hetopt-size=60 --hetopt-no-report"
    read = ("sh", "-c", 'cat "$HETOPT_SYSFS/devices/system/cpu/cpufreq/policy$HETOPT_CPUS/scaling_max_freq"')
    assert "add --exclusive" in refusal(site.run(line, *read, user=USER), 2)
    assert site.run(f"{line} --exclusive", *read, user=USER).stdout.split() == ["2000000"] * 2


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("110W", "from 120 to 290 W, not 110"),
        ("1400MHz", "takes settings in W"),
        ("150W; touch ran", "is no power or frequency"),
    ],
)
def test_a_profile_cannot_take_root_out_of_the_sites_range(site, setting, cause):
    site.put("odd", gpu_settings=[(setting, 0.005, 0.75)])
    done = site.run(f"{ONE_GPU} --hetopt-app=odd", *SHOW, user=USER)
    assert cause in refusal(done, 2)
    assert not (site.cluster.work / "ran").exists()


def spec_for(site, **keys):
    gpu = {"command": list(SHOW), "gpu": "nvidia:0", "settings": ["150W"], "control": "nvml-power"} | keys
    (path := site.cluster.work / "job.yaml").write_text(json.dumps({"processors": {"gpu": gpu}}))
    return f"{BIN}/hetopt run --profiles {site.cluster.folder}/capped.csv --spec {path} --size 60 --processors gpu"


def test_a_job_cannot_set_another_jobs_gpu(site):
    """The other job has GPU 0. This one has GPU 1, and its variables and its name claim GPU 0."""
    other, _ = holding(site, "srun -w gpu2 -n1 --gres=gpu:1 env HETOPT_RANK=0", "other")
    claims = {"SLURM_STEP_GPUS": "0", "SLURM_JOB_GPUS": "0", "CUDA_VISIBLE_DEVICES": "0"}
    [rank] = seen(site.run(ONE_GPU, *SHOW, user=USER, env=claims))
    assert rank[4:] == ("1", 150)

    # In the place of our helper, one that asks for what it likes, as a user who has changed the workspace could.
    asks = site.cluster.folder / "asks"
    asks.mkdir(exist_ok=True)
    (asks / "hetopt-slurm-root").unlink(missing_ok=True)
    (asks / "hetopt-slurm-root").symlink_to(site.cluster.folder / "hetopt-slurm-root")
    site.cluster.plug(bindir=asks)
    name = "x\n     Nodes=gpu2 CPU_IDs=0 Mem=0 GRES=gpu:1(IDX:0)\n"
    for request, more, cause in [
        ("0,0,0,150000", [], "GPU 0 is not this job's own"),
        ("0,0,0,150000", ["--job-name", name], "does not tell plainly"),
        ("0,-1,0,150000", [], "GPU -1 is not this job's own"),
        ("0,1,-1,-150000", [], "not -150"),
        ("0,1,0,295000 $(touch ran)", [], "not 295"),
        ("1,1,1,1000000", [], "allows no nvml-clocks"),
        ("-1,1,0,150000", [], "allows no such"),
    ]:
        (asks / "hetopt-slurm").write_text(f"#!/bin/sh\n[ $1 != plan ] || echo '{request}' > $2/settings\n")
        (asks / "hetopt-slurm").chmod(0o755)
        assert cause in refusal(site.run(ONE_GPU, *more, *SHOW, user=USER), 2)
        assert not site.changed()
    release(site, other, "other")


def test_a_jobs_variables_and_limits_do_not_reach_root(site):
    (site.cluster.work / "sitecustomize.py").write_text(
        f"import os\nos.geteuid() or open('{site.cluster.work}/ran', 'w')"
    )
    env = {"PYTHONPATH": str(site.cluster.work), "HETOPT_CONTROL_JOURNAL": "/nonexistent", "LD_LIBRARY_PATH": "/none"}
    program = shlex.join(show_devices(f"stat -c %a {site.cluster.local}/journal"))
    line = f"umask 0; ulimit -S -n 64; exec {ONE_GPU} {program}"
    done = site.run("bash -c", line, user=USER, env=env)
    assert (seen(done)[0][5], done.stdout.split()[-1]) == (150, "700")
    assert not (site.cluster.work / "ran").exists()


def test_a_users_hetopt_run_gets_its_settings_through_the_plugin(site, slots):
    done = site.run(f"salloc -w gpu[1-2] -n4 --gres=gpu:2 {RUN} --launcher", "srun -m cyclic", "--", *SHOW, user=USER)
    assert sorted(seen(done)) == slots["gpu1"] + slots["gpu2"]
    done = site.run(f"salloc -w gpu2 -n1 --gres=gpu:1 {spec_for(site)} --launcher srun", user=USER)
    assert seen(done)[0][4:] == ("0", 150)


def test_a_specs_own_command_runs_as_its_user(site):
    control = {"kind": "command", "get": ["echo", "150"], "unit": "W", "min": 1, "max": 200}
    control["set"] = ["sh", "-c", "id -un > set-by", "{value}"]
    env = {"HETOPT_CONTROL_JOURNAL": f"{site.cluster.local}/users-journal"}
    line = f"salloc -w gpu2 -n1 --gres=gpu:1 {spec_for(site, control=control)} --launcher srun"
    assert seen(site.run(line, user=USER, env=env))[0][5] == 280
    assert (site.cluster.work / "set-by").read_text() == f"{USER}\n"


@pytest.mark.parametrize("library", ["openmpi", "mpich"])
def test_mpis_launchers_bind_and_set_too(site, slots, library):
    mpi = open_mpi() if library == "openmpi" else mpich(site.cluster.folder)
    line = f"salloc -w gpu[1-2] -n4 --gres=gpu:2 {RUN} --launcher"
    assert sorted(seen(site.run(line, mpi.launcher, "--", *SHOW, env=mpi.env))) == slots["gpu1"] + slots["gpu2"]


def test_the_site_chooses_whether_a_job_runs_without_its_settings(site):
    site.put("denied", gpu_settings=[("150W", 0.005, 0.75)])
    line = f"srun -w gpu2 -n2 --gres=gpu:2 --hetopt-app=denied --hetopt-size=60 {site.kernel}"
    # The first GPU takes its limit, and must get its own back when the second refuses.
    stuck = site.hosts["gpu2"].gpu(1) / "stuck"
    stuck.touch()
    try:
        assert "gpu2: the plan's settings cannot be applied: nvml-power" in refusal(site.run(line, user=USER), 2)
        site.cluster.plug(on_setting_error="warn")
        done = site.run(line, user=USER)
    finally:
        stuck.unlink()
    assert done.returncode == 0
    assert ["running without" in said for said in our_lines(done)] == [True]
    [run] = site.daemon.concluded_runs("denied", 1)
    assert (run.status, run.measured_time_s, run.measured_energy_j) == ("skipped", None, None)

    site.cluster.plug(controls="")
    assert "with controls= in plugstack.conf" in refusal(site.run(line, user=USER), 2)


def test_a_restore_that_fails_is_loud_and_is_tried_again(site):
    job, rank = holding(site, ONE_GPU, "gate", user=USER)
    stuck = site.hosts["gpu2"].gpu(int(rank[4])) / "stuck"
    stuck.touch()
    status, errors = release(site, job, "gate")
    site.cluster.wait_idle()
    stuck.unlink()
    assert (status, "NOT RESTORED" in errors) == (0, True)
    assert "NOT RESTORED" in (site.cluster.folder / "gpu2.log").read_text()
    assert site.changed()
    site.run("srun -w gpu2 true")


def test_a_step_meters_itself_and_the_daemon_learns_its_energy(site):
    line = "srun -w gpu[1-2] --ntasks-per-node=1 --gres=gpu:2 --hetopt-size=100 --hetopt-processors=gpu:2"
    # srun waits only a few seconds for the line, which a machine that stalls can miss.
    for app in ("metered", "metered-again", "metered-at-last"):
        site.put(app, gpu_settings=[("150W", 0.005, 0.7)])
        done = site.run(line, f"--hetopt-app={app}", "--hetopt-max-slowdown=10%", site.kernel, user=USER)
        if "took" in done.stderr:
            break
    [said] = re.findall("hetopt: (.*)", done.stderr)
    figures = re.fullmatch(
        r"took 0.25 s \(planned 0.25 s, within the budget of 0.275 s\) and (\S+) J \(planned 70 J\); "
        r"an even split is predicted at 0.25 s and 70 J",
        said,
    )
    assert float(figures[1]) == pytest.approx(75, abs=3), said
    [run] = site.daemon.concluded_runs(app, 1)
    assert run.status == "learned"
    assert [(rank.node, rank.energy_j) for rank in run.ranks] == [
        (n, pytest.approx(37.5, abs=2)) for n in ("gpu1", "gpu2")
    ]
    saved_j = wait_for(lambda: site.daemon.metric("hetopt_estimated_energy_saved_joules", app=app), "the metric")
    assert saved_j == pytest.approx(70 - run.measured_energy_j)


@pytest.mark.parametrize("way", [way for way in WAYS if way != "time limit"])
def test_settings_are_restored_however_a_launch_ends(site, way):
    """benchmarks/restoring.py does this a hundred times, and with time limits, which take half a minute."""
    assert end_launches(site, way, count=1, seed=1, at_random=False) == 1


def test_the_inventory_is_drafted_from_sinfo(site):
    drafted = json.loads(site.cluster.output(BIN / "hetopt", "inventory", "detect", "--slurm", "--json"))
    gpus = [{"processor": "gpu", "cpus": str(number), "gpu": f"nvidia:{number}"} for number in (0, 1)]
    assert sorted(drafted["inventory"], key=str) == [
        {"nodes": "cpu1", "slots": [{"processor": "cpu", "cpus": "0-1"}]},
        {"nodes": "gpu[1-2]", "slots": gpus},
    ]


def test_task_prolog_binds_but_cannot_set(site, slots):
    script = site.cluster.folder / "prolog.sh"
    script.write_text((ROOT / "plugins/slurm/task_prolog.sh").read_text().replace("/usr/local/bin", str(BIN)))
    script.chmod(0o755)
    line = f"srun -w gpu1 -n2 --gres=gpu:2 --task-prolog={script} --task-epilog={script}"
    env = {"HETOPT_APP": "capped", "HETOPT_SIZE": "60", "HETOPT_TIMEOUT": "20"}
    refused = site.run(line, *SHOW, env=env, user=USER)
    assert (refused.returncode != 0, "takes the SPANK plugin" in refused.stdout) == (True, True)
    ranks = seen(site.run(line, *SHOW, env=env | {"HETOPT_ON_SETTING_ERROR": "warn"}, user=USER))
    assert ranks == [slots["gpu1"][0], (*slots["gpu1"][1][:5], 290)]


def test_torchruns_workers_are_bound_and_take_their_one_gpu_for_the_first(site, slots):
    pytorch()
    script = site.cluster.work / "worker.py"
    script.write_text(f"import os; assert os.environ['LOCAL_RANK'] == '0'; os.execv('/bin/sh', {SHOW!r})")
    done = site.run(f"srun -w gpu2 -n1 -c2 --gres=gpu:2 {PLAN} torchrun --standalone --nproc-per-node 2", script)
    assert seen(done) == slots["gpu2"]
