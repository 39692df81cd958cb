"""Segments with their mean power, which is energy over time.

Along a segment both are linear, so the power rises or falls steadily, but on a curve. The kernel can price only lines.
It gets a line just below the curve, which keeps every floor valid, and the segments are cut until the two are close.
Whether a distribution keeps the cap is always judged on the curve.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hetoptd.profiles import Profiles
from hetoptd.profiles.model import Floats, Ints
from hetoptd.solver.segments import Segments, between

# How far the line may lie below the curve, as a part of the power.
_CLOSE = 1e-4
# The power of a point that uses energy in no time.
ENDLESS_W = 1e150


@dataclass(frozen=True, eq=False)
class Pieces:
    """Parts of segments, by kind and then in order of their low ends. Each array has an entry per piece."""

    lines: NDArray[np.void]
    means: NDArray[np.void]
    """The same lines without any margin on their times and energies. These give the powers."""
    kinds: Ints
    segments: Ints
    """Which segment each is a part of."""

    @classmethod
    def of(cls, segments: Segments, means: Profiles | None) -> "Pieces":
        """The whole segments. `means` has the same points as their profiles, if those have margins."""
        kinds = np.repeat(np.arange(len(segments.counts)), np.diff(segments.starts))
        mean_lines = segments.lines if means is None else _without_margins(segments, kinds, means)
        return cls(segments.lines, mean_lines, kinds, np.arange(len(kinds)))

    def take(self, rows: Ints) -> "Pieces":
        lines = self.lines.take(rows)
        means = lines if self.means is self.lines else self.means.take(rows)
        return Pieces(lines, means, self.kinds[rows], self.segments[rows])

    def powers_at(self, rows: Ints, shares: Ints) -> Floats:
        means = self.means.take(rows)
        return mean_powers(value_at(means, "energy", shares), value_at(means, "time", shares))

    def end_powers(self) -> tuple[Floats, Floats]:
        low_w, high_w = (mean_powers(self.means[f"{end}_energy"], self.means[f"{end}_time"]) for end in ("low", "high"))
        return low_w, high_w

    def middle_powers(self) -> Floats:
        low_w, high_w = self.end_powers()
        return (low_w + high_w) / 2

    def power_lines(self, cap_w: float) -> Floats:
        """A row per piece: the ends of a line below its power. One that can never keep the cap just lies above it."""
        low_w, high_w = self.end_powers()
        sags = (high_w - low_w) * (self.means["high_time"] - self.means["low_time"]) < 0
        lines = np.column_stack((low_w, high_w)) - np.where(sags, self._bulges_w(low_w, high_w), 0.0)[:, None]
        lines[np.minimum(low_w, high_w) > cap_w] = 2 * cap_w + 1
        return np.maximum(lines, 0.0)

    def straightened(self, cap_w: float) -> "Pieces":
        """Halve the pieces until their powers are all but lines."""
        pieces = self
        while True:
            low_w, high_w = pieces.end_powers()
            least_w = np.minimum(low_w, high_w)
            is_curved = (pieces._bulges_w(low_w, high_w) > _CLOSE * least_w) & (least_w <= cap_w)
            if not is_curved.any():
                return pieces
            pieces = pieces._cut(is_curved, (pieces.lines["low"] + pieces.lines["high"]) // 2)

    def cut_at_power(self, kind: int, power_w: float) -> "Pieces":
        """So that no piece of this kind has shares on both sides of the power."""
        low_w, high_w = self.end_powers()
        crosses = (self.kinds == kind) & ((low_w > power_w) != (high_w > power_w))
        if not crosses.any():
            return self
        # Energy less power × time is linear, and is zero at the crossing.
        at_low, at_high = (self.means[f"{end}_energy"] - power_w * self.means[f"{end}_time"] for end in ("low", "high"))
        parts = np.divide(at_low, at_low - at_high, out=np.zeros(len(at_low)), where=crosses & (at_low != at_high))
        low, high = self.lines["low"], self.lines["high"]
        return self._cut(crosses, np.minimum(low + (parts.clip(0, 1) * (high - low)).astype(np.int64), high - 1))

    def _bulges_w(self, low_w: Floats, high_w: Floats) -> Floats:
        """The furthest that the power gets from the line between its ends."""
        low, high = np.sqrt(self.means["low_time"]), np.sqrt(self.means["high_time"])
        parts = np.divide(abs(high - low), high + low, out=np.ones(len(low)), where=high + low > 0)
        return np.where(self.lines["high"] - self.lines["low"] > 1, parts * abs(high_w - low_w), 0.0)

    def _cut(self, chosen: NDArray[np.bool_], after: Ints) -> "Pieces":
        """Each chosen piece becomes two, of which the first ends on the share `after`."""
        rows = np.concatenate((np.arange(len(chosen)), chosen.nonzero()[0]))
        lows = np.concatenate((self.lines["low"], after[chosen] + 1))
        highs = np.concatenate((np.where(chosen, after, self.lines["high"]), self.lines["high"][chosen]))
        order = np.lexsort((lows, self.kinds[rows]))
        whole, ends = self.take(rows[order]), {"low": lows[order], "high": highs[order]}
        lines = _shortened(whole.lines, ends)
        means = lines if self.means is self.lines else _shortened(whole.means, ends)
        return Pieces(lines, means, whole.kinds, whole.segments)


def mean_powers(energies_j: Floats, times_s: Floats) -> Floats:
    powers_w = np.where(energies_j > 0, ENDLESS_W, 0.0)
    return np.divide(energies_j, times_s, out=powers_w, where=times_s * ENDLESS_W > energies_j)


def parts_at(lines: NDArray[np.void], shares: Ints) -> Floats:
    """How far along its line each share is, from 0 to 1."""
    parts: Floats = (shares - lines["low"]) / np.maximum(lines["high"] - lines["low"], 1)
    return parts


def value_at(lines: NDArray[np.void], quantity: str, shares: Ints) -> Floats:
    """The time or the energy of one share of each line."""
    return between(lines[f"low_{quantity}"], lines[f"high_{quantity}"], parts_at(lines, shares))


def _shortened(lines: NDArray[np.void], ends: dict[str, Ints]) -> NDArray[np.void]:
    short = np.empty_like(lines)
    for end, shares in ends.items():
        short[end] = shares
        for quantity in ("time", "energy"):
            short[f"{end}_{quantity}"] = value_at(lines, quantity, shares)
    return short


def _without_margins(segments: Segments, kinds: Ints, means: Profiles) -> NDArray[np.void]:
    profiles = [means[names[0]] for names in segments.names]
    lengths = np.array([len(profile) for profile in profiles])
    points = segments.points + (np.cumsum(lengths) - lengths)[kinds, None]
    whole = np.empty_like(segments.lines)
    for column, field in (("sizes", ""), ("times_s", "_time"), ("energies_j", "_energy")):
        values = np.concatenate([getattr(profile, column) for profile in profiles])
        whole[f"low{field}"], whole[f"high{field}"] = values[points].T
    lines = _shortened(whole, {end: segments.lines[end] * segments.unit for end in ("low", "high")})
    lines["low"], lines["high"] = segments.lines["low"], segments.lines["high"]
    return lines
