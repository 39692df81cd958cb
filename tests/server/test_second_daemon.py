import socket
import subprocess

import pytest

from tests.support.commands import BIN, PAPER_EXAMPLE
from tests.support.credentials import token
from tests.support.daemon import Daemon


@pytest.fixture(scope="module")
def first():
    daemon = Daemon()
    tokens = [token(daemon.folder, "token", "plan")]
    daemon.configure({"listeners": [f"unix:{daemon.socket}", "127.0.0.1:0"], "access": {"tokens": tokens}})
    with daemon:
        daemon.put("paper", PAPER_EXAMPLE)
        yield daemon


def refused(first, **options):
    """The one line of a second daemon that shares only `options` with the first."""
    options = {"listen": f"unix:{first.folder}/second.sock", "state_dir": first.folder / "second"} | options
    words = [word for name, value in options.items() for word in (f"--{name.replace('_', '-')}", value)]
    command = [BIN / "hetoptd", "--config", first.config_file, *words]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    for address in first.addresses:
        assert first.client(address, token_file=first.folder / "token").plan("paper", 4).time_s == 2
    assert first.put("paper", PAPER_EXAMPLE) == first.metric("hetopt_profile_revision")
    return done.stderr


def test_the_same_socket(first):
    assert f"{first.address} is in use" in refused(first, listen=first.address)


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_the_same_port(first, host):
    assert "Address already in use" in refused(first, listen=first.addresses[1].replace("127.0.0.1", host))


def test_the_port_is_not_shared_even_with_a_server_that_asks_to_share(first):
    with socket.socket() as rival:
        rival.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        with pytest.raises(OSError, match="in use"):
            rival.bind(("127.0.0.1", int(first.addresses[1].rpartition(":")[2])))


def test_the_same_metrics_port(first):
    assert "cannot serve metrics" in refused(first, metrics=first.metrics_address)


def test_the_same_state_directory_by_another_name(first):
    (first.folder / "link").symlink_to(first.state_dir)
    assert "another hetoptd is using the state directory" in refused(first, state_dir=first.folder / "link")


def test_a_file_in_the_place_of_the_socket_is_kept(first):
    assert "is not a socket" in refused(first, listen=f"unix:{first.config_file}")
    assert first.config_file.is_file()
