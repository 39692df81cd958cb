"""Installed outside the checkout, in each of the usual ways, the distribution runs the main job."""

import os
import shutil
import subprocess
import sys

import pytest

import hetopt
from tests.support.needs import ROOT, program


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """A wheel, an sdist and a git URL, all of the files as they are now."""
    git, copy = program("git", "git"), tmp_path_factory.mktemp("source")
    for name in run(git, "ls-files", "-coz", "--exclude-standard", cwd=ROOT).split("\0"):
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    identity = ["-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"]
    for words in (["init"], ["add", "."], [*identity, "commit", "-m", "copy"]):
        run(git, *words, cwd=copy)
    run(sys.executable, "-m", "build", copy)
    (wheel,), (sdist,) = (copy / "dist").glob("*-abi3-*.whl"), (copy / "dist").glob("*.tar.gz")
    return {"wheel": wheel, "sdist": sdist, "git": f"git+{copy.as_uri()}"}


@pytest.fixture(scope="module")
def venv(tmp_path_factory):
    folder = tmp_path_factory.mktemp("venv")
    run(sys.executable, "-m", "venv", folder)
    return folder


@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_the_installed_distribution_runs_the_main_job(kind, sources, venv, tmp_path):
    env = os.environ | {"PATH": f"{venv / 'bin'}:{os.environ['PATH']}"}
    run("pip", "uninstall", "--yes", "hetoptd", env=env, cwd=tmp_path)
    run("pip", "install", sources[kind], env=env, cwd=tmp_path)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    assert "Plan for size 17152 on 5 processors (revision 1)" in run(tmp_path / "examples" / "demo.sh", env=env)

    script = "import sys, hetopt; hetopt.Client, hetopt.AsyncClient; print(hetopt.__file__, *sys.modules)"
    location, *modules = run("python", "-c", script, env=env, cwd=tmp_path).split()
    assert location.startswith(str(venv))
    assert not {"numpy", "hetoptd"} & set(modules)
    script = "from importlib.metadata import version; print(version('hetoptd'))"
    assert run("python", "-c", script, env=env, cwd=tmp_path).strip() == hetopt.__version__
    assert "hetopt.h" in run("sh", "-c", 'ls "$(python -m hetopt.include)"', env=env, cwd=tmp_path)
