"""What a daemon of 89fd872 has stored is whole after an upgrade, and learning goes on from it.

That release's own daemon and client fill the database. tests/store/test_upgrade.py does the same for the first release.
"""

import json
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import pytest
from pytest import approx

from hetopt import Denied, __version__
from tests.support.daemon import Daemon
from tests.support.postgresql import shared_server
from tests.support.releases import SECOND, TODAY, assert_holds, release
from tests.upgrade.programs import use_a_site as usage

RIGHTS = {
    "admin": ["plan", "report", "administer"],
    "ada": ["plan", "report", "create", "own"],
    "bob": ["plan", "report"],
}
SLOTS = [
    {"processor": "cpu", "cpus": "0-5", "control": "cpufreq"},
    {"processor": "gpu", "cpus": 6, "gpu": "nvidia:0", "control": "nvml-power", "meter": "nvml", "static_power_w": 55},
    {"processor": "gpu", "cpus": 7, "gpu": "nvidia:1"},
]


@dataclass
class Site:
    daemon: Daemon
    tokens: Path

    @classmethod
    def on(cls, store, code, tokens):
        access = {"tokens": [{"name": name, "file": str(tokens / name), "rights": RIGHTS[name]} for name in RIGHTS]}
        config = {"access": access, "inventory": [{"nodes": "n[1-2]", "static_power_w": 100, "slots": SLOTS}]}
        if store == "PostgreSQL":
            config |= shared_server().config(shared_server().new_database())
        daemon = code.daemon(sqlite=True)
        daemon.configure(config | {"listeners": [{"address": f"unix:{daemon.socket}", "rights": []}]})
        return cls(daemon, tokens)

    def client(self, name):
        return self.daemon.client(token_file=self.tokens / name)

    @property
    def admins_env(self):
        return self.daemon.env | {"HETOPT_TOKEN_FILE": self.tokens / "admin"}

    def use(self, action, code):
        return json.loads(code.script(usage.__file__, action, self.daemon.address, self.tokens))


