"""The product's own campaign, on simulated kernels and a simulated clock, and the plans that its profiles give."""

import math
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

import hetoptd
from hetopt import Infeasible
from hetoptd.measure.budget import spend
from hetoptd.measure.campaign import Campaign
from hetoptd.measure.journal import SampleJournal
from hetoptd.measure.results import results_of
from hetoptd.measure.spec import Spec
from hetoptd.measure.trials import MeteredRuns
from hetoptd.measure.worker import KernelRun, OutOfTime
from hetoptd.measure.worklist import Worklist


def true_values(truth, processor, share, setting):
    """Time and energy, on the straight lines between the true points."""
    profile = truth[processor]
    rows = profile.by_setting()[setting]
    return [float(np.interp(share, profile.sizes[rows], each[rows])) for each in (profile.times_s, profile.energies_j)]


class Machine:
    """Stands in for `Trials`, and for the observer. A run takes `start_up_s` more than its kernel reports."""

    def __init__(self, truth, seed, noise=0.03, start_up_s=0.0, fails=lambda point: False):
        self.truth, self.noise, self.start_up_s, self.fails = truth, noise, start_up_s, fails
        self.rng = np.random.default_rng(seed)
        self.now_s, self.deadline_s, self.was_cut_short = 0.0, math.inf, False
        self.reports_energy = dict.fromkeys(truth, True)

    def together(self, points, timed=()):
        outcomes = {}
        for point in points:
            time_s, energy_j = true_values(self.truth, *point) * np.exp(self.rng.normal(0, self.noise, 2))
            failure = "exit status 1" if self.fails(point) else ""
            outcomes[point] = KernelRun(time_s + self.start_up_s, failure, False, time_s, energy_j)
        self.now_s += max(outcome.wall_s for outcome in outcomes.values())
        if self.now_s > self.deadline_s:
            self.now_s, self.was_cut_short = self.deadline_s, True
            raise OutOfTime
        return outcomes

    def metered(self, points):
        outcomes = self.together(points)
        return MeteredRuns(outcomes, sum(outcome.energy_j for outcome in outcomes.values()))

    def _ignore(self, *_):
        """Nobody watches."""

    doing = advanced = warn = _ignore


class _UnwrittenJournal(SampleJournal):
    def _write(self, data):
        """Waiting for the disk would take most of the time."""


def worklist_of(truth, **keys):
    """Of all the true points, with the spec's defaults."""
    processors = {
        name: {"command": "simulated", "sizes": np.unique(profile.sizes).tolist()}
        | ({"settings": sorted(set(profile.settings))} if any(profile.settings) else {})
        for name, profile in truth.items()
    }
    with tempfile.TemporaryDirectory() as folder, closing(_UnwrittenJournal(Path(folder, "journal"))) as journal:
        return Worklist(Spec.model_validate({"processors": processors} | keys), journal)


def run_campaign(worklist, machine, budget_s=None):
    """Go on with the worklist. Return the profiles, and the seconds that it took."""
    start_s = machine.now_s
    machine.deadline_s = math.inf if budget_s is None else start_s + budget_s
    campaign = Campaign(worklist, machine, machine, lambda: machine.now_s)
    try:
        if budget_s is None:
            campaign.measure_all()
        else:
            spend(worklist, campaign.carry_out, lambda: machine.deadline_s - machine.now_s)
    except OutOfTime:
        assert budget_s is not None
    return results_of(worklist).profiles, machine.now_s - start_s


def true_cost(truth, profiles, size, goal):
    """What the plan from `profiles` really costs, in the quantity that `goal` minimises. Infinite if there is none."""
    try:
        plan = hetoptd.plan(profiles, size, goal, step=1)
    except Infeasible:
        return math.inf
    ranks = zip(plan.processors, plan.shares, plan.settings, strict=True)
    times_s, energies_j = zip(*(true_values(truth, *rank) for rank in ranks if rank[1]), strict=True)
    return sum(energies_j) if goal.minimize == "energy" else max(times_s)
