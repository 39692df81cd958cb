"""A launch, the daemon and `hetopt plan` tell the same story of one run."""

import json
import re

import pytest

from tests.support.commands import hetopt, hetopt_json
from tests.support.daemon import Daemon
from tests.support.needs import ROOT

SYNTHETIC = ROOT / "examples" / "synthetic.csv"
TAKES_4_S = ["sh", "-c", 'echo time_s=4 > "$HETOPT_RESULT_FILE"']


@pytest.fixture(scope="module")
def daemon():
    with Daemon() as started:
        yield started


@pytest.mark.parametrize(
    ("app", "options", "budget_s", "kept"),
    [
        ("over", ["--max-time", 3], 3, False),
        ("within", ["--max-time", 5], 5, True),
        ("relative", ["--max-slowdown", "100%"], None, False),
        ("learning", ["--max-time", 3, "--learn", "--processors", "new:2"], 3, False),
    ],
)
def test_a_run_is_held_to_its_budget_before_the_scatter_is_known(daemon, app, options, budget_s, kept):
    fastest_s = daemon.put(app, SYNTHETIC) and daemon.client().plan(app, 17152).time_s
    done = hetopt("run", "--app", app, "--size", 17152, *options, "--", *TAKES_4_S, env=daemon.env)
    assert done.returncode == 0, done.stderr
    [run] = daemon.client().runs(app, wait=True)
    assert (run.budget_time_s, run.chance, run.kept) == (budget_s or 2 * fastest_s, None, kept)


@pytest.mark.parametrize("source", ["file", "daemon", "daemon, not reported"])
def test_the_closing_line_and_compare_have_the_same_even_split(daemon, tmp_path, source):
    joules = tmp_path / "joules"
    joules.write_text("1000\n")
    kinds = hetopt_json("plan", "--profiles", SYNTHETIC, "--size", 17152)["processors"]
    meter = {"meter": {"kind": "file", "path": str(joules), "unit": "J"}, "static_power_w": 0}
    commands = {kind: {"command": "true"} for kind in kinds} | {kinds[0]: {"command": f"echo 1400 > {joules}"}}
    for processor in commands.values():
        processor["sizes"] = [64]
    (tmp_path / "job.yaml").write_text(json.dumps({"processors": commands, **meter}))
    daemon.put(app := "".join(filter(str.isalpha, source)), SYNTHETIC)
    words = [
        *(["--profiles", SYNTHETIC] if source == "file" else ["--app", app]),
        "--size",
        17152,
        "--static-power",
        50,
    ]

    even = hetopt_json("plan", *words, "--compare", env=daemon.env)["baselines"]["even"]
    done = hetopt("run", *words, "--spec", tmp_path / "job.yaml", *["--no-report"] * ("not" in source), env=daemon.env)
    [said] = re.findall(r"an even split is predicted at (\S+) s and (\S+) J", done.stderr)
    assert said == (f"{even['time_s']:.4g}", f"{even['total_energy_j']:.4g}") and said[0] == "1.934"

    down = ["--app", app, "--server", "unix:/nonexistent", "--fallback", "even", "--processors", ",".join(kinds)]
    fallback = hetopt("run", *down, "--size", 17152, "--dry-run", "--json", "--", "true")
    assert json.loads(fallback.stdout)["plan"]["shares"] == even["shares"]
