"""Clients that share no code with ours."""

import os
import subprocess

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

from hetopt.v1 import plans_pb2, plans_pb2_grpc
from tests.support.commands import PAPER_EXAMPLE
from tests.support.daemon import Daemon
from tests.support.needs import ROOT, missing, program


@pytest.fixture(scope="module")
def daemon():
    with Daemon() as daemon:
        daemon.put("paper", PAPER_EXAMPLE)
        yield daemon


@pytest.fixture
def channel(daemon):
    with grpc.insecure_channel(daemon.address) as channel:
        yield channel


def test_ruby_gets_a_plan_with_stubs_generated_from_proto_alone(daemon, tmp_path):
    ruby, protoc = program("ruby", "ruby ruby-grpc"), program("protoc", "protobuf-compiler")
    if subprocess.run([ruby, "-r", "grpc", "-e", ""], check=False, capture_output=True).returncode:
        missing("gRPC for Ruby: apt-get install ruby-grpc")
    plugin = f"--plugin=protoc-gen-grpc={program('grpc_ruby_plugin', 'protobuf-compiler-grpc')}"
    outputs = [f"--ruby_out={tmp_path}", f"--grpc_out={tmp_path}"]
    subprocess.run([protoc, "-I", ROOT / "proto", plugin, *outputs, *ROOT.glob("proto/hetopt/v1/*.proto")], check=True)

    def ask(max_time_s):
        command = [ruby, "-I", tmp_path, ROOT / "examples" / "plan.rb", "paper", "4", max_time_s]
        done = subprocess.run(command, env=os.environ | daemon.env, stdout=subprocess.PIPE, text=True, check=False)
        return done.returncode, done.stdout

    assert ask("3") == (0, "3.0 s, 4.0 J, shares 2,1,0,1\n")
    assert ask("1") == (3, "ask for 2.0 s or more\n")


@pytest.mark.parametrize("service", ["", "hetopt.v1.Planner"])
def test_the_health_check_says_serving(channel, service):
    reply = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(service=service))
    assert reply.status == reply.SERVING


def test_reflection_describes_the_api(channel):
    mirror = ProtoReflectionDescriptorDatabase(channel)
    assert {"hetopt.v1.Planner", "hetopt.v1.Catalog", "grpc.health.v1.Health"} <= set(mirror.get_services())
    assert mirror.FindFileContainingSymbol("hetopt.v1.Planner").service[0].method[0].name == "Plan"


def test_a_call_needs_no_deadline(channel):
    request = plans_pb2.PlanRequest(problem={"app": "paper", "size": 4})
    assert plans_pb2_grpc.PlannerStub(channel).Plan(request).point.shares == [2, 0, 2, 0]


@pytest.mark.parametrize(
    "data",
    [
        b"\xff\xff not a message",
        *(
            plans_pb2.PlanRequest(problem={"app": "paper", "size": 4} | problem, goal=goal).SerializeToString()
            for problem, goal in [
                ({"size": -4}, {}),
                ({"algorithm": 9}, {}),
                ({"processors": [{"name": "P0"}]}, {}),
                ({"processors": [{"name": "P0", "count": -1}]}, {}),
                ({}, {"minimize": 9}),
                ({}, {"max_time_s": float("nan")}),
            ]
        ),
    ],
    ids=range(7),
)
def test_what_our_client_would_never_send_is_an_invalid_argument(channel, data):
    with pytest.raises(grpc.RpcError) as caught:
        channel.unary_unary("/hetopt.v1.Planner/Plan")(data)
    assert caught.value.code() is grpc.StatusCode.INVALID_ARGUMENT
