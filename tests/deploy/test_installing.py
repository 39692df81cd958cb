"""The unit file and the example configuration."""

import json
import re
import shlex
import subprocess

import yaml

from hetoptd.server.config.schema import Config, read_config
from tests.support.commands import BIN, PAPER_EXAMPLE
from tests.support.daemon import Daemon
from tests.support.namespaces import namespace
from tests.support.needs import ROOT, program

DEPLOY = ROOT / "deploy"
UNIT = (DEPLOY / "hetoptd.service").read_text().replace("/opt/hetoptd/bin", str(BIN))


def test_systemd_accepts_the_unit_and_rates_it_as_well_confined(tmp_path):
    analyze, unit = program("systemd-analyze", "systemd"), tmp_path / "hetoptd.service"
    unit.write_text(UNIT)
    verified = subprocess.run([analyze, "verify", unit], capture_output=True, text=True, check=False)
    assert (verified.returncode, unit.name in verified.stderr) == (0, False), verified.stderr
    subprocess.run([analyze, "security", "--offline=true", "--threshold=20", unit], check=True, capture_output=True)


def test_the_units_commands_run_with_the_example_configuration(tmp_path):
    config = tmp_path / "hetoptd.yaml"
    config.write_text((DEPLOY / config.name).read_text())
    commands = re.findall(r"^Exec\w+=(.*)", UNIT.replace("/etc/hetoptd", str(tmp_path)), re.MULTILINE)
    start, check, reload = map(shlex.split, commands)
    with namespace("mount -t tmpfs none /run", "mount -t tmpfs none /var/lib", network=True) as host:

        def run(*words):
            return subprocess.run([*host.prefix, *words], capture_output=True, text=True, check=False)

        daemon = Daemon()
        daemon.command = [*host.prefix, *start]
        with daemon:
            shared, admin = (["--server", address] for address in daemon.addresses)
            assert run(*check).returncode == 0
            assert run(BIN / "hetopt", "profiles", "put", "paper", PAPER_EXAMPLE, *shared).returncode == 4
            assert run(BIN / "hetopt", "profiles", "put", "paper", PAPER_EXAMPLE, *admin).returncode == 0
            plan = run(BIN / "hetopt", "plan", "--app", "paper", "--size", "4", "--json", *shared)
            assert json.loads(plan.stdout)["shares"] == [2, 0, 2, 0]
            assert run(*reload).returncode == 0
            config.write_text(config.read_text().replace("admin.sock", "other.sock"))
            assert (run(*check).returncode, run(*reload).returncode) == (0, 2)


def test_the_examples_comments_show_every_section_and_the_true_defaults(tmp_path):
    text = re.sub(r"^( *)# ", r"\1", (DEPLOY / "hetoptd.yaml").read_text(), flags=re.MULTILINE)
    (tmp_path / "all.yaml").write_text(text)
    config, written, defaults = read_config(tmp_path / "all.yaml"), yaml.safe_load(text), Config()
    assert set(written) == set(Config.model_fields)
    for name in ("cache", "limits", "retention"):
        assert written[name] == getattr(defaults, name).model_dump()
    assert config.learning.model_dump() == defaults.learning.model_dump()
