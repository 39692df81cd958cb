"""The least energy of one subproblem under a cap on power.

Charging μ joules for each watt turns that into the uncapped problem, which is solved exactly, and gives a floor. The
best μ is where a split that draws too much and one that keeps the cap are equally good. Their blend would meet the
cap exactly, and has the floor's energy, but is no real split. So the search goes on in two parts, neither of which
holds the blend: for some kind of processor and some power, at most r copies draw more than that, or at least r + 1 do.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from hetoptd.profiles.model import Floats, Ints
from hetoptd.solver.choice.effort import Effort
from hetoptd.solver.choice.pieces import parts_at, value_at
from hetoptd.solver.choice.subproblem import IDLE_W, Quotas, Subgoal, Subproblem, with_costs
from hetoptd.solver.methods.interpolated import GAP, surcharge_j

# Prices tried for one set of quotas. More would raise the floor less than branching does.
_ROUNDS = 6
# Powers within this part of each other are not told apart.
_SAME = 1e-11


@dataclass(frozen=True, eq=False)
class CandidateSplit:
    """One split. Its `loads` have the true energies, and their `segment` is a row of the subproblem's pieces."""

    loads: NDArray[np.void]
    time_s: float
    energy_j: float
    """The dynamic energy."""
    powers_w: Floats
    """The mean power of one copy of each load."""
    priced_w: Floats
    """Those powers as the priced lines give them, which may be a little lower."""

    @classmethod
    def of(cls, loads: NDArray[np.void], subproblem: Subproblem, power_lines: Floats | None = None) -> "CandidateSplit":
        """Without `power_lines`, the loads were solved for on their true energies."""
        rows, shares = loads["segment"], loads["share"]
        priced_w = powers_w = subproblem.pieces.powers_at(rows, shares)
        if power_lines is not None:
            loads, lines = loads.copy(), subproblem.pieces.lines.take(rows)
            loads["energy"] = value_at(lines, "energy", shares)
            low_w, high_w = power_lines[rows].T
            priced_w = low_w + (high_w - low_w) * parts_at(lines, shares)
        return cls(loads, float(loads["time"].max()), float(loads["energy"] @ loads["copies"]), powers_w, priced_w)

    @property
    def power_w(self) -> float:
        return float(self.powers_w @ self.loads["copies"])

    @property
    def priced_power_w(self) -> float:
        return float(self.priced_w @ self.loads["copies"])


