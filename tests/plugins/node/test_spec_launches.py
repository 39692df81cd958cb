"""`hetopt run --spec` on a simulated node, with no launcher and through both MPIs."""

import json
import os
import re
import subprocess
import sys
from dataclasses import dataclass

import pytest

from tests.support.commands import BIN, hetopt, hetopt_json
from tests.support.daemon import Daemon, wait_for
from tests.support.devices import GPU_KERNEL, STATIC_W, Host, build_nvml, seen, show_devices, two_cpus
from tests.support.equipped import profiles
from tests.support.launches import mpich, open_mpi, our_lines, refusal
from tests.support.namespaces import namespace
from tests.support.needs import missing

SHOW = list(show_devices())


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    if os.geteuid() or len(two_cpus()) < 2:
        missing("root, as NVML's settings need, and two CPUs")
    return build_nvml(tmp_path_factory.mktemp("nvml"))


@pytest.fixture
def host(library, tmp_path, monkeypatch):
    monkeypatch.setenv("HETOPT_SYSFS", str(tmp_path / "sys"))
    monkeypatch.setenv("HETOPT_CONTROL_JOURNAL", str(tmp_path / "journal"))
    monkeypatch.setenv("LD_LIBRARY_PATH", str(library))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.chdir(tmp_path)
    profiles(tmp_path, gpu_settings=[("150W", 0.005, 0.75)])
    (tmp_path / "kernel").write_text(GPU_KERNEL)
    (tmp_path / "kernel").chmod(0o755)
    simulated = Host(tmp_path / "sys")
    yield simulated
    wait_for(lambda: not simulated.changed(), "every setting to be as it was found", 30)


def spec(host, top=(), **changes):
    """Write job.yaml, and return the start of a command that runs it."""
    first, second = host.cpus
    gpu = {"command": SHOW, "cpus": first, "gpu": "nvidia:1", "settings": ["150W"], "control": "nvml-power"}
    processors = {"cpu": {"command": SHOW, "cpus": second}, "gpu": gpu}
    for name, keys in changes.items():
        processors[name] = {key: value for key, value in (processors[name] | keys).items() if value is not None}
    (host.root.parent / "job.yaml").write_text(json.dumps({"processors": processors, **dict(top)}))
    return ["run", "--profiles", "capped.csv", "--spec", "job.yaml", "--size", 60]


@pytest.fixture(scope="module")
def private_network():
    """MPI's launchers listen on every interface. The prefix leaves a command its process id and its folder."""
    with namespace(network=True) as made:
        yield ["nsenter", f"--target={made.pid}", "--net"]


@dataclass
class Launching:
    prefix: list
    launcher: str | None
    env: dict

    def command(self, words, program=()):
        flags = ["--launcher", self.launcher] if self.launcher else []
        return list(map(str, [*self.prefix, BIN / "hetopt", *words, *flags, *(program and ["--", *program])]))

    def run(self, *words, env=None):
        return subprocess.run(
            self.command(words), env=self.env | (env or {}), capture_output=True, text=True, check=False
        )


@pytest.fixture
def through(host, library, private_network, tmp_path):
    def launching(name):
        if name == "none":
            return Launching([], None, dict(os.environ))
        mpi = open_mpi() if name == "openmpi" else mpich(tmp_path)
        paths = f"{library}:{mpi.env.get('LD_LIBRARY_PATH', library)}"
        return Launching(private_network, mpi.launcher, os.environ | mpi.env | {"LD_LIBRARY_PATH": paths})

    return launching


@pytest.mark.parametrize("launcher", ["none", "openmpi", "mpich"])
def test_ranks_and_their_copies_get_their_own_cpus_gpus_and_settings(host, through, launcher):
    first, second = map(str, host.cpus)
    ranks = seen(through(launcher).run(*spec(host)))
    assert [rank[1:] for rank in ranks] == [("cpu", "", second, "", None), ("gpu", "", first, "1", 150)]
    assert not host.changed()
    ranks = seen(through(launcher).run(*spec(host), "--processors", "gpu:2"))
    assert [rank[3:] for rank in ranks] == [(first, "1", 150), (second, "0", 150)]


