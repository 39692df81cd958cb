"""Ways in which gRPC's defaults would fail. Two servers on one port are in tests/server/test_second_daemon.py."""

import os
import socket
import subprocess
import sys
from textwrap import dedent

import grpc
import pytest

from hetopt import Profile
from hetopt.v1 import profiles_pb2, profiles_pb2_grpc
from tests.support.commands import PAPER_EXAMPLE
from tests.support.credentials import token
from tests.support.daemon import Daemon
from tests.support.uploads import marked


@pytest.fixture(scope="module")
def daemon():
    daemon = Daemon()
    tokens = [token(daemon.folder, "planner", "plan")]
    daemon.configure(
        {"listeners": [f"unix:{daemon.folder}/a b%41?#.sock", "localhost:0"], "access": {"tokens": tokens}}
    )
    with daemon:
        daemon.put("paper", PAPER_EXAMPLE)
        yield daemon


def python(script, *arguments, env=None):
    command = [sys.executable, "-c", dedent(script), *map(str, arguments)]
    return subprocess.run(command, env=env, capture_output=True, text=True, timeout=120, check=True).stdout.split()


def test_a_socket_path_is_not_read_as_a_uri(daemon):
    assert (daemon.folder / "a b%41?#.sock").is_socket()


def test_a_proxy_in_the_environment_is_not_used(daemon):
    script = """
        import grpc, hetopt, sys
        print(hetopt.Client(sys.argv[1], token_file=sys.argv[2]).plan("paper", 4).time_s)
        try:
            grpc.insecure_channel(sys.argv[1]).unary_unary("/grpc.health.v1.Health/Check")(b"", timeout=30)
        except grpc.RpcError:
            print("captured")
    """
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        proxy = f"http://127.0.0.1:{closed.getsockname()[1]}"
        environment = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
        output = python(script, daemon.addresses[1], daemon.folder / "planner", env=environment | {"http_proxy": proxy})
    assert output == ["2.0", "captured"]


def test_profiles_over_4_mb_go_both_ways(daemon):
    client = daemon.client()
    client.put_profiles("large", marked(7, points=150_000))
    assert client.get_profiles("large").profiles["gpu"].sizes == tuple(range(1, 150_001))
    credential = [("authorization", f"Bearer {(daemon.folder / 'planner').read_text().strip()}")]
    with grpc.insecure_channel(daemon.addresses[1], [("grpc.enable_http_proxy", 0)]) as plain:
        request = profiles_pb2.GetProfilesRequest(app="large")
        with pytest.raises(grpc.RpcError, match="larger than max"):
            profiles_pb2_grpc.CatalogStub(plain).GetProfiles(request, metadata=credential)


def test_a_front_over_4_mb_arrives(daemon):
    client, speeds = daemon.client(), range(1, 41)
    trade = Profile([1] * 40, list(speeds), [100 - speed for speed in speeds], [f"{speed:032}" for speed in speeds])
    client.put_profiles("wide", {"gpu": trade})
    front = client.front("wide", 3000, processors={"gpu": 3000})
    assert [point.time_s for point in front.points] == list(speeds)
    assert sum(len(setting) for point in front.points for setting in point.settings) + 40 * 3000 * 16 > 4 << 20


def test_a_forked_child_never_hangs_on_its_parents_connection(daemon):
    script = """
        import hetopt, os, sys
        used, unused = hetopt.Client(sys.argv[1]), hetopt.Client(sys.argv[1])
        used.ping()
        if os.fork() == 0:
            try:
                used.ping()
            except hetopt.BadInput as error:
                print("fork" in str(error))
            used.close()
            print(unused.plan("paper", 4).time_s, flush=True)
            os._exit(0)
        os.wait()
        print(used.plan("paper", 4).time_s)
    """
    assert python(script, daemon.address) == ["True", "2.0", "2.0"]


def test_a_plan_loads_nothing_heavy_but_grpc(daemon):
    script = """
        import hetopt, sys
        print("grpc" in sys.modules)
        hetopt.Client(sys.argv[1]).plan("paper", 4)
        print(*{"numpy", "hetoptd", "ctypes", "hetopt.rpc.aio", "hetopt.runs"} & set(sys.modules))
    """
    assert python(script, daemon.address) == ["False"]