@dataclass
class PowerPriceSearch:
    """The search for μ in one subproblem. `room_w` is what the cap leaves beside the subgoal's static power."""

    subproblem: Subproblem
    size: int
    subgoal: Subgoal
    room_w: float
    surcharge_j: float
    effort: Effort
    floor_j: float = 0.0
    """A floor of the total energy. Infinite once nothing within the subgoal's energy can keep the cap."""
    price: float = 0.0
    candidates: list[CandidateSplit] = field(default_factory=list)
    over: CandidateSplit | None = None
    under: CandidateSplit | None = None

    def __post_init__(self) -> None:
        self._power_lines = self.subproblem.pieces.power_lines(max(self.room_w, 0.0))

    def run(self, guess: float) -> None:
        """`guess` is a price to start from."""
        self._try(guess)
        if self._is_open and self.over is None and guess:
            self._try(0.0)
        if self._is_open and self.under is None:
            self.try_least_power()
        for _ in range(_ROUNDS):
            if not self._is_open or self.over is None or self.under is None:
                return
            more_j = self.total_j(self.under) - self.total_j(self.over)
            less_w = self.over.priced_power_w - self.under.priced_power_w
            price = min(max(more_j, 0.0) / less_w, 1e100)
            blend_j = self.total_j(self.under) - price * (self.room_w - self.under.priced_power_w)
            if blend_j - self.floor_j <= GAP * blend_j:
                return
            self._try(price)

    def try_least_power(self) -> None:
        lines = with_costs(self.subproblem.pieces.lines, *self._power_lines.T)
        subgoal = Subgoal(
            "energy", self.subgoal.first_s, self.subgoal.last_s, known=self.room_w * (1 + 2 * GAP) + 1e-270
        )
        solve = partial(self.subproblem.solve, lines, self.size, subgoal, surcharge_j(lines, self.size), self.effort)
        least_w, loads = solve(is_quick=True)  # any split that keeps the cap will do
        if least_w <= self.room_w and (loads is None or loads["energy"] @ loads["copies"] > self.room_w):
            least_w, loads = solve()
        if least_w > self.room_w or (loads is None and not self.effort.stop):
            self.floor_j = math.inf
        if loads is not None:
            self._keep(loads)

    def total_j(self, candidate: CandidateSplit) -> float:
        return candidate.energy_j + self.subgoal.static_power_w * candidate.time_s

    @property
    def _is_open(self) -> bool:
        return self.floor_j <= self.subgoal.max_energy_j and self.floor_j < math.inf and not self.effort.stop

    def _try(self, price: float) -> None:
        lines, (low_w, high_w) = self.subproblem.pieces.lines, self._power_lines.T
        lines = with_costs(lines, lines["low_energy"] + price * low_w, lines["high_energy"] + price * high_w)
        # The kernel may pass over gains within its gap, so it is asked for a little more than is needed.
        known = (self.subgoal.max_energy_j + price * self.room_w) * (1 + 2 * GAP) + 1e-270
        subgoal = Subgoal("energy", self.subgoal.first_s, self.subgoal.last_s, self.subgoal.static_power_w, known=known)
        bound, loads = self.subproblem.solve(lines, self.size, subgoal, self.surcharge_j, self.effort)
        floor_j = math.inf if loads is None and not self.effort.stop else bound - price * self.room_w
        if floor_j > self.floor_j:
            self.floor_j, self.price = floor_j, price
        if loads is not None:
            self._keep(loads)

    def _keep(self, loads: NDArray[np.void]) -> None:
        self.candidates.append(candidate := CandidateSplit.of(loads, self.subproblem, self._power_lines))
        if candidate.priced_power_w > self.room_w:
            self.over = candidate
        else:
            self.under = candidate

    def branches(self, quotas: Quotas) -> list[Quotas]:
        """What to search instead of `quotas`, the likelier first. None if there is nothing left to tell apart."""
        if self.under is not None and self.under.power_w > self.room_w:
            return self._sharpened(self.under, quotas)
        if self.over is None or self.under is None:
            return []
        if (widest := _widest_difference(self.over, self.under, self.subproblem.pieces.kinds)) is None:
            return []
        key, in_over, in_under = widest
        part = (self.room_w - self.under.priced_power_w) / (self.over.priced_power_w - self.under.priced_power_w)
        blend = in_under + part * (in_over - in_under)
        count = min(math.floor(blend), max(in_over, in_under) - 1)
        least, most = quotas.get(key, (0, math.inf))
        parts: list[Quotas] = [{**quotas, key: (least, count)}, {**quotas, key: (count + 1, most)}]
        return parts if blend - count < 0.5 else parts[::-1]

    def _sharpened(self, candidate: CandidateSplit, quotas: Quotas) -> list[Quotas]:
        """The candidate keeps the cap only on the lines. A quota that binds nobody halves the worst piece."""
        row = candidate.loads["segment"][
            ((candidate.powers_w - candidate.priced_w) * candidate.loads["copies"]).argmax()
        ]
        piece = self.subproblem.pieces.take(np.array([row]))
        key = piece.kinds.item(0), piece.middle_powers().item(0)
        return [] if key in quotas else [{**quotas, key: (0, math.inf)}]


def _widest_difference(
    over: CandidateSplit, under: CandidateSplit, kinds: Ints
) -> tuple[tuple[int, float], int, int] | None:
    """The kind and power that account for most watts between two candidates, and how many copies of each draw more."""
    loads: defaultdict[int, list[tuple[float, int, int]]] = defaultdict(list)
    for side, candidate in enumerate((over, under)):
        columns = kinds[candidate.loads["segment"]], candidate.powers_w, candidate.loads["copies"]
        for kind, power_w, copies in zip(*(column.tolist() for column in columns), strict=True):
            loads[kind].append((power_w, side, copies))
    most_w, widest = 0.0, None
    for kind, own in loads.items():
        counts = [0, 0]
        for (power_w, side, copies), (next_w, _, _) in pairwise([*sorted(own, reverse=True), (IDLE_W, 0, 0)]):
            counts[side] += copies
            watts = abs(counts[0] - counts[1]) * (power_w - max(next_w, 0.0))
            if watts > most_w and power_w - next_w > _SAME * power_w:
                between_w = IDLE_W / 2 if next_w == IDLE_W else (power_w + next_w) / 2
                most_w, widest = watts, ((kind, between_w), counts[0], counts[1])
    return widest
