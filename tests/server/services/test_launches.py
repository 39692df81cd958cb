"""The one call of a node, and steps in which some nodes, or the daemon, are of the first release."""

import json
import time
from dataclasses import replace

import pytest

from hetopt import BadInput, Infeasible, NotFound
from hetopt.rpc.transport import Unimplemented
from hetopt.rpc.wire import launches
from hetopt_launch.hooks.daemon_call import ask_for_launch
from hetopt_launch.hooks.options import HookOptions
from hetopt_launch.slurm_env.step import Step
from tests.support.daemon import Daemon
from tests.support.releases import FIRST, release
from tests.support.uploads import marked

INVENTORY = [
    {"nodes": "a[0001-2000]", "processors": "cpu,gpu:2", "static_power_w": 100},
    {"nodes": "b1", "slots": [{"processor": "gpu", "cpus": "0-1", "gpu": "nvidia:0"}]},
]
OPTIONS = {"app": "app", "size": "7", "max-slowdown": "5%", "step": "1"}
RELEASED_HOOK = """
import json, sys
from hetopt_launch.hook_options import HookOptions
from hetopt_launch.step import Step
from hetopt_launch.step_plan import plan_step
print(json.dumps(plan_step(Step.current(4), HookOptions(json.loads(sys.argv[1]), {}, str))[0].document))
"""


@pytest.fixture(scope="module")
def daemon():
    with Daemon({"inventory": INVENTORY}) as daemon:
        daemon.client().put_profiles("app", marked(1))
        yield daemon


def test_each_node_gets_the_whole_plan_and_its_own_record_in_few_bytes(daemon):
    client, hosts = daemon.client(), "a[0001-2000],b1"
    first = client.launch("app", 9000, node="a0001", nodes=hosts, key="wide")
    assert first.plan == client.plan("app", 9000, nodes=hosts)
    client.put_profiles("app", marked(2))
    last = client.launch("app", 9000, node="b1", nodes=hosts, key="wide")
    assert (last.plan, last.counts) == (first.plan, {f"a{n:04}": 3 for n in range(1, 2001)} | {"b1": 1})
    assert (first.node, last.node) == client.inventory("a0001,b1") and last.node.slots
    call = launches.launch("app", 9000, node="b1", nodes=hosts, key="wide")
    assert call.request.ByteSize() < 100 and client._send(replace(call, decode=len)) < 6001  # less than a byte a rank


def test_a_refusal_is_every_node_s_and_a_key_is_needed(daemon):
    client = daemon.client()
    for _ in range(2):
        with pytest.raises(NotFound, match="no application 'late'"):
            client.launch("late", 4, node="b1", key="early")
        client.put_profiles("late", marked(1))
    with pytest.raises(NotFound, match="'c1' is not in the daemon's inventory"):
        client.launch("app", 4, node="b1", nodes="b1,c1", key="k")
    with pytest.raises(Infeasible):
        client.launch("app", 99, node="b1", nodes="b1", key="k")
    with pytest.raises(BadInput, match="needs a key"):
        client.launch("app", 4, node="b1", key="")
    assert client.launch("app", 4, node="elsewhere", processors="gpu", key="k").node is None


class Nodes:
    """The nodes of a step that has a0001 and b1, each with the hooks of one release."""

    def __init__(self, daemon, job, monkeypatch):
        self._daemon = daemon
        said = {"JOB_ID": job, "STEP_ID": 0, "STEP_NODELIST": "a0001,b1", "STEP_TASKS_PER_NODE": "3,1"}
        for name, value in {**{f"SLURM_{key}": each for key, each in said.items()}, "SLURMD_NODENAME": "b1"}.items():
            monkeypatch.setenv(name, str(value))

    def current(self):
        options = HookOptions(OPTIONS, {}, str)
        return ask_for_launch(self._daemon.client(), Step.current(4), options, time.monotonic() + 120).plan.revision

    def released(self):
        options = json.dumps(OPTIONS | {"server": self._daemon.address, "timeout": "20"})
        return json.loads(release(FIRST).script("-c", RELEASED_HOOK, options))["revision"]


@pytest.mark.parametrize(("job", "order"), [(1, ("released", "current")), (2, ("current", "released"))])
def test_hooks_of_both_releases_agree_though_the_profiles_change_between_them(daemon, monkeypatch, job, order):
    nodes, revisions = Nodes(daemon, job, monkeypatch), []
    for hooks in order:
        revisions.append(getattr(nodes, hooks)())
        newest = daemon.client().put_profiles("app", marked(1)).revision
    assert revisions == [newest - 2] * 2


def test_a_later_step_with_the_same_ids_gets_a_plan_of_its_own(daemon, monkeypatch):
    nodes = Nodes(daemon, 3, monkeypatch)
    before = nodes.current()
    daemon.client().put_profiles("app", marked(1))
    monkeypatch.setenv("SLURM_HETOPT_LAUNCH", "another")
    assert nodes.current() == before + 1


def test_both_hooks_agree_on_a_daemon_of_the_first_release(monkeypatch):
    inventory = [{"nodes": "a0001", "processors": "cpu,gpu:2"}, {"nodes": "b1", "processors": "gpu"}]
    with release(FIRST).daemon({"inventory": inventory}, sqlite=True) as old:
        with pytest.raises(Unimplemented):
            old.client().launch("app", 4, node="b1", key="k")
        nodes = Nodes(old, 4, monkeypatch)
        old.client().put_profiles("app", marked(1))
        assert nodes.current() == 1
        old.client().put_profiles("app", marked(2))
        assert nodes.released() == 1
