"""Points that are valid, but more likely a slip than a measurement."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hetoptd.profiles.model import Floats, Ints, Profile
from hetoptd.profiles.reading import Reading

# Real profiles have steps and dips of two or three times, and those are what planning exploits.
SPIKE_RATIO = 5.0
REPETITION_RATIO = 1.5
WIDE_INTERVAL = 0.25
PLAUSIBLE_POWER_W = (0.01, 100_000.0)
UNLIKE_SPEED_RATIO = 500.0


@dataclass(frozen=True)
class Suspect:
    """`row` is where to look in the file, and `kind` is a stable word for scripts."""

    kind: str
    row: int
    processor: str
    size: int
    setting: str
    reason: str


def find_suspects(reading: Reading) -> list[Suspect]:
    """In the order of the file."""
    first_rows = reading.grouping.order[reading.grouping.starts]
    ranges = {field: reading.grouping.extremes(reading.rows.numbers[field]) for field in ("time", "energy")}
    speeds = {name: _best_speed(profile) for name, profile in reading.profiles.items()}
    usual_speed = float(np.sort(list(speeds.values()))[len(speeds) // 2])
    suspects = []
    start = 0
    for name, profile in reading.profiles.items():
        points = slice(start, start + len(profile))
        found = [
            *_zeros(profile),
            *_spikes(profile),
            *_powers(profile),
            *_intervals(profile),
            *_units(speeds[name], usual_speed),
        ]
        for field, (least, most) in ranges.items():
            found += _disagreements(field, least[points], most[points])
        suspects += [
            Suspect(kind, int(first_rows[start + at]), name, int(profile.sizes[at]), profile.settings[at], reason)
            for kind, at, reason in found
        ]
        start += len(profile)
    return sorted(suspects, key=lambda suspect: suspect.row)


Findings = Iterator[tuple[str, int, str]]


def _quantities(profile: Profile) -> tuple[tuple[str, Floats], ...]:
    return ("time", profile.times_s), ("energy", profile.energies_j)


def _zeros(profile: Profile) -> Findings:
    for field, values in _quantities(profile):
        for at in np.flatnonzero(values == 0).tolist():
            yield "zero", at, f"the {field} is 0, so plans will favour this point; was the run too short to measure?"


def _spikes(profile: Profile) -> Findings:
    for points in profile.by_setting().values():
        for field, values in _quantities(profile):
            for at, ratio in _far_from_neighbours(profile.sizes[points], values[points]):
                how = f"{ratio:.3g} times" if ratio > 1 else f"1/{1 / ratio:.3g} of"
                yield "spike", int(points[at]), f"the {field} is {how} what the neighbouring sizes suggest"


def _far_from_neighbours(sizes: Ints, values: Floats) -> Iterator[tuple[int, float]]:
    """A neighbour allows anything from its own value to that in proportion to size. An end has two on one side."""
    if len(sizes) < 3:
        return
    index = np.arange(len(sizes))
    neighbours = np.stack([index - 1, index + 1])
    neighbours[0, 0], neighbours[1, -1] = 2, len(sizes) - 3
    allowed = np.concatenate([values[neighbours], values[neighbours] * sizes / sizes[neighbours]])
    least, most = allowed.min(axis=0), allowed.max(axis=0)
    high = (values > most * SPIKE_RATIO) & (most > 0)
    for at in np.flatnonzero(high | ((values * SPIKE_RATIO < least) & (values > 0))).tolist():
        yield at, float(values[at] / (most[at] if high[at] else least[at]))


def _powers(profile: Profile) -> Findings:
    known = (profile.times_s > 0) & (profile.energies_j > 0)
    if known.any():
        power_w = float(np.exp(np.median(np.log(profile.energies_j[known]) - np.log(profile.times_s[known]))))
        if not PLAUSIBLE_POWER_W[0] <= power_w <= PLAUSIBLE_POWER_W[1]:
            yield "power", 0, f"this processor typically draws {power_w:.3g} W; check the units of time and energy"


def _intervals(profile: Profile) -> Findings:
    for (field, values), widths in zip(_quantities(profile), (profile.time_ci_s, profile.energy_ci_j), strict=True):
        if widths is not None:
            for at in np.flatnonzero((widths > values * WIDE_INTERVAL) & (values > 0)).tolist():
                yield "interval", at, f"the {field} is known only to ±{widths[at] / values[at]:.0%}; repeat it more"


def _best_speed(profile: Profile) -> float:
    """Small sizes are slow on any processor, so only the best speeds can be compared."""
    timed = profile.times_s > 0
    return float((profile.sizes[timed] / profile.times_s[timed]).max(initial=0))


def _units(speed: float, usual: float) -> Findings:
    if speed and usual and max(speed / usual, usual / speed) > UNLIKE_SPEED_RATIO:
        how = f"{speed / usual:,.0f} times faster" if speed > usual else f"{usual / speed:,.0f} times slower"
        yield "speed", 0, f"this processor is {how} than the median one; check the units of size and time"


def _disagreements(field: str, least: Floats, most: Floats) -> Findings:
    unit = "s" if field == "time" else "J"
    for at in np.flatnonzero(most > least * REPETITION_RATIO).tolist():
        yield "repetitions", at, f"the {field} of its repetitions ranges from {least[at]:.3g} to {most[at]:.3g} {unit}"
