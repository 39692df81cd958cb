"""The code of earlier releases, from this checkout's history, on the libraries of the Python that runs the tests.

with release(SECOND).daemon() as daemon:
    release(SECOND).hetopt("profiles", "put", "paper", PAPER_EXAMPLE, env=daemon.env)
"""

import atexit
import functools
import importlib.util
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.support.commands import BIN
from tests.support.daemon import Daemon
from tests.support.needs import ROOT

FIRST, SECOND = "ffdaae9", "89fd872"


@dataclass(frozen=True)
class Code:
    """One state of the project: its files, and the words that start its Python and its two commands."""

    folder: Path
    python: tuple
    hetopt_words: tuple
    hetoptd_words: tuple

    def script(self, *words, **options):
        """Run Python with these words, and return what it prints."""
        return _output([*self.python, *words], **options)

    def hetopt(self, *words, **options):
        """Run `hetopt`, and return what it prints. It must end with `status`. `env` adds to the environment."""
        return _output([*self.hetopt_words, *words], **options)

    def daemon(self, config=None, **options):
        """A `Daemon` that is not yet started."""
        return self.use_for(Daemon(config, **options))

    def use_for(self, daemon):
        """Have a stopped daemon start with this code, on the same configuration file and the same database."""
        daemon.command = [*self.hetoptd_words, "--config", str(daemon.config_file)]
        return daemon


TODAY = Code(ROOT, (sys.executable, "-P"), (BIN / "hetopt",), (BIN / "hetoptd",))


def _output(words, *, env=None, status=0, **options):
    env = os.environ | {name: str(value) for name, value in (env or {}).items()}
    done = subprocess.run(list(map(str, words)), env=env, capture_output=True, text=True, check=False, **options)
    assert done.returncode == status, done.stdout[-2000:] + done.stderr[-3000:]
    return done.stdout


@functools.cache
def files_of(commit):
    """A folder with that commit's files."""
    command = ["git", "-C", ROOT, "archive", commit]
    if not shutil.which("git") or (archive := subprocess.run(command, capture_output=True, check=False)).returncode:
        pytest.skip(f"needs the commit {commit} in this checkout's history")
    folder = Path(tempfile.mkdtemp(prefix=f"release-{commit}-"))
    atexit.register(shutil.rmtree, folder)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


@functools.cache
def release(commit):
    if commit == FIRST and importlib.util.find_spec("google.protobuf.runtime_version") is None:
        pytest.skip("the first release needs a later protobuf than our oldest")
    folder = files_of(commit)
    sources = sorted((folder / "hetoptd/solver/kernel").glob("*.c"))
    flags = ["-shared", "-fPIC", "-ffp-contract=off", f"-I{sysconfig.get_path('include')}"]
    subprocess.run(["cc", *flags, *sources, "-o", folder / "hetoptd/solver/_kernel.so"], check=True)
    if commit in (FIRST, SECOND):
        # These take their version from the install's metadata, and would otherwise claim to be today's.
        (folder / "hetoptd-0.1.0.dist-info").mkdir()
        (folder / "hetoptd-0.1.0.dist-info/METADATA").write_text("Name: hetoptd\nVersion: 0.1.0\n")
    path = f"PYTHONPATH={folder}:{folder}/client:{folder}/plugins"
    # Under that variable, each of its commands would compile its modules anew.
    python = ("env", "-u", "PYTHONDONTWRITEBYTECODE", path, sys.executable, "-P")
    start = "import sys, hetoptd.cli.{} as it; sys.exit(it.main())"
    return Code(folder, python, (*python, "-c", start.format("main")), (*python, "-c", start.format("daemon")))


def assert_holds(now, released, *, rel=1e-12, where="the answer"):
    """`now` has all that `released` has, in JSON's types. Later releases may add fields."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in now, f"{where} has lost {key!r}"
            assert_holds(now[key], value, rel=rel, where=f"{where}[{key!r}]")
    elif isinstance(released, list):
        assert len(now) == len(released), f"{where} was {released}, and is {now}"
        for index, pair in enumerate(zip(now, released, strict=True)):
            assert_holds(*pair, rel=rel, where=f"{where}[{index}]")
    else:
        expected = pytest.approx(released, rel=rel, nan_ok=True) if isinstance(released, float) else released
        assert now == expected, f"{where} was {released!r}, and is {now!r}"
