"""The files that a release's own code writes, or that were written for it, mean the same today.

tests/measure/test_upgrading.py has the first release's journals.
"""

import json
import re
import shutil
from pathlib import Path

import pytest
import yaml
from pytest import approx

from hetopt import LimitExceeded
from tests.support.commands import PAPER_EXAMPLE
from tests.support.devices import Host, build_nvml
from tests.support.needs import pytorch
from tests.support.releases import FIRST, SECOND, TODAY, assert_holds, files_of, release

PROGRAMS = Path(__file__).with_name("programs")
BOTH = pytest.mark.parametrize("commit", [FIRST, SECOND])


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HETOPT_CONTROL_JOURNAL", str(tmp_path / "journal"))


@pytest.fixture
def host(tmp_path, monkeypatch):
    monkeypatch.setenv("HETOPT_SYSFS", str(tmp_path / "sys"))
    monkeypatch.setenv("LD_LIBRARY_PATH", str(build_nvml(tmp_path)))
    return Host(tmp_path / "sys")


def answer(code, *words, **options):
    return json.loads(code.hetopt(*words, "--json", **options))


def assert_same_answer(commit, *words):
    before = answer(release(commit), *words)
    assert_holds(answer(TODAY, *words), before)
    return before


# Each run notes its size. The gpu fails at size 2, and at size 3 nothing can start until the file `go` exists.
KERNEL = '[ {size} != 3 ] || [ -e go ] || exit 127; echo {size} >> log; echo time_s=$TIME > "$HETOPT_RESULT_FILE"'
USE = '; flock . sh -c "echo \\$((\\$(cat meter) + {size} * $WATTS)) > meter.new && mv meter.new meter"'
SPEC = {
    "sizes": [1, 2, 3, 4],
    "max_repetitions": 2,
    "meter": {"kind": "file", "path": "meter", "unit": "J"},
    "static_power_w": 0,
    "processors": {
        "cpu": {"command": f"TIME=$((3 * {{size}})); {KERNEL}", "power_w": 10},
        "gpu": {
            "command": f"[ {{size}} != 2 ] || exit 1; TIME=$(({{size}} * 300 / WATTS)); {KERNEL}{USE}",
            "env": {"WATTS": "{setting}"},
            "settings": [300, 100],
            "apply_setting": "true",
            "restore": "true",
        },
    },
}


def prepare_a_campaign():
    Path("spec.yaml").write_text(json.dumps(SPEC))
    Path("meter").write_text("1000\n")


@BOTH
def test_an_interrupted_campaign_goes_on_and_ends_as_it_would_have(commit):
    prepare_a_campaign()
    release(commit).hetopt("measure", "spec.yaml", "-o", "out.csv", status=2)
    shutil.copy("out.csv.journal", "twin.csv.journal")
    measured = set(Path("log").read_text().split())
    Path("go").touch()
    expected = answer(release(commit), "measure", "spec.yaml", "-o", "twin.csv")
    Path("log").unlink()
    found = answer(TODAY, "measure", "spec.yaml", "-o", "out.csv")
    assert (measured, set(Path("log").read_text().split())) == ({"1", "2"}, {"3", "4"})
    assert_holds(found["points"], expected["points"])
    assert [(hole["size"], hole["setting"]) for hole in found["holes"]] == [(2, "300"), (2, "100")]


@pytest.mark.parametrize(("commit", "name"), [(FIRST, "out.csv"), (SECOND, "out.csv"), (SECOND, "out.json")])
def test_measured_profiles_give_the_same_front(commit, name):
    prepare_a_campaign()
    Path("go").touch()
    release(commit).hetopt("measure", "spec.yaml", "-o", name)
    front = assert_same_answer(commit, "front", "--profiles", name, "--size", 6, "--step", 1)
    assert front["modelled"]
    assert {point["settings"][1] for point in front["points"]} == {"300", "100"}


