"""The solver's input for a plan with a confidence or on known devices, and the way back from its answer.

The solver knows nothing of noise or devices. So each variant becomes a processor of its own, whose profile has the
device's factor and, with a confidence, a margin on every time. A run is as slow as its slowest rank, so each of p ranks
has to keep its time with the chance c^(1/p); the margin is that quantile of the point's scatter and error together.
The answer is then put back in rank order, with its times and energies free of margins.
"""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np

from hetopt.errors import BadInput
from hetopt.request import names_of
from hetopt.results import Answer, Point
from hetoptd.planning.nodes import NodeUsage, solver_input
from hetoptd.planning.problem import Problem, platform_for
from hetoptd.prediction.devices import Variant
from hetoptd.prediction.outlook import Load
from hetoptd.profiles import Profile
from hetoptd.profiles.model import MAX_VALUE, Floats, Ints
from hetoptd.profiles.resampling import with_midpoints
from hetoptd.solver import Limits, Platform
from hetoptd.solver.answers import cost_fields, take_off
from hetoptd.solver.limits import DEADLINE, refusal


class AdjustedProblem:
    """The solver's ranks are the problem's, sorted by variant. If it chooses nodes, they stay in their order."""

    def __init__(self, problem: Problem, limits: Limits) -> None:
        self.problem, self.predictor = problem, problem.predictor()
        self.original = platform_for(problem.profiles, problem.processors, problem.options, limits)
        self._names = names_of(self.original.processors)
        self._ranks: dict[Variant, list[int]] = {}
        for rank, variant in enumerate(variants := problem.variants_of(self._names)):
            self._ranks.setdefault(variant, []).append(rank)
        self._variants: dict[str, Variant] = {_name_of(variant): variant for variant in self._ranks}
        if problem.options.confidence is not None:
            self._require_scatter()

        unscaled: dict[tuple[str, bool], Profile] = {}
        without_margins: dict[str, Profile] = {}
        profiles = {}
        for name, variant in self._variants.items():
            if (kind := (variant.processor, variant.is_known)) not in unscaled:
                if len(unscaled) % 16 == 15 and limits.expired():
                    raise refusal(DEADLINE, "while working out the margins")
                without_margins[variant.processor] = points = self._points_of(variant.processor)
                unscaled[kind] = self._with_margins(points, *kind)
            profiles[name] = _scaled(unscaled[kind], variant.factor, variant.factor)
        counts = tuple((name, len(self._ranks[variant])) for name, variant in self._variants.items())
        self.platform = Platform(profiles, counts, problem.options.step)
        names = {variant: name for name, variant in self._variants.items()}
        request, self.rules = solver_input(problem, [names[each] for each in variants] if problem.nodes else None)
        self.request = replace(request, processors=counts)
        if self.rules is not None and problem.options.confidence is not None:
            # A device's factor is on both time and energy, and so changes no power.
            means = {name: without_margins[variant.processor] for name, variant in self._variants.items()}
            self.rules = replace(self.rules, means=means)
        self.usage = NodeUsage(problem)
        self._rows = {name: self.original.profiles[name].by_setting() for name, _ in unscaled}

    def digest(self) -> bytes:
        """Equal for adjusted problems of one revision that a single table serves."""
        digest = hashlib.blake2b(digest_size=16)
        for _, profile in sorted(self.platform.profiles.items()):
            digest.update(profile.times_s.tobytes() + profile.energies_j.tobytes())
        return digest.digest()

    def loads(self, answer: Answer, point: Point) -> Counter[Load]:
        """The busy ranks of a solver's point that has no surplus."""
        counts = Counter(zip(answer.processors, point.shares, point.settings, strict=True))
        loads: Counter[Load] = Counter()
        for (name, share, setting), count in counts.items():
            if share:
                loads[self._load(self._variants[name], share, setting)] = count
        return loads

    def point_fields(self, answer: Answer, point: Point) -> dict[str, Any]:
        """Of a solver's point for the planned size, as the caller sees it."""
        order = self._order()
        costs = {(_name_of(each.variant), each.share, each.setting): each for each in self.loads(answer, point)}
        loads = list(map(costs.get, zip(answer.processors, point.shares, point.settings, strict=True)))
        loads = [loads[at] for at in order]
        shares, settings = [point.shares[at] for at in order], [point.settings[at] for at in order]
        times_s = [load.time_s if load else 0.0 for load in loads]
        energies_j = [(load.energy_j or 0.0) if load else 0.0 for load in loads]
        static_power_w = self.usage.static_power_w(shares)
        if surplus := answer.planned_size - self.problem.size:
            take_off(surplus, shares, settings, self.original, self.request.min_share)
        return cost_fields(self.original, times_s, energies_j, [1] * len(shares), static_power_w) | {
            "shares": tuple(shares),
            "settings": tuple(settings),
            "estimated": point.estimated or surplus > 0,
        }

    def answer_fields(self) -> dict[str, Any]:
        return {
            "size": self.problem.size,
            "processors": tuple(self._names),
            "confidence": self.problem.options.confidence,
        }

    def _order(self) -> Sequence[int]:
        """Each rank's place among the solver's."""
        if self.problem.options.chooses_nodes:
            return range(len(self._names))
        places: list[int] = np.argsort([rank for ranks in self._ranks.values() for rank in ranks]).tolist()
        return places

    def _load(self, variant: Variant, share: int, setting: str) -> Load:
        profile = self.original.profiles[variant.processor]
        rows = self._rows[variant.processor][setting]
        above = int(profile.sizes[rows].searchsorted(share))
        low, high = rows.item(max(above - 1, 0)), rows.item(above)
        short = (profile.sizes.item(high) - share) / max(profile.sizes.item(high) - profile.sizes.item(low), 1)
        time_s, energy_j = (
            (values.item(high) - short * (values.item(high) - values.item(low))) * variant.factor
            for values in (profile.times_s, profile.energies_j)
        )
        return Load(variant, share, setting, time_s, energy_j if profile.has_energies else None)

    def _require_scatter(self) -> None:
        if names := [name for name, _ in self.original.key[0] if not self.predictor.knows(name)]:
            raise BadInput(
                f"a confidence needs to know how much runs vary, and nothing tells that of {', '.join(names[:4])}"
                f"{', ...' * (len(names) > 4)}; state it with --scatter 3%, repeat the rows of the profile, or report"
                " five runs"
            )

    def _points_of(self, name: str) -> Profile:
        """The points that get a margin each."""
        profile, options = self.original.profiles[name], self.problem.options
        if options.confidence and options.step and self.predictor.is_doubtful_between_points(name):
            return with_midpoints(profile, options.step)
        return profile

    def _with_margins(self, profile: Profile, name: str, is_device_known: bool) -> Profile:
        options = self.problem.options
        if options.confidence is None:
            return profile
        deviations = NormalDist().inv_cdf(options.confidence ** (1 / len(self._names)))
        of_times, of_energies = np.empty(len(profile)), np.empty(len(profile))
        for setting, rows in profile.by_setting().items():
            shares: Ints = profile.sizes[rows]
            time, energy = self.predictor.estimate(
                name, setting, shares, is_device_known=is_device_known, cautious=True
            )
            of_times[rows] = time.correction * np.exp(deviations * np.hypot(time.scatter, time.error))
            of_energies[rows] = energy.correction
        return _scaled(profile, of_times, of_energies)


def _name_of(variant: Variant) -> str:
    """No real processor's name has a comma."""
    if variant == Variant(variant.processor):
        return variant.processor
    return f"{variant.processor}, {'at' if variant.is_known else 'perhaps at'} {variant.factor:.3f} times its time"


def _scaled(profile: Profile, of_times: Floats | float, of_energies: Floats | float) -> Profile:
    times_s, energies_j = profile.times_s * of_times, profile.energies_j * of_energies
    return replace(profile, times_s=np.minimum(times_s, MAX_VALUE), energies_j=np.minimum(energies_j, MAX_VALUE))
