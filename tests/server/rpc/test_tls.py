import subprocess

import pytest

from hetopt import Unavailable
from tests.support.commands import BIN
from tests.support.credentials import certificate, token
from tests.support.daemon import Daemon
from tests.support.namespaces import namespace


def secured(folder, address, name="first"):
    access = {"tokens": [token(folder, "token", "plan")]}
    return {"listeners": [address], "tls": certificate(folder, name), "access": access}


def test_a_client_must_trust_the_certificate_and_a_reload_renews_it(tmp_path):
    config = secured(tmp_path, "localhost:0")
    with Daemon(config) as daemon:

        def caller(ca_file):
            return daemon.client(token_file=tmp_path / "token", ca_file=ca_file and tmp_path / ca_file).status().caller

        renewed = certificate(tmp_path, "second")
        assert caller("first.crt") == "token:token"
        for wrong in (None, "second.crt"):
            with pytest.raises(Unavailable, match="--ca-file"):
                caller(wrong)
        daemon.configure(config | {"tls": renewed})
        assert daemon.reload()["event"] == "reloaded"
        assert caller("second.crt") == "token:token"


def test_a_listener_on_every_interface_serves_tls_and_a_failed_handshake_is_one_line(tmp_path):
    with namespace(network=True) as host, Daemon(secured(tmp_path, "0.0.0.0:7447"), prefix=host.prefix):

        def status(ca_file):
            options = ["--server", "127.0.0.1:7447", "--token-file", tmp_path / "token", "--ca-file", ca_file]
            done = subprocess.run([*host.prefix, BIN / "hetopt", "status", *options], capture_output=True, check=False)
            return done.returncode, done.stderr.count(b"\n")

        assert status(tmp_path / "first.crt") == (0, 0)
        assert status(certificate(tmp_path, "other")["certificate_file"]) == (4, 1)
