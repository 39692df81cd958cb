"""Planning options, stored defaults and advice work alike through the plugin, TaskProlog and `hetopt run`.

Every launch has two nodes and four ranks, so a line that each node or rank printed would show more than once.
"""

import itertools
import shlex

import pytest

from tests.support.launches import SHOW, our_lines, refusal, shown, task_prolog_settings
from tests.support.slurm import Cluster

# Two sizes each, and no energies. The ranks are a cpu and three gpus, each three times as fast as the cpu.
FEW_TIMES = "processor,size,time_s\ncpu,100,3\ncpu,1000,30\ngpu,100,1\ngpu,1000,10\n"
NODES = "-w gpu[1-2] --ntasks-per-node=2"
APPS = (f"few{number}" for number in itertools.count())


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(settings=task_prolog_settings(tmp_path_factory.mktemp("prolog"))) as started:
        yield started


@pytest.fixture
def app(site, tmp_path):
    name = next(APPS)
    (tmp_path / "few.csv").write_text(FEW_TIMES)
    site.daemon.put(name, tmp_path / "few.csv")
    return name


@pytest.fixture(params=["plugin", "TaskProlog", "hetopt run"])
def way(request):
    return request.param


def spelled(way, **options):
    """As a user types them. True stands for a flag."""
    words = []
    for name, value in options.items():
        if way == "TaskProlog":
            words.append(f"HETOPT_{name.upper()}={1 if value is True else value}")
        else:
            flag = f"--{'hetopt-' if way == 'plugin' else ''}{name.replace('_', '-')}"
            words.append(flag if value is True else f"{flag}{'=' if way == 'plugin' else ' '}{value}")
    return " ".join(words)


@pytest.fixture
def launch(site, app, way):
    def launch(**options):
        words = spelled(way, app=app, **options)
        line = {
            "plugin": f"srun {NODES} {words}",
            "TaskProlog": f"env {words} srun {NODES}",
            "hetopt run": f"salloc {NODES} hetopt run --timeout 60 {words} --",
        }[way]
        env = site.daemon.env | {"TMPDIR": str(site.cluster.local), "HETOPT_TIMEOUT": "20"}
        done = site.run(line, "sh", "-c", f'{shlex.join(SHOW)}; echo time_s=10 > "$HETOPT_RESULT_FILE"', env=env)
        if way == "TaskProlog":  # It can write only to the task's standard output.
            done.stderr += done.stdout
        return done

    return launch


def test_extrapolation_a_least_share_and_stated_powers(launch):
    done = launch(size="6k", step=1, extrapolate=2, min_share=900, power="cpu=10,gpu=100")
    plan = shown(done, 6000).plan
    assert (plan["shares"][0], plan["modelled"], our_lines(done)) == (900, True, [])
    # The cpu takes 27 s at 10 W, and the gpus 51 s in all at 100 W.
    assert (plan["time_s"], plan["total_energy_j"]) == pytest.approx((27, 5370))


def test_stored_defaults_count_unless_they_are_turned_off_and_then_the_advice_comes_once(site, app, way, launch):
    site.daemon.client().set_defaults(app, step=1)
    done = launch(size=2000, no_report=True)
    assert (shown(done, 2000).plan["shares"], our_lines(done)) == ([200, 600, 600, 600], [])

    done = launch(size=2000, no_defaults=True)
    assert sorted(shown(done, 2000).plan["shares"]) == [0, 0, 1000, 1000]
    [line] = our_lines(done)
    assert line.endswith(f"would give 6 s instead of 10 s, which is 40% less time; add {spelled(way, step=1)}")


def test_a_prediction_for_a_much_larger_size_is_named_once(way, launch):
    done = launch(size=10, no_report=True)
    assert shown(done, 10).plan["planned_size"] == 100
    [line] = our_lines(done)
    assert "for size 100, 10.0 times the 10 asked for" in line and spelled(way, step=1, extrapolate=1) in line


def test_a_refused_budget_names_the_option_that_would_meet_it(way, launch):
    assert refusal(launch(size=2000, minimize="time", max_time=7), 3).endswith(f"with 6 s: add {spelled(way, step=1)}")


def test_an_energy_goal_without_energies_names_the_remedy(way, launch):
    assert spelled(way, power="") in refusal(launch(size=2000, minimize="energy"), 2)


@pytest.mark.parametrize("way", ["plugin", "hetopt run"])
def test_profiles_with_only_times_launch_and_report(site, app, launch):
    plan = shown(launch(size=3000), 3000).plan
    assert (plan["shares"], plan["total_energy_j"]) == ([0, 1000, 1000, 1000], None)
    [run] = site.daemon.concluded_runs(app, 1)
    assert [(rank.time_s, rank.predicted_time_s) for rank in run.ranks[1:]] == [(10, 10)] * 3
    assert run.status == "learned"


def test_a_confidence_is_kept_at_launch_and_its_promise_is_judged(site, app, way, launch):
    options = {"size": 3000, "step": 1, "minimize": "time", "scatter": "3%"}
    refused = refusal(launch(**options, max_time=9.2, confidence="95%"), 3)
    assert "in 95% of runs; the best chance is" in refused
    plan = shown(launch(**options, max_time=11, confidence="95%"), 3000).plan
    assert (plan["confidence"], plan["budget_time_s"], plan["chance"] >= 0.95) == (0.95, 11, True)
    if way != "TaskProlog":
        [run] = site.daemon.concluded_runs(app, 1)
        assert (run.ranks_reported, run.budget_time_s, run.chance, run.kept) == (4, 11, plan["chance"], True)


def test_launches_teach_a_slow_device_and_then_give_it_less(site, app):
    site.daemon.client().set_defaults(app, step=1)
    # A unit takes the cpu 30 ms and a gpu 10 ms, but the last gpu 15 ms.
    paces = "case $HETOPT_RANK in 0) ms=30;; 3) ms=15;; *) ms=10;; esac"
    script = f'{shlex.join(SHOW)}; {paces}; echo "time_s=$((HETOPT_SHARE * ms))e-3" > "$HETOPT_RESULT_FILE"'
    client, line = site.daemon.client(), f"srun {NODES} --hetopt-app={app} --hetopt-size=2700"
    for count in (1, 2, 3):
        shares = shown(site.run(line, "sh", "-c", script), 2700).plan["shares"]
        assert [run.rank_count for run in site.daemon.concluded_runs(app, count)] == [4] * count
    assert shares == pytest.approx([300, 900, 900, 600], abs=3)
    slowest = client.devices(app)[0]
    assert (slowest.node, slowest.slot, slowest.factor) == ("gpu2", 1, pytest.approx(1.5, rel=0.01))
