"""Applications that users own, and whom they share them with."""

from dataclasses import replace
from importlib import import_module

import pytest

from hetopt import BadInput, Denied, LimitExceeded, Run, Sharing
from hetopt.rpc.wire.call import Call
from hetoptd.server.access import Caller
from hetoptd.server.state.owners import may_use
from tests.support.commands import hetopt, hetopt_json
from tests.support.credentials import token
from tests.support.daemon import Daemon
from tests.support.needs import ROOT
from tests.support.runs import result, run_of
from tests.support.uploads import marked

USERS = ("ada", "bob", "eve", "kim")
# By list, the calls that it allows. Every other call that names an application is for its owner.
ALLOWED = {
    "plan": {"Plan", "Front", "Launch", "GetDefaults", "GetProfiles", "GetHistory", "ListDevices", "GetSharing"},
    "report": {"ReportRun", "GetLaunchAdvice"},
    "runs": {"ListRuns", "GetLearning"},
}


@pytest.fixture(scope="module")
def daemon():
    daemon = Daemon()
    tokens = [token(daemon.folder, name, "plan", "report", "own") for name in USERS]
    tokens += [token(daemon.folder, "maker", "plan", "report", "create")]
    limits = {"applications_per_owner": 3, "profiles_mib_per_owner": 1, "profiles_mib": 3}
    listeners = [f"unix:{daemon.socket}", "127.0.0.1:0"]
    daemon.configure({"listeners": listeners, "access": {"tokens": tokens}, "limits": limits})
    with daemon:
        yield daemon


@pytest.fixture
def user(daemon):
    yield lambda name: daemon.client(daemon.addresses[1], token_file=daemon.folder / name)
    for revision in daemon.client().list_profiles():
        daemon.client().remove(revision.app)


def calls_naming(app):
    """One of every RPC whose request names an application, however deep in it, so that none can be forgotten."""

    def name_it(message):
        for field in message.DESCRIPTOR.fields:
            if field.name == "app":
                message.app = app
                return True
            if field.name in ("problem", "plan", "run") and name_it(getattr(message, field.name)):
                return True
        return False

    for path in ROOT.glob("proto/hetopt/v1/*.proto"):
        module = import_module(f"hetopt.v1.{path.stem}_pb2")
        for service in module.DESCRIPTOR.services_by_name.values():
            for method in service.methods:
                if name_it(request := getattr(module, method.input_type.name)()):
                    if method.name == "Launch":
                        request.plan.key = "key"
                    elif method.name == "ReportRun":
                        request.run.run_id = "id"
                        request.run.ranks.add()
                    yield method.name, Call(f"/{service.full_name}/{method.name}", request, bytes)


def permitted(client, app):
    names = set()
    for name, call in sorted(calls_naming(app), key=lambda each: each[0] == "Remove"):
        try:
            client._send(call)
        except Denied:
            continue
        except BadInput:
            pass
        names.add(name)
    return names


def test_each_list_allows_its_calls_and_no_others(user):
    ada, bob = user("ada"), user("bob")
    ada.put_profiles("hers", marked(1))
    assert ada.sharing("hers") == Sharing(owner="token:ada", plan=(), report=(), runs=())
    assert (permitted(bob, "hers"), bob.list_profiles()) == (set(), ())
    for use in ("runs", "report", "plan"):
        ada.set_sharing("hers", **{name: "token:bob" if name == use else "" for name in ALLOWED})
        assert permitted(bob, "hers") == ALLOWED[use]
    assert [revision.app for revision in bob.list_profiles()] == ["hers"]
    assert permitted(user("eve"), "hers") == set()
    assert permitted(ada, "hers") == {name for name, _ in calls_naming("hers")}


def test_the_site_s_applications_are_open_but_only_an_administrator_changes_or_gives_them(daemon, user):
    admin, ada = daemon.client(), user("ada")
    admin.put_profiles("site", marked(1))
    assert permitted(ada, "site") == set().union(*ALLOWED.values())
    assert admin.set_sharing("site", owner="token:ada").plan == ("*",)
    assert ada.put_profiles("site", marked(2)).revision == 2
    for refused in (lambda: ada.set_sharing("site", owner="token:bob"), lambda: list(ada.backup())):
        with pytest.raises(Denied, match="lacks the right to administer"):
            refused()
    ada.set_sharing("site", plan="")
    admin.put_profiles("site", marked(3))
    assert daemon.restart().client().sharing("site") == Sharing(owner="token:ada", plan=())


