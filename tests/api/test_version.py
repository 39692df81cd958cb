"""`hetopt.__version__` is the one statement of the release. tests/test_installing.py checks the distribution's."""

import os
import subprocess

import pytest

from hetopt import __version__
from tests.support.commands import BIN
from tests.support.daemon import Daemon


@pytest.fixture
def stale_install(tmp_path):
    """An editable install keeps the metadata of the day that it was made. This one's comes first on the path."""
    (tmp_path / "hetoptd-0.0.1.dist-info").mkdir()
    (tmp_path / "hetoptd-0.0.1.dist-info/METADATA").write_text("Name: hetoptd\nVersion: 0.0.1\n")
    return {"PYTHONPATH": str(tmp_path)}


@pytest.mark.parametrize("words", [["hetopt-python", "hetopt"], ["hetoptd"]], ids=lambda words: words[-1])
def test_the_commands_print_it_whatever_the_install_recorded(words, stale_install):
    """The script `hetopt` would put PYTHONPATH aside, so this starts what that script does."""
    printed = subprocess.check_output([BIN / words[0], *words[1:], "--version"], env=os.environ | stale_install)
    assert printed.decode() == f"{words[-1]} {__version__}\n"


def test_the_daemon_tells_it_in_its_status_its_log_and_its_metrics(stale_install):
    with Daemon(env=stale_install, sqlite=True) as daemon:
        assert daemon.client().status().version == daemon.events("ready")[0]["version"] == __version__
        assert daemon.metric("hetopt_build_info", version=__version__) == 1
