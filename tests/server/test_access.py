import grp
import os
import stat
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import grpc
import pytest

from hetopt import Denied, Unauthenticated, Unavailable
from hetopt.rpc import munge
from hetopt.v1.daemon_pb2 import GetStatusResponse
from tests.support.commands import PAPER_EXAMPLE, hetopt
from tests.support.credentials import munged, token
from tests.support.daemon import Daemon
from tests.support.needs import ROOT, missing, program

RIGHTS = {"plan", "report", "administer"}
SUFFICIENT = {
    **dict.fromkeys(("Plan", "Front", "GetNodes", "GetProfiles", "ListProfiles", "GetHistory"), frozenset({"plan"})),
    **dict.fromkeys(("ListRuns", "GetLearning", "GetDefaults", "ListDevices"), frozenset({"plan"})),
    **dict.fromkeys(("PutProfiles", "Rollback", "Remove", "Backup", "SetLearning"), frozenset({"administer"})),
    **dict.fromkeys(("SetDefaults", "ResetDevices", "AcceptMoves", "DropMoves"), frozenset({"administer"})),
    **dict.fromkeys(("Launch", "GetSharing"), frozenset({"plan"})),
    **dict.fromkeys(("SetSharing", "Restore"), frozenset({"administer"})),
    "ReportRun": {"report"},
    "GetLaunchAdvice": {"report"},
    "GetStatus": RIGHTS,
    "ServerReflectionInfo": RIGHTS,
}
METHODS = ["/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo"] + [
    f"/{service.full_name}/{method.name}"
    for path in sorted(ROOT.glob("proto/hetopt/v1/*.proto"))
    for service in import_module(f"hetopt.v1.{path.stem}_pb2").DESCRIPTOR.services_by_name.values()
    for method in service.methods
]
REFUSALS = (grpc.StatusCode.PERMISSION_DENIED, grpc.StatusCode.UNAUTHENTICATED)


@pytest.fixture(scope="module")
def munge_socket():
    with munged() as socket:
        yield socket


@pytest.fixture(scope="module")
def daemon(munge_socket):
    daemon = Daemon(sqlite=True)
    tokens = [token(daemon.folder, right, right) for right in RIGHTS]
    tokens += [token(daemon.folder, f"not-{right}", *RIGHTS - {right}) for right in RIGHTS]
    rules = [
        {"users": [os.geteuid()], "rights": ["plan"]},
        {"users": ["nobody"], "groups": [54321], "rights": "report"},
        {"groups": [grp.getgrgid(1).gr_name], "rights": ["administer"]},
    ]
    listeners = [
        f"unix:{daemon.socket}",
        "127.0.0.1:0",
        {"address": "unix:shared", "open_to": "everyone", "rights": ["plan"]},
        {"address": "unix:team", "open_to": "group", "group": os.getegid()},
    ]
    access = {"tokens": [*tokens, token(daemon.folder, "none")], "munge": {"socket": munge_socket, "rules": rules}}
    daemon.configure({"listeners": listeners, "access": access, "log_level": "debug"})
    with daemon:
        daemon.put("paper", PAPER_EXAMPLE)
        yield daemon


def call(daemon, method, authorization):
    """The status of an empty request over TCP, and the replies."""
    with grpc.insecure_channel(daemon.addresses[1], [("grpc.enable_http_proxy", 0)]) as channel:
        replies = channel.unary_stream(method)(b"", metadata=[("authorization", authorization)] * bool(authorization))
        received = []
        with suppress(grpc.RpcError):
            received += replies
        return replies.code(), received


def bearer(daemon, name):
    return f"Bearer {(daemon.folder / name).read_text().strip()}"


@pytest.mark.parametrize("method", METHODS)
def test_each_rpc_is_refused_without_its_right(daemon, method):
    sufficient = SUFFICIENT[method.rpartition("/")[2]]
    for credential in (None, "Bearer " + "0" * 64, "Bearer", "Basic abc", "Munge nonsense"):
        assert call(daemon, method, credential) == (grpc.StatusCode.UNAUTHENTICATED, [])
    lacking = "none" if sufficient == RIGHTS else f"not-{min(sufficient)}"
    assert call(daemon, method, bearer(daemon, lacking)) == (grpc.StatusCode.PERMISSION_DENIED, [])
    for right in sufficient:
        assert call(daemon, method, bearer(daemon, right))[0] not in (*REFUSALS, grpc.StatusCode.INTERNAL)


def test_the_health_check_needs_no_credential(daemon):
    assert call(daemon, "/grpc.health.v1.Health/Check", None)[0] is grpc.StatusCode.OK


def test_sockets_and_state_are_as_private_as_configured(daemon):
    names = ("hetoptd.sock", "team", "shared", "state", "state/hetoptd.db", "state/hetoptd.db-wal")
    modes = [stat.S_IMODE((daemon.folder / name).stat().st_mode) for name in names]
    assert modes == [0o600, 0o660, 0o666, 0o700, 0o600, 0o600]


