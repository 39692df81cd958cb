"""The whole loop through a real daemon, on a SIMULATED platform with known true profiles and 3% noise.

Run with -s to see the figures that docs/benchmarks.md quotes.
"""

import statistics

from hetopt import Goal, Request
from hetoptd import solver
from tests.support.simulation import KINDS, SIZE, SimulatedPlatform

SEEDS = range(20)
GOALS = (Goal(), Goal(minimize="energy"), Goal(max_slowdown=0.3))


class Loop:
    """Plan, run, report."""

    def __init__(self, daemon, client, name, seed, *, miscalibrated=False):
        self.client, self.app, self.platform = client, f"{name}-{seed}", SimulatedPlatform(seed)
        daemon.put(self.app, self.platform.miscalibrated() if miscalibrated else self.platform.true)

    def plan(self, size=SIZE, goal=None):
        return self.client.plan(self.app, size, goal)

    def run(self, count=1, plan=None, **options):
        plan = plan or self.plan()
        for _ in range(count):
            record = self.client.report(self.platform.run(self.app, plan, **options), wait=True)
            if record.published_revision:
                plan = self.plan()
            assert record.status in ("learned", "held")
        return record

    def above_optimum(self):
        return self.platform.true_time_s(self.plan()) / solver.plan(self.platform.true, Request(SIZE)).time_s - 1

    def energy_error(self):
        plans = [self.plan(size, goal) for size in (155, 305, 455) for goal in GOALS]
        return statistics.fmean(abs(plan.dynamic_energy_j / self.platform.true_energy_j(plan) - 1) for plan in plans)


def loops(daemon, name, **options):
    client = daemon.client()
    return (Loop(daemon, client, name, seed, **options) for seed in SEEDS)


def show(what, values):
    print(f"\n{what}: least {min(values):.4g}, mean {statistics.fmean(values):.4g}, most {max(values):.4g}")


def test_within_ten_runs_of_a_slowdown_the_plan_is_within_three_percent_of_the_optimum(daemon):
    before, after = [], []
    for seed, loop in enumerate(loops(daemon, "slowdown")):
        loop.run(1 + seed)
        loop.platform.slow_down(list(KINDS)[seed % len(KINDS)], 1.3)
        before.append(loop.above_optimum())
        loop.run(10)
        after.append(loop.above_optimum())
    show("above the optimum, before learning", before)
    show("after 10 runs", after)
    assert min(before) > 0.1
    assert max(after) <= 0.03


def test_one_run_a_hundred_times_too_slow_changes_no_plan_whether_first_or_last(daemon):
    for loop in loops(daemon, "outlier"):
        uploaded = loop.client.front(loop.app, SIZE)
        assert loop.run(slower=100).status == "held"
        assert loop.client.front(loop.app, SIZE) == uploaded
        loop.run(10)
        assert loop.client.front(loop.app, SIZE) == uploaded
        assert loop.run(slower=100).status == "held"
        assert loop.client.front(loop.app, SIZE) == uploaded


def test_two_hundred_steady_runs_publish_at_most_five_revisions(daemon):
    published = []
    for loop in loops(daemon, "steady"):
        loop.run(200)
        published.append(loop.plan().revision - 1)
    show("revisions published", published)
    assert max(published) <= 5


def test_with_only_a_node_meter_the_error_of_predicted_energy_falls_below_five_percent(daemon):
    before, after = [], []
    for loop in loops(daemon, "node-meter", miscalibrated=True):
        before.append(loop.energy_error())
        for number in range(40):
            size = 10 * int(loop.platform.random.integers(10, 60))
            loop.run(plan=loop.plan(size, GOALS[number % len(GOALS)]), meter="node")
        after.append(loop.energy_error())
    show("mean error of energy, before learning", before)
    show("after 40 runs", after)
    assert statistics.fmean(before) > 0.1
    assert max(after) < 0.05
