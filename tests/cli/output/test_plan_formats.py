"""`hetopt plan --format`. tests/plugins submits the arguments to a real Slurm."""

import subprocess

import pytest
import yaml

from tests.support.commands import PAPER_EXAMPLE, hetopt
from tests.support.daemon import Daemon
from tests.support.launches import profiles_csv


def test_the_shell_gets_the_plan_and_runs_none_of_it(tmp_path):
    setting = "it's $(touch ran) `touch ran`; *"
    (tmp_path / "p.csv").write_text(f"processor,size,time_s,energy_j,setting\na $b,3,1.5,2,{setting}\nc,9,9,9,\n")
    done = hetopt("plan", "--profiles", tmp_path / "p.csv", "--size", 6, "--processors", "c,a $b:2", "--format", "env")
    show = 'printf "%s|" "$HETOPT_PROCESSORS" "$HETOPT_SHARES" "$HETOPT_OFFSETS" "$HETOPT_SETTING_2" "$HETOPT_TIME_S"'
    shell = subprocess.run(["sh", "-euc", done.stdout + show], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert shell.stdout == f"c,a $b:2|0 3 3|0 0 3|{setting}|1.5|"
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("time_s", "margin", "limit"),
    [(0.5, "20%", "00:02:00"), (3000, "20%", "01:01:00"), (3000, "10m", "01:01:00"), (86400, "50%", "1-12:01:00")],
)
def test_the_time_limit_is_the_prediction_plus_a_margin_and_a_minute(tmp_path, time_s, margin, limit):
    (tmp_path / "p.csv").write_text(f"processor,size,time_s,energy_j\ncpu,1,{time_s},1\n")
    done = hetopt("plan", "--profiles", tmp_path / "p.csv", "--size", 1, "--format", "slurm", "--time-margin", margin)
    assert done.stdout == f"--ntasks=1 --time={limit}\n"


def test_idle_processors_are_not_requested_and_relative_budgets_keep_their_meaning():
    with Daemon() as daemon:
        daemon.put("paper", PAPER_EXAMPLE)
        daemon.put("mixed", profiles_csv(daemon.folder))

        def arguments(*words):
            return hetopt("plan", "--format", "slurm", *words, env=daemon.env).stdout.split()

        fastest = [
            "--ntasks=2",
            "--time=00:02:00",
            "--hetopt-app=paper",
            "--hetopt-size=4",
            "--hetopt-processors=P0,P2",
        ]
        assert arguments("--app", "paper", "--size", 4) == fastest
        assert arguments("--app", "paper", "--size", 4, "--no-plugin") == fastest[:2]
        assert arguments("--app", "paper", "--size", 4, "--max-slowdown", "50%")[4:] == [
            "--hetopt-processors=P0,P1,P3",
            "--hetopt-minimize=energy",
            "--hetopt-max-time=3.0",
        ]
        assert arguments("--app", "mixed", "--size", 40, "--max-extra-energy", "25%", "--exact")[5:] == [
            "--hetopt-minimize=time",
            "--hetopt-max-energy=50.0",
            "--hetopt-exact",
        ]


@pytest.mark.parametrize(
    ("size", "node", "cpu", "expected"),
    [
        (1, {}, {}, "--gres=gpu:1 --cpus-per-task=1"),
        (4, {}, {}, "--gres=gpu:2 --cpus-per-task=1"),
        (70, {}, {"cpus": 2}, "--gres=gpu:2 --cpus-per-task=1"),
        (70, {}, {"cpus": "2-3"}, "--gres=gpu:2 --exclusive"),
        (70, {}, {"cpus": 2, "control": "cpufreq"}, "--gres=gpu:2 --exclusive"),
        (1, {"static_power_w": 1}, {"control": "cpufreq"}, "--gres=gpu:1 --exclusive"),
    ],
)
def test_a_job_asks_for_what_its_busy_slots_need(tmp_path, size, node, cpu, expected):
    gpus = [{"processor": "gpu", "cpus": at, "gpu": f"nvidia:{at}", "meter": "nvml"} for at in range(2)]
    inventory = [{"nodes": "n1", "slots": [*gpus, {"processor": "cpu", **cpu}], **node}]
    (tmp_path / "nodes.yaml").write_text(yaml.safe_dump({"inventory": inventory}))
    source = ("--profiles", profiles_csv(tmp_path), "--inventory", tmp_path / "nodes.yaml")
    assert " ".join(hetopt("plan", *source, "--size", size, "--format", "slurm").stdout.split()[4:-2]) == expected


def test_a_job_on_chosen_nodes_is_planned_again_with_only_their_static_power(tmp_path):
    with Daemon(config={"inventory": [{"nodes": "n[1-3]", "processors": "gpu", "static_power_w": 7}]}) as daemon:
        daemon.put("mixed", profiles_csv(tmp_path))
        asked = ("--app", "mixed", "--nodes", "n[1-3]", "--size", 60, "--release-idle", "--max-nodes", 2)
        words = hetopt("plan", *asked, "--max-power", 500, "--format", "slurm", env=daemon.env).stdout.split()
    assert words[2:6] == [
        "--hetopt-processors=gpu:2",
        "--hetopt-static-power=14",
        "--hetopt-max-power=500",
        "--nodelist=n1,n2",
    ]
