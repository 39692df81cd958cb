"""The cache of tables, in this process, with the real solver and store."""

import itertools
import threading
from contextlib import contextmanager

import pytest

from hetoptd import solver
from hetoptd.profiles import read_profiles
from tests.support.commands import PAPER_EXAMPLE
from tests.support.daemon import wait_for
from tests.support.needs import ROOT

PAPER = read_profiles(PAPER_EXAMPLE)


def publish(core, profiles=PAPER, app="app"):
    core.catalog.publish(app, profiles, source="upload", author="test")
    return core.catalog.current(app)


def settle(core):
    wait_for(lambda: not core.tables.pending, "the builds to end")


@contextmanager
def building(core):
    core.tables.start()
    try:
        settle(core)
        yield core
    finally:
        core.tables.stop()


def builds(core, outcome):
    return core.metrics.registry.get_sample_value("hetopt_builds_total", {"outcome": outcome})


def test_an_upload_builds_the_default_table_and_drops_the_old_one(make_core):
    with building(make_core()) as core:
        for count in (1, 2):
            snapshot = publish(core)
            settle(core)
            assert core.tables.find(snapshot, (), None) is not None
            assert (len(core.tables.cache), builds(core, "built")) == (1, count)
        core.catalog.remove("app", "test")
        assert core.tables.cache.bytes == 0


def test_many_askers_for_the_same_hardware_in_any_order_share_one_build(make_core):
    orders = [(("P0", 2), ("P1", 1)), (("P1", 1), ("P0", 2)), (("P0", 1), ("P1", 1), ("P0", 1))]
    with building(make_core()) as core:
        snapshot = publish(core)
        settle(core)
        askers = [threading.Thread(target=core.tables.find, args=(snapshot, order, None)) for order in orders * 20]
        for step in (threading.Thread.start, threading.Thread.join):
            list(map(step, askers))
        settle(core)
        tables = {core.tables.find(snapshot, order, None) for order in orders}
        assert (len(tables - {None}), len(tables), builds(core, "built")) == (1, 1, 2)
        assert core.tables.find(snapshot, orders[0], 2) is None


def test_an_asker_who_comes_during_the_build_gets_its_table(make_core, monkeypatch):
    entered, build_table = threading.Event(), solver.build_table

    def held(platform, limits):
        entered.set()
        wait_for(lambda: core.tables.cache.misses == 2, "the askers")
        return build_table(platform, limits)

    monkeypatch.setattr(solver, "build_table", held)
    with building(make_core()) as core:
        snapshot = publish(core)
        assert entered.wait(60)
        assert core.tables.find(snapshot, (), None) is None
        assert core.tables.find(snapshot, (), None, max_wait_s=60) is not None


def test_what_was_asked_is_warm_after_an_upload_and_after_a_restart(make_core):
    with building(make_core()) as core:
        core.tables.find(publish(core), (("P2", 3),), 2)
        core.tables.find(core.catalog.current("app"), (("P3", 1),), None)
        settle(core)
        snapshot = publish(core, {name: PAPER[name] for name in ("P0", "P2")})
        settle(core)
        assert core.tables.find(snapshot, (("P2", 3),), 2) is not None
    with building(make_core()) as core:
        snapshot = core.catalog.current("app")
        assert None not in (core.tables.find(snapshot, (), None), core.tables.find(snapshot, (("P2", 3),), 2))
        assert builds(core, "failed") == 0


@pytest.mark.parametrize(
    ("change", "tables"),
    [(publish, 1), (lambda core: core.catalog.remove("app", ""), 0), (lambda core: core.tables.stop(), 0)],
    ids=["upload", "removal", "stop"],
)
def test_a_build_that_nobody_needs_is_cancelled_inside_the_solver(make_core, monkeypatch, change, tables):
    entered, results, build_table = threading.Event(), [], solver.build_table

    def held(platform, limits):
        if not entered.is_set():
            entered.set()
            wait_for(limits.cancelled, "the cancellation")
        results.append(build_table(platform, limits))
        return results[-1]

    monkeypatch.setattr(solver, "build_table", held)
    with building(make_core()) as core:
        publish(core)
        assert entered.wait(60)
        change(core)
        wait_for(lambda: builds(core, "cancelled") == 1, "the build to end")
        wait_for(lambda: builds(core, "built") == tables, "the next build")
    assert len(results) == len(core.tables.cache) == tables


def test_the_cache_stays_under_its_cap_and_keeps_what_is_used(make_core):
    with building(make_core(cache={"tables_mib": 8})) as core:
        snapshot, used = publish(core, read_profiles(ROOT / "examples" / "synthetic.csv")), (("cpu1", 2),)
        for first, second in itertools.permutations(snapshot.profiles, 2):
            core.tables.find(snapshot, used, None)
            core.tables.find(snapshot, ((first, 3), (second, 2)), None)
            settle(core)
            assert core.tables.cache.bytes <= 8 << 20
        assert core.tables.cache.evictions > 0
        assert core.tables.find(snapshot, used, None) is not None


@pytest.mark.parametrize("config", [{"cache": {"tables_mib": 1}}, {"limits": {"solver_memory_mib": 1}}])
def test_a_table_that_cannot_fit_is_tried_once(make_core, config):
    with building(make_core(**config)) as core:
        snapshot = publish(core, read_profiles(ROOT / "examples" / "synthetic.csv"))
        for _ in range(3):
            assert core.tables.find(snapshot, (), None) is None
            settle(core)
        assert (builds(core, "skipped"), builds(core, "built")) == (1, 0)


def test_builds_past_the_queues_limit_are_refused_at_once(make_core):
    core = make_core(limits={"queued_builds": 2})
    snapshot = publish(core)
    for count in range(1, 6):
        assert core.tables.find(snapshot, (("P0", count),), None) is None
    with building(core):
        assert (builds(core, "refused"), builds(core, "built")) == (3, 2 + 1)