def test_each_processor_runs_its_own_command_with_its_variables(host):
    cpu = {"command": "echo cpu {size} of $HETOPT_SIZE at {offset}, $NOTE", "env": {"NOTE": "{processor} {rank}"}}
    done = hetopt(*spec(host, cpu=cpu, gpu={"command": ["echo", "gpu", "{size}", "{setting}"]}))
    assert sorted(done.stdout.splitlines()) == ["cpu 15 of 60 at 0, cpu 0", "gpu 45 150W"]
    assert sorted(hetopt(*spec(host), "--", "echo", "{share}/{size}").stdout.split()) == ["15/60", "45/60"]


@pytest.mark.parametrize(
    ("gpu", "variables"),
    [
        ("nvidia:1", {"CUDA_VISIBLE_DEVICES": "1", "CUDA_DEVICE_ORDER": "PCI_BUS_ID", "ROCR_VISIBLE_DEVICES": ""}),
        ("amd:1", {"ROCR_VISIBLE_DEVICES": "1", "HIP_VISIBLE_DEVICES": "0", "CUDA_VISIBLE_DEVICES": "0"}),
        ("intel:0", {"ZE_AFFINITY_MASK": "0", "ZE_FLAT_DEVICE_HIERARCHY": "COMPOSITE", "CUDA_VISIBLE_DEVICES": ""}),
    ],
)
def test_each_makers_gpu_is_shown_to_its_rank_and_hidden_from_the_cpus(host, gpu, variables):
    cpu_rank, gpu_rank = hetopt_json(*spec(host, gpu={"gpu": gpu, "control": None}), "--dry-run")["ranks"]
    assert variables.items() <= gpu_rank["env"].items()
    hidden = {"CUDA_VISIBLE_DEVICES": "", "ROCR_VISIBLE_DEVICES": "", "ZE_AFFINITY_MASK": "9999"}
    assert hidden.items() <= cpu_rank["env"].items()


def test_a_rank_keeps_to_the_gpus_that_the_user_left_visible(host):
    only_first = {"CUDA_VISIBLE_DEVICES": "0"}
    assert seen(hetopt(*spec(host), env=only_first))[1][4:] == ("0", 150)
    assert "no GPU left" in refusal(hetopt(*spec(host), "--processors", "gpu:2", env=only_first), 2)


@pytest.mark.parametrize(
    ("changes", "flags", "cause"),
    [
        (
            {"gpu": {"gpu": None, "control": None, "env": {"CUDA_VISIBLE_DEVICES": 0}}},
            ["--processors", "gpu:2"],
            "same",
        ),
        ({"cpu": {"cpus": "0-4095"}}, ["--processors", "cpu:2"], "no CPU is left"),
        ({"gpu": {"gpu": "nvidia:7"}}, [], "no GPU nvidia:7"),
        ({"gpu": {"gpu": 0}}, [], "write its maker and number"),
        ({"gpu": {"gpu": None}}, [], "is for a GPU of nvidia"),
        ({"gpu": {"settings": ["eco"]}}, [], "not a number of W"),
        ({"gpu": {"apply_setting": "true"}}, [], "keep one"),
    ],
)
def test_what_cannot_run_as_measured_is_refused_before_any_rank_starts(host, changes, flags, cause):
    done = hetopt(*spec(host, **changes), *flags)
    assert (done.returncode, done.stdout, cause in done.stderr.splitlines()[-1]) == (2, "", True), done.stderr


def test_a_specs_own_scripts_apply_and_restore(host, tmp_path):
    scripts = {"apply_setting": "echo {setting} $CUDA_VISIBLE_DEVICES >> log", "restore": "echo back >> log"}
    hetopt(*spec(host, gpu={"control": None, "command": "echo ran >> log", **scripts}))
    assert (tmp_path / "log").read_text() == "150W 1\nran\nback\n"


