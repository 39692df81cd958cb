"""Points that are valid, but more likely a slip than a measurement.

Every reading looks for them, so each test runs over the points of all processors at once, and words are put only to
the findings that are shown.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from hetoptd.profiles.model import Floats, Ints, Profile
from hetoptd.profiles.reading.result import Reading

# Real profiles have steps and dips of two or three times, and those are what planning exploits.
SPIKE_RATIO = 5.0
REPETITION_RATIO = 1.5
WIDE_INTERVAL = 0.25
PLAUSIBLE_POWER_W = (0.01, 100_000.0)
UNLIKE_SPEED_RATIO = 500.0

KINDS = ("power", "speed", "zero", "spike", "interval", "repetitions")


@dataclass(frozen=True)
class Suspect:
    """`row` is where to look in the file, and `kind` is a stable word for scripts."""

    kind: str
    row: int
    processor: str
    size: int
    setting: str
    reason: str

    def __str__(self) -> str:
        return f"{self.processor}, size {self.size}{self.setting and ', '}{self.setting}: {self.reason}"


def find_suspects(reading: Reading) -> list[Suspect]:
    """Every suspect point, in the order of the file."""
    points = _Points(reading)
    suspects = [points.suspect(found, at) for found in points.findings() for at in range(len(found.points))]
    return sorted(suspects, key=lambda suspect: suspect.row)


def summarise_suspects(reading: Reading, kinds: Collection[str] = KINDS) -> list[str]:
    """A line for each of these kinds that has suspects: one of them, and how many more there are."""
    points = _Points(reading)
    findings = points.findings()
    lines = []
    for kind in filter(kinds.__contains__, KINDS):
        if of_kind := [found for found in findings if found.kind == kind]:
            first = points.suspect(of_kind[0], 0)
            more = sum(len(found.points) for found in of_kind) - 1
            rest = f" ({more:,} more like it; hetopt profiles check lists them)" if more else ""
            lines.append(f"{reading.rows.place(first.row)}: {first}{rest}")
    return lines


@dataclass(frozen=True)
class _Finding:
    """The points that fail one test. `reason` takes a position in `points`."""

    kind: str
    points: Ints
    reason: Callable[[int], str]


class _Points:
    """The points of every profile, one profile after another."""

    def __init__(self, reading: Reading) -> None:
        self.rows, self.grouping = reading.rows, reading.grouping
        self.profiles = list(reading.profiles.values())
        self.bounds = np.cumsum([0, *map(len, self.profiles)])
        self.sizes = np.concatenate([profile.sizes for profile in self.profiles])
        self.values = {
            "time": np.concatenate([profile.times_s for profile in self.profiles]),
            "energy": np.concatenate([profile.energies_j for profile in self.profiles]),
        }

    def suspect(self, found: _Finding, at: int) -> Suspect:
        rows, point = self.rows, found.points[at]
        row = int(self.grouping.order[self.grouping.starts[point]])
        processor, setting = (labels.texts[labels.codes[row]] for labels in (rows.processors, rows.settings))
        return Suspect(found.kind, row, processor, int(self.sizes[point]), setting, found.reason(at))

    def findings(self) -> list[_Finding]:
        """An unknown energy is NaN, which fails no test."""
        order, bounds = self._curves()
        with np.errstate(all="ignore"):
            found = [_powers(self.profiles, self.values, self.bounds), _speeds(self.sizes, self.values, self.bounds)]
            for field, values in self.values.items():
                found += [_zeros(field, values), _spikes(field, self.sizes, values, order, bounds)]
                found += self._scatter(field, values)
        return [one for one in found if len(one.points)]

    def _curves(self) -> tuple[Ints | None, Ints]:
        """An order in which each setting of each processor is a run of rising sizes, and the bounds of the runs."""
        if len(self.rows.settings.texts) == 1:
            return None, self.bounds
        firsts = self.grouping.order[self.grouping.starts]
        curves = self.rows.processors.codes[firsts] * len(self.rows.settings.texts) + self.rows.settings.codes[firsts]
        order = np.argsort(curves, kind="stable")
        return order, np.flatnonzero(np.diff(curves[order], prepend=-1, append=-1))

    def _scatter(self, field: str, values: Floats) -> Iterator[_Finding]:
        if f"{field}_ci" in self.rows.numbers:
            widths = self.rows.numbers[f"{field}_ci"][self.grouping.order[self.grouping.starts]]
            yield _intervals(field, values, np.where(self.grouping.counts == 1, widths, np.nan))
        if self.grouping.has_repetitions:
            yield _disagreements(field, *self.grouping.extremes(self.rows.numbers[field]))


def _zeros(field: str, values: Floats) -> _Finding:
    reason = f"the {field} is 0, so plans will favour this point; was the run too short to measure?"
    return _Finding("zero", np.flatnonzero(values == 0), lambda _: reason)


def _spikes(field: str, sizes: Ints, values: Floats, order: Ints | None, bounds: Ints) -> _Finding:
    """A neighbour allows anything from its own value to that in proportion to size. An end has two on one side."""
    if order is not None:
        sizes, values = sizes[order], values[order]
    # A spike is far from the point next to it, which rules out nearly all points at little cost.
    scaled = values * SPIKE_RATIO
    jumps = np.flatnonzero((values[1:] > scaled[:-1]) | (values[:-1] > scaled[1:]))
    at = np.union1d(jumps, jumps + 1)
    curve = np.searchsorted(bounds, at, side="right")
    long_enough = bounds[curve] - bounds[curve - 1] >= 3
    at, first, last = at[long_enough], bounds[curve - 1][long_enough], bounds[curve][long_enough] - 1
    neighbours = np.stack([np.where(at == first, at + 2, at - 1), np.where(at == last, at - 2, at + 1)])
    allowed = np.concatenate([values[neighbours], values[neighbours] * sizes[at] / sizes[neighbours]])
    least, most = allowed.min(axis=0), allowed.max(axis=0)
    high = (values[at] > most * SPIKE_RATIO) & (most > 0)
    far = high | ((scaled[at] < least) & (values[at] > 0))
    ratios = (values[at] / np.where(high, most, least))[far]

    def reason(index: int) -> str:
        ratio = max(float(ratios[index]), 1e-300)
        how = f"{ratio:.3g} times" if ratio > 1 else f"1/{1 / ratio:.3g} of"
        return f"the {field} is {how} what the neighbouring sizes suggest"

    return _Finding("spike", at[far] if order is None else order[at[far]], reason)


def _powers(profiles: list[Profile], values: Mapping[str, Floats], bounds: Ints) -> _Finding:
    least, most = PLAUSIBLE_POWER_W
    powers_w = values["energy"] / values["time"]
    odd: dict[int, float] = {}
    # A median can be out of range only where some point is.
    for index in np.flatnonzero(np.logical_or.reduceat((powers_w < least) | (powers_w > most), bounds[:-1])).tolist():
        profile = profiles[index]
        known = (profile.times_s > 0) & (profile.energies_j > 0)
        if known.any():
            power_w = float(np.exp(np.median(np.log(profile.energies_j[known]) - np.log(profile.times_s[known]))))
            if not least <= power_w <= most:
                odd[index] = power_w
    typical_w = list(odd.values())
    return _Finding(
        "power",
        bounds[list(odd)],
        lambda at: f"this processor typically draws {typical_w[at]:.3g} W; check the units of time and energy",
    )


def _speeds(sizes: Ints, values: Mapping[str, Floats], bounds: Ints) -> _Finding:
    """Small sizes are slow on any processor, so only the best speeds can be compared."""
    speeds = sizes / values["time"]
    speeds[values["time"] == 0] = 0
    best = np.maximum.reduceat(speeds, bounds[:-1])
    ratios = best / np.sort(best)[len(best) // 2]
    odd = np.flatnonzero((np.maximum(ratios, 1 / ratios) > UNLIKE_SPEED_RATIO) & (ratios > 0) & np.isfinite(ratios))

    def reason(at: int) -> str:
        ratio = float(ratios[odd[at]])
        how = f"{ratio:,.0f} times faster" if ratio > 1 else f"{1 / ratio:,.0f} times slower"
        return f"this processor is {how} than the median one; check the units of size and time"

    return _Finding("speed", bounds[odd], reason)


def _intervals(field: str, values: Floats, widths: Floats) -> _Finding:
    wide = np.flatnonzero((widths > values * WIDE_INTERVAL) & (values > 0))
    fractions = widths[wide] / values[wide]
    return _Finding("interval", wide, lambda at: f"the {field} is known only to ±{fractions[at]:.0%}; repeat it more")


def _disagreements(field: str, least: Floats, most: Floats) -> _Finding:
    unit = "s" if field == "time" else "J"
    apart = np.flatnonzero(most > least * REPETITION_RATIO)
    return _Finding(
        "repetitions",
        apart,
        lambda at: f"the {field} of its repetitions ranges from {least[apart[at]]:.3g} to {most[apart[at]]:.3g} {unit}",
    )
