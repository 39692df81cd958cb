"""The manual's program and the example, launched as their users would."""

import os
import re
import subprocess
import sys

import pytest

from tests.support.commands import BIN
from tests.support.daemon import Daemon
from tests.support.launches import profiles_csv
from tests.support.namespaces import namespace
from tests.support.needs import ROOT, pytorch


@pytest.fixture
def run(tmp_path):
    """In a network of its own, since PyTorch's store listens on every interface."""
    pytorch()
    with namespace(network=True) as private:

        def run_there(*words, env=None):
            command = [*private.prefix, f"--wd={tmp_path}", "timeout", "200", *map(str, words)]
            env = os.environ | {"GLOO_SOCKET_IFNAME": "lo"} | (env or {})
            done = subprocess.run(command, env=env, capture_output=True, text=True, check=False)
            assert done.returncode == 0, done.stderr
            return done.stdout

        yield run_there


def test_the_manual_s_program_trains_and_keeps_a_checkpoint(run, tmp_path):
    page = (ROOT / "docs/in-a-program/pytorch.md").read_text()
    blocks = re.findall(r"^```python\n(.*?)^```$", page, re.MULTILINE | re.DOTALL)
    report = "import os\nos.write(1, b'%d %d\\n' % (sampler.epoch, sum(sampler.shares)))\n"
    (tmp_path / "train.py").write_text("".join([*blocks[:-1], report, blocks[-1]]))
    assert run(BIN / "torchrun", "--nproc-per-node", 2, "train.py").splitlines() == ["2 104"] * 2
    assert (tmp_path / "checkpoint.pt").exists()


def test_the_example_follows_a_launch_resumes_and_is_reported(run, tmp_path):
    launch = [BIN / "hetopt", "run", "--app", "net", "--size", 40, "--processors", "cpu,gpu", "--timeout", "1m"]
    example = [sys.executable, ROOT / "examples/train.py", "--samples", 200, "--checkpoint", "checkpoint.pt"]
    with Daemon() as daemon:
        daemon.put("net", profiles_csv(tmp_path))
        for epoch in (1, 2):
            printed = run(*launch, "--torch", "--", *example, "--epochs", epoch, env=daemon.env)
            assert re.fullmatch(rf"epoch {epoch}: loss .* last shares \(10, 30\)\n", printed)
        client = daemon.client()
        [last] = client.runs("net", run_id=client.runs("net", wait=True)[0].run_id)
    assert [(rank.share, rank.time_s < rank.wall_time_s) for rank in last.ranks] == [(10, True), (30, True)]


def test_without_pytorch_the_import_names_the_extra():
    script = "import sys; sys.modules['torch'] = None; import hetoptd.balance.torch"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert "pip install '.[torch]'" in done.stderr