@pytest.fixture(scope="module")
def tokens(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tokens")
    for name in RIGHTS:
        (folder / name).write_text(name * 16)
    return folder


@dataclass
class Stored:
    site: Site
    store: str
    backup: Path
    before: dict
    """What the release's client read from the release's daemon."""
    readings: dict
    """The same, in other pairings of client and daemon. They are taken before any test reports a run."""


@pytest.fixture(scope="module", params=["SQLite", "PostgreSQL"])
def filled(request, tokens, tmp_path_factory):
    """The release's daemon, filled, backed up and stopped."""
    old, backup = release(SECOND), tmp_path_factory.mktemp("backup") / "site.db"
    site = Site.on(request.param, old, tokens)
    with site.daemon:
        assert site.client("admin").status().version == "0.1.0"
        site.use("fill", old)
        before, readings = site.use("read", old), {"today's client, old daemon": site.use("read", TODAY)}
        old.hetopt("backup", backup, env=site.admins_env)
        assert site.daemon.stop() == 0
        yield Stored(site, request.param, backup, before, readings)


@pytest.fixture(scope="module", params=["in place", "restored on the other kind"])
def upgraded(request, filled, tokens):
    site = filled.site
    with ExitStack() as ending:
        if request.param == "in place":
            ending.callback(TODAY.use_for(site.daemon).start().stop)
        else:
            site = Site.on("SQLite" if filled.store == "PostgreSQL" else "PostgreSQL", TODAY, tokens)
            ending.enter_context(site.daemon)
            TODAY.hetopt("restore", filled.backup, env=site.admins_env)
        assert site.client("admin").status().version == __version__
        readings = {
            "old client, today's daemon": site.use("read", release(SECOND)),
            "today's client, today's daemon": site.use("read", TODAY),
        }
        yield replace(filled, site=site, readings=filled.readings | readings)
        assert not site.daemon.events("learning_failed", "learning_paused")


@pytest.fixture
def ada(upgraded):
    return upgraded.site.client("ada")


@pytest.fixture
def admin(upgraded):
    return upgraded.site.client("admin")


def factors(client, app):
    """Each processor's time and energy in a plan, over those of the upload."""
    plans = {name: client.plan(app, 50, processors=name) for name in usage.RATES}
    return [
        figure / (50 * rate)
        for name, plan in plans.items()
        for figure, rate in zip((plan.time_s, plan.dynamic_energy_j), usage.RATES[name], strict=True)
    ]


def test_the_release_has_stored_something_of_every_kind(upgraded):
    """Or the tests below would compare nothing."""
    before = upgraded.before
    statuses = {run["status"] for runs in before["runs"].values() for run in runs}
    assert statuses == {"learned", "held", "failed", "skipped", "incomplete"}
    assert {run["kept"] for run in before["runs"]["drifted"]} == {True, False, None}
    sources = {each["revision"]["source"] for revisions in before["revisions"].values() for each in revisions}
    assert sources == {"upload", "rollback", "learning"}
    assert before["revisions"]["bent"][0]["profiles"]["gpu"]["bend_sizes"] == [85]
    assert (len(before["learning"]["held"]["held_moves"]), len(before["devices"]["devices"])) == (1, 6)
    assert before["plans with a confidence"]["chance"] >= 0.95
    assert before["pins"]["plan"]["revision"] == 1 < before["plans"]["pinned"][0]["revision"]
    assert "refusal" in before["pins"]


@pytest.mark.parametrize(
    "pairing", ["today's client, today's daemon", "old client, today's daemon", "today's client, old daemon"]
)
def test_all_is_listed_and_planned_as_before(upgraded, pairing):
    assert_holds(upgraded.readings[pairing], upgraded.before)


def test_runs_like_the_earlier_ones_are_no_surprise_and_a_change_is_followed(upgraded, ada):
    runs_before = [each["runs"] for each in upgraded.before["learning"]["drifted"]["processors"]]
    for number in range(20, 24):
        assert usage.drifted_run(ada, number).status == "learned"
        assert factors(ada, "drifted") == approx([1.3, 1, 1, 1.2], rel=0.02)
    assert [each.runs for each in ada.learning("drifted").processors] == [runs + 4 for runs in runs_before]
    rest = usage.rank_of(1, "gpu", 70)
    assert usage.report(ada, "drifted", rest, run_id="half", rank_count=2).status == "learned"
    for number in range(30, 36):
        usage.drifted_run(ada, number, cpu=1.8)
    assert factors(ada, "drifted") == approx([1.8, 1, 1, 1.2], rel=0.03)


def test_energies_that_a_nodes_meter_has_told_apart_stay_apart(ada):
    """Runs of one mix could not tell them apart again."""
    for number in range(13, 31, 3):
        assert usage.metered_run(ada, number).status == "learned"
        assert factors(ada, "metered") == approx([1, 1.4, 1, 0.7], rel=0.05)


def test_a_point_that_runs_have_added_outlasts_the_next_revision(ada):
    before = ada.plan("bent", 85, processors="gpu", step=1)
    for _ in range(6):
        usage.report(ada, "bent", usage.rank_of(0, "cpu", 50, 1.5))
    after = ada.plan("bent", 85, processors="gpu", step=1)
    assert after.revision > before.revision
    assert after.time_s == approx(1.25 * 8.5, rel=0.03)


def test_a_slow_device_stays_known_and_goes_on_being_learned(upgraded, ada):
    usage.run_on_devices(ada, 0)
    slowest = ada.devices("devices")[0]
    assert (slowest.node, slowest.slot, slowest.factor) == ("n2", 2, approx(1.4, rel=0.03))
    assert slowest.runs >= upgraded.before["devices"]["devices"][0]["runs"] > 1
    shares = ada.plan("devices", 400, nodes="n[1-2]", step=1).shares
    assert shares[5] == approx(shares[4] / 1.4, rel=0.05)


def test_applications_that_tune_themselves_go_on_where_they_were(ada, admin):
    for number in (12, 13):
        plan = usage.tuned_run(ada, "self-taught", 1000, "cpu,gpu", number)
        assert plan.shares == approx((250, 750), rel=0.03)
        assert plan.learning.startswith(f"learning, run {number + 1}:")
        assert usage.tuned_run(admin, "joined", 90, "gpu,new", number).shares == approx((30, 60), abs=1)
        # The gpu failed at 750, and had run well at 500.
        assert 500 <= usage.tuned_run(ada, "failing", 1000, "cpu,gpu", number).shares[1] < 750


def test_a_held_move_can_still_be_accepted(admin):
    [move] = admin.learning("held").held_moves
    assert admin.accept_moves("held", [move.number]).held_moves == ()
    assert factors(admin, "held") == approx([1, 1, 1000, 1], rel=0.02)


def test_frozen_learning_stays_frozen(ada):
    assert {usage.report(ada, "frozen", usage.rank_of(0, "gpu", 50, 2)).status for _ in range(4)} == {"skipped"}


def test_owners_and_sharing_are_still_enforced(upgraded, ada):
    bob = upgraded.site.client("bob")
    assert bob.plan("private", 50).revision == 1
    with pytest.raises(Denied):
        bob.runs("private")
    assert ada.put_profiles("private", usage.linear()).revision == 2


def test_old_revisions_can_be_rolled_back_to_and_no_number_comes_twice(admin):
    assert admin.rollback("stored", 2).revision == 4
    assert admin.get_profiles("stored").profiles == admin.get_profiles("stored", 2).profiles
    assert admin.put_profiles("removed", usage.linear()).revision == 2


@pytest.mark.parametrize("old", ["client", "daemon"])
def test_a_client_of_either_release_can_fill_a_daemon_of_the_other(old, tokens):
    client, daemon = (release(SECOND), TODAY) if old == "client" else (TODAY, release(SECOND))
    site = Site.on("SQLite", daemon, tokens)
    with site.daemon:
        site.use("fill", client)
        admin = site.client("admin")
        assert factors(admin, "drifted") == approx([1.3, 1, 1, 1.2], rel=0.02)
        assert factors(admin, "metered") == approx([1, 1.4, 1, 0.7], rel=0.05)
        assert admin.learning_plan("self-taught", 1000).shares == approx((250, 750), rel=0.03)
        assert admin.sharing("private").plan == ("token:bob",)
        assert admin.get_defaults("stored").words() == "--max-slowdown 20% --static-power 40 --step 5 --min-share 5"
