import re
import subprocess
import sys
import tomllib

from tests.support.needs import ROOT

STUBS = ROOT / "client" / "hetopt" / "v1"


def test_the_committed_stubs_are_current(tmp_path):
    subprocess.run([sys.executable, ROOT / "proto" / "generate.py", tmp_path], check=True)
    fresh = {path.name: path.read_text() for path in (tmp_path / "hetopt" / "v1").iterdir()}
    assert fresh == {path.name: path.read_text() for path in STUBS.glob("*_pb2*")}, "run make proto"


def test_the_dependency_floors_are_those_that_the_stubs_demand():
    requirements = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    grpcio = re.search(r"GRPC_GENERATED_VERSION = '(.+)'", (STUBS / "plans_pb2_grpc.py").read_text())[1]
    protobuf = re.search(r"Protobuf Python Version: (.+)", (STUBS / "plans_pb2.py").read_text())[1]
    assert {f"grpcio>={grpcio}", f"protobuf>={protobuf}"} <= set(requirements)
