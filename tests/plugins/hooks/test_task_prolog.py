"""TaskProlog does the plugin's work from variables, with no plugin loaded."""

import shlex

import pytest

from tests.support.launches import GPU_SETTING, INVENTORY, SHOW, our_lines, refusal, shown, task_prolog_settings
from tests.support.slurm import Cluster

ALL = "srun -N3 --ntasks-per-node=2"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prolog")
    with Cluster(settings=task_prolog_settings(folder)) as started:
        started.starts = folder / "starts"
        yield started


@pytest.fixture
def run(site):
    site.cluster.set_plugstack("")
    defaults = {"app": "mixed", "size": 120, "server": site.daemon.address, "timeout": 20}

    def run(line, *words, **options):
        variables = {f"HETOPT_{name.upper()}": str(value) for name, value in (defaults | options).items()}
        env = variables | {"TMPDIR": str(site.cluster.local)}
        if line.startswith("sbatch"):
            return site.cluster.batch(line.removeprefix("sbatch"), *words, env=env)
        done = site.run(line, *words, env=env)
        # A prolog can write only to the task's standard output.
        done.stderr += done.stdout.replace("rank|", "")
        return done

    return run


def test_a_job_without_the_variables_starts_no_python(site):
    site.cluster.starts.unlink(missing_ok=True)
    assert "HETOPT" not in site.cluster.output("srun", "env")
    site.cluster.wait_idle()
    assert not site.cluster.starts.exists()


@pytest.mark.parametrize("layout", ["", "-m cyclic"])
def test_ranks_get_their_shares_from_one_question_per_node(site, run, layout):
    before = site.plans_asked()
    ranks = shown(run(f"{ALL} {layout}", *SHOW, max_time="0.3"), 120)
    assert ranks.processors_by_node() == INVENTORY
    assert (sorted(ranks.plan["shares"]), ranks.plan["settings"][-1]) == ([10, 10, 10, 30, 30, 30], GPU_SETTING)
    assert site.plans_asked() - before == 3


def test_a_heterogeneous_job(run):
    done = run("srun -C gpu -N2 --ntasks-per-node=2", *SHOW, ":", "-C", "cpu", "-n2", *SHOW)
    assert shown(done, 120).processors_by_node() == INVENTORY


def test_the_batch_script_gets_no_share_and_its_steps_do(run):
    script = f"echo ${{HETOPT_SHARE:-none}}; srun {shlex.join(SHOW)}"
    done = run("sbatch -n2", script, processors="gpu,cpu", size=40)
    assert (done.stdout.split()[0], shown(done, 40).plan["shares"]) == ("none", [30, 10])


def test_an_srun_inside_a_planned_task_keeps_that_task_s_share(run):
    inner = "srun --overlap -n2 printenv HETOPT_SHARE | sort -u"
    done = run("salloc -n2 srun sh -c", inner, processors="gpu,cpu", size=40)
    assert (done.returncode, sorted(done.stdout.split())) == (0, ["10", "30"])


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        ({"max_time": "0.1"}, 3, "0.3 s"),
        ({"app": "absent"}, 2, "absent"),
        ({"processors": "cpu:5"}, 2, "6 rank(s) but the plan has 5"),
        ({"size": "many"}, 2, "HETOPT_SIZE: 'many'"),
    ],
)
def test_a_request_that_cannot_be_served_fails_the_job(run, options, status, cause):
    assert cause in refusal(run(ALL, *SHOW, **options), status)


def test_a_daemon_that_is_down_fails_the_job_or_gives_an_even_split(run):
    down = {"server": "unix:/nonexistent", "timeout": 0.3}
    assert "HETOPT_FALLBACK=even" in refusal(run("srun -n2", *SHOW, **down), 4)
    done = run(ALL, *SHOW, fallback="even", **down)
    assert shown(done, 120).plan["shares"] == [20] * 6
    assert len(our_lines(done)) == 1