@BOTH
def test_profiles_that_a_daemon_gave_out_give_the_same_front(commit):
    old = release(commit)
    with old.daemon(sqlite=True) as daemon:
        old.hetopt("profiles", "put", "paper", PAPER_EXAMPLE, env=daemon.env)
        Path("got.csv").write_text(old.hetopt("profiles", "get", "paper", env=daemon.env))
        Path("got.json").write_text(old.hetopt("profiles", "get", "paper", "--json", env=daemon.env))
        points = answer(old, "front", "--app", "paper", "--size", 4, env=daemon.env)["points"]
    assert len(points) > 1
    for name in ("got.csv", "got.json"):
        assert_holds(answer(TODAY, "front", "--profiles", name, "--size", 4)["points"], points)


# A gpu takes 1 ms a unit, and fails above $FITS. A cpu takes 3 ms.
RANK = """
echo $HETOPT_RANK $HETOPT_SHARE
[ $HETOPT_PROCESSOR = gpu ] && ms=1 || ms=3
[ $HETOPT_PROCESSOR = gpu ] && [ $HETOPT_SHARE -gt ${FITS:-1000} ] && exit 7
echo time_s=$((HETOPT_SHARE * ms))e-3 > $HETOPT_RESULT_FILE
"""


def launch(code, path, **options):
    words = ("run", "--learn", "--profiles", path, "--processors", "cpu,gpu", "--size", 1000, "--", "sh", "-c", RANK)
    return [int(line.split()[1]) for line in sorted(code.hetopt(*words, **options).splitlines())]


def test_a_learning_file_goes_on_with_what_only_its_runs_can_tell():
    """The profiles alone would give the gpu 750, at which it has failed."""
    old, name = release(SECOND), "job.csv"
    assert launch(old, name) == [500, 500]
    launch(old, name, env={"FITS": 700}, status=7)
    assert launch(old, name) == [375, 625]
    assert_same_answer(SECOND, "plan", "--profiles", name, "--size", 1000)
    for _ in range(2):
        assert launch(TODAY, name) == approx([375, 625], rel=0.02)
    assert not list(Path().glob("*before-learning*")), "the file was taken for one of the user's own"
    assert answer(TODAY, "plan", "--profiles", name, "--size", 1000)["time_s"] == approx(1.125, rel=0.02)


def test_a_balancer_goes_on_from_its_state_and_from_its_saved_profiles():
    def steps(code, count, *words):
        return json.loads(code.script(PROGRAMS / "balance.py", count, *words))

    old = release(SECOND)
    learning = steps(old, 40, "--to", ".")
    assert learning[-1]["settings"] == ["", "200W", "200W"] != learning[0]["settings"]
    assert_holds(steps(TODAY, 15, "--from", "state.json"), [learning[-1]] * 15, rel=0.02)
    assert_holds(steps(TODAY, 1, "--profiles", "saved.csv"), steps(old, 1, "--profiles", "saved.csv"), rel=0.02)


def test_a_sampler_resumes_with_the_same_samples_and_the_same_shares(tmp_path):
    pytorch()
    expected = json.loads(release(SECOND).script(PROGRAMS / "sample.py", "begin", tmp_path))
    assert (expected["epoch"], list(map(len, expected["batches"]))) == (1, [10, 10, 10])
    assert json.loads(TODAY.script(PROGRAMS / "sample.py", "resume", tmp_path)) == expected


# As after `kill -9` of a launch and of its guard.
LEAVES_SETTINGS = """
import os
from hetopt.controls import open_controls
from hetopt.controls.holder import Holder
from hetopt.controls.journal import Journal
from hetopt.controls.script import script_control

limit = {"kind": "command", "get": ["cat", "limit"], "set": ["sh", "-c", "echo $0 > limit", "{value}"]}
for controls, setting in [
    (open_controls("nvml-power", gpu="nvidia:0"), "150W"),
    (open_controls("nvml-clocks", gpu="nvidia:1"), "900MHz"),
    (open_controls("hwmon", gpu="amd:0"), "300W"),
    (open_controls("rapl"), "100W"),
    (open_controls("cpufreq"), "2GHz"),
    (open_controls(limit | {"unit": "W", "min": 100, "max": 300}), "200W"),
    ([script_control("gpu", ["touch", "applied"], ["rm", "applied"], {})], "any"),
]:
    for control in controls:
        Journal().apply(control, setting, Holder.of(os.getpid()))
"""