def test_an_application_that_learning_begins_is_its_reporter_s(user):
    ada, maker = user("ada"), user("maker")
    ada.learning_plan("new", 10, processors="cpu")
    ada.report(run_of(result("cpu", 10), app="new", learn=True), wait=True)
    assert ada.set_sharing("new", report="*").owner == "token:ada"
    with pytest.raises(Denied, match="may not change 'new'"):
        maker.report(run_of(result("gpu", 10), app="new", learn=True))
    maker.report(run_of(result("cpu", 10), app="open", learn=True))
    assert maker.sharing("open") == Sharing()
    with pytest.raises(Denied, match="lacks the right to create"):
        ada.report(run_of(result("gpu", 10), app="open", learn=True))


def test_quotas_refuse_what_grows_and_lose_nothing(daemon, user):
    ada, large = user("ada"), marked(1, points=12_000)
    for name in "abc":
        ada.put_profiles(name, marked(1))
    with pytest.raises(LimitExceeded, match=r"token:ada holds its limit of 3 .* limits\.applications_per_owner"):
        ada.put_profiles("d", marked(1))
    ada.put_profiles("a", large)
    with pytest.raises(LimitExceeded, match=r"limits\.profiles_mib_per_owner"):
        ada.put_profiles("b", large)
    assert [(each.app, each.revision) for each in ada.list_profiles()] == [("a", 2), ("b", 1), ("c", 1)]

    for name in ("bob", "eve"):
        user(name).put_profiles(name, large)
    with pytest.raises(LimitExceeded, match=r"the daemon would hold 3\.7 MiB .* limits\.profiles_mib$"):
        user("kim").put_profiles("kim", large)
    daemon.client().set_sharing("bob", owner="token:ada")
    assert ada.put_profiles("a", marked(1, points=11_000)).revision == 3


def test_nobody_adds_to_another_s_run_or_keeps_it_from_its_id(daemon, user):
    daemon.client().put_profiles("site", marked(1))
    parts = [Run(app="site", run_id="job 7", rank_count=2, ranks=(result("cpu", 2, rank=rank),)) for rank in (0, 1)]
    user("eve").report(replace(parts[0], rank_count=5))
    assert user("ada").report(parts[0]).ranks_reported == user("bob").report(parts[1]).ranks_reported == 1
    assert user("ada").report(parts[1]).ranks_reported == 2
    assert [user(name).runs("site", run_id="job 7")[0].reporter for name in ("ada", "kim")] == [
        "token:ada",
        "token:bob",
    ]


def test_a_group_counts_by_the_credential_and_by_the_directory():
    sharing = Sharing(plan=("gid:1", "gid:54321"))
    accounts = {(54320, 54321): True, (1, 54322): True, (54320, 54322): False, None: False}
    for account, allowed in accounts.items():
        assert may_use(Caller("uid:x", frozenset(["plan"]), account), sharing, "plan") == allowed


def test_the_command_stores_numbers_and_refuses_what_names_nobody(daemon, user):
    daemon.client().put_profiles("site", marked(1))
    lists = ["--plan", "user:root, Group:root", "--plan", "uid:0", "--runs", ""]
    expected = {"app": "site", "owner": "", "plan": ["uid:0", "gid:0"], "report": ["*"], "runs": []}
    assert hetopt_json("sharing", "set", "site", *lists, env=daemon.env) == expected
    for entry in ("ada", "user:no such user", "uid:-1", "gid:" + "9" * 30, "token:", "user:\x1b[2J"):
        with pytest.raises(BadInput, match=r"names nobody|has no (user|group)"):
            daemon.client().set_sharing("site", runs="*", plan=entry)
    assert hetopt("sharing", "set", "site", "--owner", "*", env=daemon.env).returncode == 2
    assert hetopt_json("sharing", "show", "site", env=daemon.env) == expected
