"""What a job does to its own folders, Python or allocator does not make our part fail it."""

import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from hetopt_launch.assignment import Assignment
from hetopt_launch.workspace import SharedWorkspace, remove_folder
from tests.support.commands import BIN, PAPER_EXAMPLE, hetopt
from tests.support.credentials import munged
from tests.support.daemon import wait_for
from tests.support.launches import SHOW, open_mpi, our_lines, profiles_csv, shown
from tests.support.needs import ROOT, missing
from tests.support.slurm import NODES, Cluster

RUN = ("run", "--profiles", PAPER_EXAMPLE, "--size", 4, "--processors", "P0,P2")
PYTHON_SETTINGS = ("sh", "-c", 'echo "$PYTHONHOME $PYTHONPATH $(env | grep -c ^HETOPT_PROGRAM)"')


@pytest.fixture
def hostile_path(tmp_path):
    """A PYTHONPATH whose modules would stop our Python, from its first import to its last."""
    for name in ("sitecustomize", "re", "json", "numpy", "grpc"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('a module of the program')")
    return str(tmp_path)


@pytest.mark.parametrize("launch", ["here", "srun", "hetopt-rank"])
def test_the_program_s_python_settings_pass_through_ours(site, hostile_path, launch):
    options = {"here": [], "srun": ["--launcher", "srun"], "hetopt-rank": ["--launcher=srun", "--rank-command", launch]}
    env = site.daemon.env | {"PYTHONHOME": "/nonexistent", "PYTHONPATH": hostile_path}
    done = site.run(
        "hetopt run --app mixed --size 4 --processors cpu,gpu --timeout 60",
        *options[launch],
        "--",
        *PYTHON_SETTINGS,
        env=env,
    )
    [warning] = done.stderr.splitlines()
    assert (done.stdout, "the run teaches no times" in warning) == (f"/nonexistent {hostile_path} 0\n" * 2, True)


def test_so_do_its_other_settings_that_would_stop_python():
    env = {"PYTHONPLATLIBDIR": "elsewhere", "PYTHONWARNINGS": "error::numpy.Absent", "PYTHONINSPECT": "1"}
    done = hetopt(*RUN, "--", "sh", "-c", f"echo ${' $'.join(env)}", env=env, input="")
    assert (done.returncode, done.stdout, done.stderr) == (0, "elsewhere error::numpy.Absent 1\n" * 2, "")


def test_python_settings_that_only_the_launcher_gives(cluster, hostile_path):
    mpi = open_mpi()
    launcher = f"{mpi.launcher} -x PYTHONHOME=/nonexistent -x PYTHONPATH={hostile_path}"
    done = cluster.run("hetopt", *RUN, "--launcher", launcher, "--", *PYTHON_SETTINGS, env=mpi.env)
    assert done.stdout == f"/nonexistent {hostile_path} 0\n" * 2, done.stderr


def test_an_installation_that_is_found_through_pythonpath_keeps_it(tmp_path):
    done = hetopt(*RUN, "--launcher=mpirun", "--dry-run", "--", "true", env={"PYTHONPATH": str(ROOT / "plugins")})
    assert f"{sys.executable} -P -m hetopt_launch.rank" in done.stdout


def test_the_command_works_through_a_link_and_passes_on_exported_functions(tmp_path):
    (tmp_path / "link").symlink_to(BIN / "hetopt")
    script = (
        f"module() {{ echo loaded; }}; export -f module; {tmp_path}/link {shlex.join(map(str, RUN))} -- bash -c module"
    )
    assert subprocess.check_output(["bash", "-c", script], text=True) == "loaded\n" * 2


@pytest.mark.parametrize("launcher", [[], ["--launcher", "srun"]])
@pytest.mark.parametrize("target", ['"$TMPDIR"/*', '"$TMPDIR"'])
def test_a_job_may_empty_or_remove_its_temporary_folder(cluster, launcher, target):
    folder = tempfile.mkdtemp(dir=cluster.work)
    done = cluster.run(
        "hetopt", *RUN, *launcher, "--", "sh", "-c", f"rm -rf {target}; echo done", env={"TMPDIR": folder}
    )
    assert (done.returncode, done.stdout, our_lines(done)) == (0, "done\n" * 2, [])


def test_a_rank_joins_though_another_empties_the_folder_meanwhile(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    removals = [tmp_path / "tmp"]

    def prepare():
        while removals:
            remove_folder(removals.pop())
        return Assignment.even(4, 2)

    workspace = SharedWorkspace("job")
    assert workspace.join(1, prepare) == workspace.load() == Assignment.even(4, 2)


def test_under_job_container_tmpfs_ranks_have_their_plan_and_results_are_reported(site):
    """Here it hides a tmpdir below /tmp, as Slurm's example of its configuration hides the default, /var/tmp."""
    client = site.daemon.client()
    site.daemon.put("hidden", profiles_csv(site.cluster.folder))
    write = f'{shlex.join(SHOW)}; echo time_s=0.3$HETOPT_RANK > "$HETOPT_RESULT_FILE"'
    with Cluster(private_tmp=True) as cluster:
        cluster.set_plugstack(
            f"optional {site.plugin} bindir={BIN} server={site.daemon.address} timeout=20 tmpdir={cluster.local}"
        )
        line = "srun --chdir=/ -w gpu[1-2] --ntasks-per-node=2 --hetopt-app=hidden --hetopt-size=100 sh -c"
        done = cluster.run(*line.split(), f"{write}; ! test -e {cluster.folder}/slurm.conf")
        assert shown(done, 100).plan["shares"] == [10, 30, 30, 30]
        assert not our_lines(done)
        wait_for(lambda: [run.ranks_reported for run in client.runs("hidden")] == [4], "the reports")
        wait_for(lambda: not [path for node in NODES for path in cluster.disk(node).iterdir()], "the files to go")
    [run] = client.runs("hidden", run_id=client.runs("hidden")[0].run_id)
    assert [rank.time_s for rank in run.ranks] == [0.30, 0.31, 0.32, 0.33]


@pytest.mark.parametrize(
    ("library", "package"), [("libjemalloc.so.2", "libjemalloc2"), ("libtcmalloc_minimal.so.4", "libtcmalloc-minimal4")]
)
def test_munge_under_a_preloaded_allocator(library, package):
    found = next(Path("/usr/lib").glob(f"*/{library}"), None) or missing(f"{library}: apt-get install {package}")
    script = "import os, sys; from hetopt.rpc.munge import *; s = sys.argv[1]; "
    script += "print(decode(encode(s), s)[0] == os.geteuid())"
    with munged() as socket:
        output = subprocess.check_output([sys.executable, "-c", script, socket], env={"LD_PRELOAD": str(found)})
    assert output == b"True\n"