def test_settings_of_every_kind_that_were_left_in_force_are_restored(host):
    Path("limit").write_text("280\n")
    release(SECOND).script("-c", LEAVES_SETTINGS)
    assert (len(host.changed()), Path("limit").read_text(), Path("applied").exists()) == (7, "200\n", True)
    TODAY.hetopt("controls", "--restore")
    assert (host.changed(), Path("limit").read_text(), Path("applied").exists()) == ({}, "280\n", False)
    assert not list(Path("journal").iterdir())


def test_a_drafted_inventory_gives_the_same_nodes(host):
    old = release(SECOND)
    config = yaml.safe_load(old.hetopt("inventory", "detect"))
    with old.daemon(config, sqlite=True) as daemon:
        [node] = daemon.client().inventory()
        daemon.stop()
        assert TODAY.use_for(daemon).start().client().inventory() == (node,)
    assert {(slot.gpu, slot.control, slot.meter) for slot in node.slots} >= {("nvidia:1", "nvml-power", "nvml")}


def test_an_inventory_file_gives_the_same_choice_of_nodes():
    examples = files_of(SECOND) / "examples"
    pool = ("--profiles", examples / "synthetic.csv", "--inventory", examples / "cluster.yaml")
    choice = ("--nodes", "old[01-02],new01,cpu01", "--release-idle", "--minimize", "energy")
    assert 0 < len(assert_same_answer(SECOND, "plan", *pool, *choice, "--size", 6400)["nodes"]) < 4


@BOTH
def test_a_daemon_keeps_its_callers_nodes_and_limits_on_the_same_configuration(commit):
    def seen(daemon):
        client = daemon.client(token_file="token")
        with pytest.raises(LimitExceeded, match=r"limits\.applications"):
            daemon.put("second", PAPER_EXAMPLE, token_file="token")
        callers = [(status.caller, status.rights) for status in (client.status(), daemon.client().status())]
        return callers, client.inventory(), client.plan("paper", 6, nodes="n[1-2]").shares

    Path("token").write_text("secret" * 8)
    daemon = release(commit).daemon(sqlite=True)
    daemon.configure(
        {
            "listeners": [{"address": f"unix:{daemon.socket}", "rights": ["report"]}],
            "access": {
                "tokens": [{"name": "ada", "file": str(Path("token").resolve()), "rights": ["plan", "administer"]}]
            },
            "inventory": [{"nodes": "n[1-2]", "processors": "P0,P1:2", "static_power_w": 3}],
            "limits": {"applications": 1},
        }
    )
    with daemon:
        daemon.put("paper", PAPER_EXAMPLE, token_file="token")
        before = seen(daemon)
        daemon.stop()
        assert seen(TODAY.use_for(daemon).start()) == before


READS_A_CONFIGURATION = """
import json, pathlib
from hetoptd.server.config import read_config
config = read_config(pathlib.Path("all.yaml").resolve()).model_dump(by_alias=True, warnings=False)
print(json.dumps(config, default=lambda value: sorted(value) if isinstance(value, frozenset | set) else str(value)))
"""


@BOTH
def test_every_key_of_the_example_configuration_is_read_as_before(commit):
    """With the keys that it shows in comments. A daemon could not start on those, which name no real files."""
    text = (files_of(commit) / "deploy/hetoptd.yaml").read_text()
    Path("all.yaml").write_text(re.sub(r"^( *)# ", r"\1", text, flags=re.MULTILINE))
    before, now = (json.loads(code.script("-c", READS_A_CONFIGURATION)) for code in (release(commit), TODAY))
    assert before["access"]["munge"]["rules"]
    assert_holds(now, before)
