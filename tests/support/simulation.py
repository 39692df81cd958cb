"""A simulated platform: known true profiles, and runs that measure them with noise. No hardware is involved."""

from dataclasses import replace

import numpy as np

from hetopt.runs import NodeResult, RankResult, Run
from hetoptd.profiles import Profile

# Units of work per second, and watts.
KINDS = {"cpu": (100, 90), "gpu1": (260, 180), "gpu2": (190, 110), "phi": (140, 160)}
POINTS = 200
SIZE = 400
STATIC_POWER_W = 150.0


def scaled(profile, time=1.0, energy=1.0):
    return replace(profile, times_s=profile.times_s * time, energies_j=profile.energies_j * energy)


class SimulatedPlatform:
    """Four unlike processors whose speed and power wave with the size, differently for each seed."""

    def __init__(self, seed, noise=0.03):
        self.random = np.random.default_rng(seed)
        self.noise = noise
        sizes = np.arange(1, POINTS + 1)
        self.true = {}
        for name, (speed, power_w) in KINDS.items():
            times_s = sizes / (speed * self._wave(sizes))
            self.true[name] = Profile.of(sizes, times_s, times_s * power_w * self._wave(sizes))

    def _wave(self, sizes):
        return 1 + 0.05 * np.sin(sizes / self.random.uniform(8, 25) + self.random.uniform(0, 2 * np.pi))

    def slow_down(self, name, factor):
        self.true[name] = scaled(self.true[name], factor, factor)

    def miscalibrated(self):
        """The true profiles with each processor's energies 20% to 50% too high or too low."""
        errors = self.random.uniform(1.2, 1.5, len(KINDS)) ** self.random.choice([-1, 1], len(KINDS))
        return {name: scaled(self.true[name], energy=error) for name, error in zip(KINDS, errors, strict=True)}

    def measured_once(self):
        """The true profiles as one noisy measurement of each point would give them."""
        return {
            name: scaled(profile, *(1 + self.noise * self.random.standard_normal((2, POINTS))))
            for name, profile in self.true.items()
        }

    def true_time_s(self, plan):
        return max(self.true[name].times_s[share - 1] for name, share in _busy(plan))

    def true_energy_j(self, plan):
        return sum(self.true[name].energies_j[share - 1] for name, share in _busy(plan))

    def run(self, app, plan, *, slower=1.0, meter="rank"):
        """Run a plan. `slower` is an accident of this run alone. The meter sees each "rank", the "node", or is None."""
        ranks = []
        for rank, (name, share) in enumerate(zip(plan.processors, plan.shares, strict=True)):
            time_s = self._noisy(self.true[name].times_s[share - 1] * slower) if share else None
            energy_j = self._noisy(self.true[name].energies_j[share - 1] * slower) if share else None
            energy_j = energy_j if meter == "rank" else None
            ranks.append(RankResult(rank=rank, processor=name, share=share, time_s=time_s, energy_j=energy_j))
        nodes = ()
        if meter == "node":
            duration_s = max(rank.time_s or 0 for rank in ranks)
            reading_j = self._noisy(self.true_energy_j(plan) * slower + STATIC_POWER_W * duration_s)
            nodes = (
                NodeResult(duration_s=duration_s, exclusive=True, energy_j=reading_j, static_power_w=STATIC_POWER_W),
            )
        return Run(app=app, ranks=tuple(ranks), nodes=nodes, revision=plan.revision)

    def _noisy(self, value):
        return float(value * (1 + self.noise * self.random.standard_normal()))


def _busy(plan):
    return ((name, share) for name, share in zip(plan.processors, plan.shares, strict=True) if share)