def test_a_run_without_its_setting_fails_or_teaches_nothing(host, tmp_path):
    (host.gpu(1) / "stuck").touch()
    words = spec(host, gpu={"command": "./kernel"}, cpu={"command": "true"})
    assert "--on-setting-error warn" in refusal(hetopt(*words), 2)
    before = (tmp_path / "capped.csv").read_text()
    done = hetopt(*words, "--on-setting-error", "warn", "--learn")
    assert (done.returncode, "teach nothing" in done.stderr) == (0, True)
    assert (tmp_path / "capped.csv").read_text() == before


def test_a_failed_restore_is_told_and_changes_the_status(host):
    done = hetopt(*spec(host, gpu={"command": f"touch {host.gpu(1)}/stuck"}))
    assert (done.returncode, ["NOT RESTORED" in line for line in our_lines(done)]) == (2, [True])
    (host.gpu(1) / "stuck").unlink()
    assert hetopt("controls", "--restore").returncode == 0


@pytest.mark.parametrize("launcher", ["none", "openmpi", "mpich"])
def test_kill_9_leaves_neither_a_setting_nor_a_rank(host, through, launcher):
    launching = through(launcher)
    words = launching.command(spec(host), ["sh", "-c", "echo up; exec sleep 1000"])
    with subprocess.Popen(words, env=launching.env, stdout=subprocess.PIPE, text=True) as job:
        assert [job.stdout.readline() for _ in range(2)] == ["up\n"] * 2
        assert host.changed()
        job.kill()
        job.stdout.read()  # A surviving rank would keep the pipe open.


def figures(done):
    """The metered and the planned energy in a launch's closing line."""
    assert done.returncode == 0, done.stderr
    [line] = our_lines(done)
    return tuple(map(float, re.search(r"and (\S+) J \(planned (\S+) J", line).groups()))


def test_the_metered_energy_falls_as_predicted_under_a_slowdown_budget(host, through, tmp_path):
    """The closed loop: one spec is measured and launched. The meter's static power is left to the campaign."""
    gpu = {"command": "./kernel", "settings": ["300W", "150W"], "meter": {"kind": "nvml", "period_s": 0.002}}
    top = {"sizes": [40, 80], "warmup": 0, "max_repetitions": 2, "idle_time_s": 0.5}
    spec(host, top, gpu=gpu)
    document = json.loads((tmp_path / "job.yaml").read_text())
    del document["processors"]["cpu"]
    (tmp_path / "job.yaml").write_text(json.dumps(document))
    assert hetopt("measure", "job.yaml", "-o", "job.csv", "-q").returncode == 0
    assert not host.changed()

    run = ["run", "--profiles", "job.csv", "--spec", "job.yaml", "--processors", "gpu:2", "--size", 160]
    fastest_j, planned_fastest_j = figures(hetopt(*run))
    frugal_j, planned_frugal_j = figures(through("mpich").run(*run, "--max-slowdown", "30%"))
    assert (fastest_j, frugal_j) == pytest.approx((192, 120), rel=0.05)
    assert (planned_fastest_j, planned_frugal_j) == pytest.approx((fastest_j, frugal_j), rel=0.05)
    assert not list(tmp_path.glob(".hetopt-run-*"))


def test_ranks_that_share_a_meter_are_reported_as_their_node(host, tmp_path):
    (tmp_path / "joules").write_text("1000\n")
    top = {"meter": {"kind": "file", "path": "joules", "unit": "J"}, "static_power_w": 0}
    words = spec(host, top, cpu={"command": "true"}, gpu={"command": "echo 1040 > joules"})
    with Daemon() as daemon:
        daemon.put("job", tmp_path / "capped.csv")
        done = hetopt("run", "--app", "job", *words[3:], "--max-energy", 36, env=daemon.env)
        [run] = daemon.client().runs("job", wait=True)
    assert (
        "40 J (planned 35.25 J, OVER the budget of 36 J); an even split is predicted at 0.45 s and 25.5 J"
        in done.stderr
    )
    assert run.measured_energy_j == 40


@pytest.mark.parametrize(
    ("meter", "said"),
    [
        ({"meter": "nvml", "static_power_w": None}, "static_power_w is not known"),
        ({"meter": "nvml", "static_power_w": 500}, "no more than its static power"),
        ({"meter": "wattsup"}, "left out"),
    ],
)
def test_a_meter_that_tells_no_dynamic_energy_fails_no_job(host, meter, said):
    gpu = {"command": "sleep 0.25", "static_power_w": STATIC_W} | meter
    done = hetopt(*spec(host, gpu=gpu), "--processors", "gpu")
    assert (done.returncode, said in done.stderr, "an unknown energy" in done.stderr) == (0, True, True)


