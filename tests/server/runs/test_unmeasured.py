"""Applications and processors whose profiles the daemon builds from runs."""

import pytest

from hetopt import BadInput, Denied, Goal, LimitExceeded, Profile, RankResult, Run
from tests.support.credentials import token
from tests.support.daemon import Daemon

MS = {"cpu": 3, "gpu": 1, "new": 3}


@pytest.fixture(scope="module")
def daemon():
    daemon = Daemon()
    rights = {
        "admin": ["plan", "report", "administer"],
        "maker": ["plan", "report", "create"],
        "user": ["plan", "report"],
    }
    tokens = [token(daemon.folder, name, *each) for name, each in rights.items()]
    listener = {"address": f"unix:{daemon.socket}", "rights": []}
    inventory = [{"nodes": "n[1-2]", "processors": "cpu,gpu"}]
    daemon.configure({"listeners": [listener], "access": {"tokens": tokens}, "inventory": inventory})
    with daemon:
        daemon.tokens = {each["name"]: each["file"] for each in tokens}
        yield daemon


@pytest.fixture
def app(request):
    return request.node.name[-60:]


def client_of(daemon, name):
    return daemon.client(token_file=daemon.tokens[name])


def launch(client, app, processors="cpu,gpu", scale=1.0, **keywords):
    plan = client.learning_plan(app, 1000, processors=processors, **keywords)
    ranks = tuple(
        RankResult(rank=rank, processor=name, share=share, setting=setting, time_s=share * MS[name] * scale / 1e3)
        for rank, (name, share, setting) in enumerate(zip(plan.processors, plan.shares, plan.settings, strict=True))
    )
    return plan, client.report(Run(app=app, ranks=ranks, revision=plan.revision, learn=True), wait=True)


def test_creating_needs_the_right_and_going_on_does_not(daemon, app):
    user, maker = client_of(daemon, "user"), client_of(daemon, "maker")
    run = Run(app=app, ranks=(RankResult(rank=0, processor="cpu", share=1, time_s=1),), learn=True)
    for refused in (lambda: launch(user, app), lambda: user.report(run)):
        with pytest.raises(Denied, match=r"the application .* lacks the right to create"):
            refused()
    plan, record = launch(maker, app)
    assert (plan.revision, record.status, record.advice) == (None, "learned", "")
    assert launch(user, app)[0].shares == (250, 750)
    with pytest.raises(Denied, match="the processor 'new'"):
        launch(user, app, "cpu,new")
    with pytest.raises(Denied):
        maker.remove(app)


def test_it_outlasts_a_restart_and_an_upload_replaces_it(daemon, app):
    launch(client_of(daemon, "admin"), app)
    daemon.restart()
    admin = client_of(daemon, "admin")
    assert launch(admin, app)[0].learning.startswith("learning, run 2: expecting 0.75 s")
    assert [each.runs for each in admin.learning(app).processors] == [2, 2]
    admin.put_profiles(app, {name: Profile([1, 1000], [1, 1000]) for name in ("cpu", "gpu")})
    plan = admin.learning_plan(app, 1000)
    assert (plan.shares, plan.learning.partition(":")[0]) == ((500, 500), "from measured profiles")


def test_a_new_kind_joins_measured_ones_which_stay_as_they_are(daemon, app):
    admin = client_of(daemon, "admin")
    admin.put_profiles(app, {"gpu": Profile([100, 700], [0.1, 0.7], [1, 7])})
    measured = admin.get_profiles(app).profiles["gpu"]
    assert [launch(admin, app, "gpu,new")[0].shares for _ in range(5)] == [(500, 500)] + [(700, 300)] * 4
    profiles = admin.get_profiles(app).profiles
    assert (profiles["gpu"], list(profiles["new"].sizes)) == (measured, [300, 500])


def test_steady_runs_publish_no_revisions_and_give_a_confidence(daemon, app):
    admin = client_of(daemon, "admin")
    published = [launch(admin, app)[1].published_revision for _ in range(12)]
    assert not any(published[8:])
    assert admin.plan(app, 1000, Goal(minimize="time", max_time_s=1), confidence=0.9).chance > 0.9
    assert admin.learning_plan(app, 2000, nodes="n[1-2]", confidence=0.9).shares == pytest.approx(
        (250, 750) * 2, rel=0.1
    )


def test_a_wrong_unit_is_left_out_unless_its_reporter_is_alone(daemon, app):
    maker, user = client_of(daemon, "maker"), client_of(daemon, "user")
    for scale in (1000, 1000, 1000, 1, 1, 1):
        launch(maker, app, scale=scale)
    notes = [launch(user, app, scale=1000)[1].note for _ in range(4)]
    assert all("implausible" in note for note in notes)
    assert maker.learning_plan(app, 1000).time_s == pytest.approx(0.75, rel=0.02)


def test_the_first_part_of_a_run_to_fail_is_backed_off_from_at_once(daemon, app):
    launch(maker := client_of(daemon, "maker"), app)
    for rank, name in ((1, "gpu"), (0, "cpu")):
        ranks = (RankResult(rank=rank, processor=name, share=750, failed=True),)
        maker.report(Run(app=app, run_id="half", ranks=ranks, rank_count=3, learn=True))
    plan = maker.learning_plan(app, 1000)
    assert (plan.shares, plan.learning.count("failed at")) == ((375, 625), 1)


def test_frozen_learning_sketches_nothing(daemon, app):
    launch(admin := client_of(daemon, "admin"), app)
    admin.set_learning(app, frozen=True)
    assert "frozen" in launch(admin, app, scale=2)[1].advice
    assert "run 2" in admin.learning_plan(app, 1000).learning


def test_names_and_amounts_that_could_not_be_kept_are_refused(daemon, app):
    admin = client_of(daemon, "admin")
    with pytest.raises(BadInput, match="cannot name an application"):
        launch(admin, " spaced")
    with pytest.raises(BadInput, match="has ','"):
        admin.report(Run(app=app, ranks=(RankResult(rank=0, processor="a,b", share=1),), learn=True))
    with pytest.raises(LimitExceeded, match="256 kinds"):
        admin.learning_plan(app, 1000, processors=[f"p{number}" for number in range(257)])
    assert app not in [revision.app for revision in admin.list_profiles()]