def test_a_shared_socket_gives_only_its_own_rights_and_a_credential_adds_to_them(daemon):
    shared, team = daemon.addresses[2:]
    assert daemon.client(shared).plan("paper", 4).time_s == 2
    with pytest.raises(Denied, match="anonymous lacks the right to administer"):
        daemon.client(shared).remove("paper")
    assert daemon.client(shared, token_file=daemon.folder / "report").status().rights == ("plan", "report")
    with pytest.raises(Unauthenticated, match=r"use MUNGE \(--munge\) or a token"):
        daemon.client(team).plan("paper", 4)


def test_the_commands_take_credentials_from_options_and_the_environment(daemon, munge_socket):
    def caller(*words, **variables):
        done = hetopt("status", *words, env={"HETOPT_SERVER": daemon.addresses[1]} | variables)
        return done.returncode, done.stdout.partition("you are")[2].split(",")[0].strip(), done.stderr.count("\n")

    in_environment = {"HETOPT_TOKEN_FILE": str(daemon.folder / "plan")}
    assert caller() == (4, "", 1)
    assert caller(**in_environment) == (0, "token:plan", 0)
    assert caller("--munge-socket", munge_socket, **in_environment) == (0, f"uid:{os.geteuid()}", 0)
    assert caller("--token-file", daemon.folder / "report", HETOPT_MUNGE_SOCKET=munge_socket) == (0, "token:report", 0)
    assert caller("--token-file", daemon.folder / "absent") == (2, "", 1)


def as_user(uid, gid, script, *arguments):
    """Run Python as another user. It loads first, since that user may be unable to read this installation."""
    if os.geteuid() != 0:
        missing("root, to act as other users")
    start = (
        f"import os, sys, hetopt.rpc.client, hetopt.rpc.munge; os.setgroups([]); os.setgid({gid}); os.setuid({uid})\n"
    )
    return subprocess.check_output([sys.executable, "-c", start + script, *map(str, arguments)], text=True).strip()


@pytest.mark.parametrize(
    ("uid", "gid", "rights"),
    [
        (65534, 65534, ["report"]),
        (54320, 54321, ["report"]),
        (65534, 1, ["administer", "report"]),
        (1, 54322, ["administer"]),  # by the user's groups in the directory, not the one in the credential
        (54320, 54322, None),
    ],
)
def test_munge_maps_users_and_groups_to_rights(daemon, munge_socket, uid, gid, rights):
    credential = as_user(uid, gid, "print(hetopt.rpc.munge.encode(sys.argv[1]))", munge_socket)
    code, replies = call(daemon, "/hetopt.v1.Daemon/GetStatus", f"Munge {credential}")
    if rights is None:
        assert code is grpc.StatusCode.PERMISSION_DENIED
    else:
        status = GetStatusResponse.FromString(replies[0])
        assert (status.caller, status.rights) == (f"uid:{uid}", rights)


def test_another_user_is_told_that_the_owners_socket_is_closed(daemon):
    script = "try: hetopt.Client(sys.argv[1]).status()\nexcept hetopt.Denied as error: print(error)"
    assert "not open to this user" in as_user(65534, 65534, script, daemon.address)


def test_a_munge_credential_works_once_and_only_for_this_service_and_cluster(daemon, munge_socket):
    def code(credential):
        return call(daemon, "/hetopt.v1.Daemon/GetStatus", f"Munge {credential}")[0].name

    credential = munge.encode(munge_socket)
    assert [code(credential), code(credential)] == ["OK", "UNAUTHENTICATED"]
    other_service = subprocess.check_output([program("munge", "munge"), "-n", "-S", munge_socket], text=True)
    assert code(other_service.strip()) == "UNAUTHENTICATED"
    with munged() as other_cluster, pytest.raises(Unauthenticated, match="share its key"):
        daemon.client(daemon.addresses[1], munge_socket=other_cluster).status()
    with pytest.raises(Unavailable, match=f"munged on .* does not answer at {other_cluster}"):
        munge.encode(other_cluster)


def test_one_caller_cannot_plant_a_plan_under_anothers_key(daemon):
    first, second = (daemon.client(token_file=daemon.folder / name) for name in ("plan", "not-report"))
    before = first.plan("paper", 4, key="job 7").revision
    after = daemon.put("paper", PAPER_EXAMPLE)
    assert [client.plan("paper", 4, key="job 7").revision for client in (second, first)] == [after, before]


def test_secrets_stay_out_of_the_log_the_metrics_and_the_command_line(daemon, munge_socket):
    credentials = [bearer(daemon, "plan"), bearer(daemon, "none"), "Bearer " + "wrong" * 8]
    credentials += [f"Munge {munge.encode(munge_socket)}"] * 2
    for credential in credentials:
        call(daemon, "/hetopt.v1.Catalog/ListProfiles", credential)
    assert [event["code"] for event in daemon.events("call")[-5:]].count("OK") == 2
    visible = (
        daemon.log_file.read_text() + daemon.metrics_text() + Path(f"/proc/{daemon.process.pid}/cmdline").read_text()
    )
    assert not [credential for credential in credentials if credential[-30:] in visible]