def test_the_draft_of_this_hosts_inventory_is_read_back_and_binds(host, tmp_path):
    (tmp_path / "nodes.yaml").write_text(hetopt("inventory", "detect").stdout)
    [group] = hetopt_json("inventory", "detect")["inventory"]
    gpus = [slot for slot in group["slots"] if "gpu" in slot]
    assert [(slot["gpu"], slot["control"], slot["meter"], round(slot["static_power_w"] / 5)) for slot in gpus] == [
        (f"nvidia:{number}", "nvml-power", "nvml", STATIC_W / 5) for number in (0, 1)
    ]
    words = ["run", "--profiles", "capped.csv", "--inventory", "nodes.yaml", "--size", 60, "--no-meter"]
    ranks = [rank for rank in seen(hetopt(*words, "--", *SHOW)) if rank[1] == "gpu"]
    assert [rank[3:] for rank in ranks] == [(slot["cpus"], slot["gpu"][-1], 150) for slot in gpus]


def test_ranks_that_empty_their_tmpdir_keep_their_settings_to_the_end(host, through, tmp_path):
    (tmp_path / "scratch").mkdir()
    late = ["sh", "-c", 'sleep 0.5; exec "$@"', "sh", *SHOW]
    words = spec(host, cpu={"command": "rm -rf $TMPDIR/hetopt-0-*"}, gpu={"command": late})
    done = through("mpich").run(*words, env={"TMPDIR": str(tmp_path / "scratch")})
    assert (done.returncode, done.stdout.split("|")[-1]) == (0, "280000 150000\n")


def test_a_killed_campaign_restores_its_control(host):
    spec(host, {"sizes": [1]}, cpu={"command": "true"}, gpu={"command": "sleep 1000"})
    with subprocess.Popen([BIN / "hetopt", "measure", "job.yaml", "-o", "job.csv", "-q"]) as campaign:
        wait_for(host.changed, "the setting")
        campaign.kill()
    wait_for(lambda: not host.changed(), "the setting to be restored")


BALANCED = """
import os, hetopt, hetopt.controls
from mpi4py import MPI
from hetoptd.balance.mpi import CollectiveBalancer

rank = MPI.COMM_WORLD.rank
controls = hetopt.controls.open_controls("nvml-power", gpu=f"nvidia:{rank}")
keywords = {"processor": f"gpu{rank}", "controls": controls}
balancer = CollectiveBalancer(MPI.COMM_WORLD, 100, settings={"gpu0": ["200W"], "gpu1": ["150W"]}, **keywords)
in_force = controls[0].read()
balancer.close()
try:
    CollectiveBalancer(MPI.COMM_WORLD, 100, settings={"gpu0": ["200W"], "gpu1": ["50W"]}, **keywords)
except hetopt.controls.ControlError as error:
    os.write(1, f"{rank} {in_force:g} {controls[0].read():g} {str(error)[:7]}\\n".encode())
"""


def test_each_rank_of_a_collective_balancer_applies_its_setting_and_all_hear_of_a_failure(through):
    mpi = through("mpich")
    output = subprocess.check_output(
        [*mpi.prefix, mpi.launcher, "-n", "2", sys.executable, "-c", BALANCED], env=mpi.env
    )
    assert sorted(output.decode().splitlines()) == ["0 200 280 rank 1:", "1 150 290 rank 1:"]


def test_another_nodes_slots_are_not_silently_left_unbound(host, tmp_path):
    (tmp_path / "nodes.yaml").write_text("inventory: [{nodes: elsewhere, slots: [{processor: gpu, gpu: 'nvidia:0'}]}]")
    done = hetopt("run", "--profiles", "capped.csv", "--inventory", "nodes.yaml", "--size", 60, "--", *SHOW)
    assert "the plan is for the slots of elsewhere" in refusal(done, 2)
