"""From rows to profiles: repeated rows of one point are repetitions, and are averaged."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from hetoptd.profiles.model import MAX_REPETITIONS, MAX_VALUE, Floats, Ints, Profile, number_settings
from hetoptd.profiles.reading.rows import Rows


@dataclass(frozen=True)
class Grouping:
    """`order` sorts the rows by processor, size and setting. Each point's rows begin at one of `starts` in it."""

    order: Ints
    starts: Ints

    @property
    def counts(self) -> Ints:
        return np.diff(self.starts, append=len(self.order))

    @property
    def has_repetitions(self) -> bool:
        return len(self.starts) < len(self.order)

    def extremes(self, values: Floats) -> tuple[Floats, Floats]:
        """The least and the most among each point's rows."""
        ordered = values[self.order]
        return np.minimum.reduceat(ordered, self.starts), np.maximum.reduceat(ordered, self.starts)


def group(rows: Rows) -> Grouping:
    """Find the points among the rows."""
    sizes = rows.numbers["size"].astype(np.int64)
    codes = number_settings(rows.settings.texts)[1][rows.settings.codes]
    span, setting_count = int(sizes.max()) + 1, len(rows.settings.texts)
    keys: tuple[Ints, ...] = (codes, sizes, rows.processors.codes)
    if len(rows.processors.texts) * span * setting_count < 2**63:
        keys = ((rows.processors.codes * span + sizes) * setting_count + codes,)  # one key sorts several times faster
    order = np.lexsort(keys)
    new = np.logical_or.reduce([np.diff(key[order], prepend=-1) != 0 for key in keys])
    return Grouping(order, np.flatnonzero(new))


def average(rows: Rows, grouping: Grouping) -> dict[str, Profile]:
    """The profiles, in the order in which their processors first come. A row weighs as many repetitions as it has."""
    firsts = grouping.order[grouping.starts]
    given = rows.numbers.get("repetitions")
    weights = np.ones(len(rows)) if given is None else np.nan_to_num(given[grouping.order], nan=1.0)
    if len(firsts) == len(rows):
        times_s, energies_j, repetitions = rows.numbers["time"][firsts], rows.numbers["energy"][firsts], weights
    else:
        repetitions = np.minimum(np.add.reduceat(weights, grouping.starts), MAX_REPETITIONS)
        weights = np.where(np.repeat(repetitions, grouping.counts) == 0, 1.0, weights)
        times_s, energies_j = (_means(rows.numbers[field], weights, grouping) for field in ("time", "energy"))
    # The interval of one row says nothing of the mean of several.
    time_ci_s, energy_ci_j = (
        np.where(grouping.counts == 1, rows.numbers[field][firsts], np.nan) if field in rows.numbers else None
        for field in ("time_ci", "energy_ci")
    )
    time_sd_s, energy_sd_j = (
        _deviations(rows, field, means, weights, grouping)
        for field, means in (("time", times_s), ("energy", energies_j))
    )
    sizes, counts = rows.numbers["size"][firsts].astype(np.int64), repetitions.astype(np.int64)
    names = rows.settings.texts
    settings = np.array(names, dtype=object)[rows.settings.codes[firsts]] if len(names) > 1 else None
    only_setting = cache(lambda count: (names[0],) * count)
    bounds = np.searchsorted(rows.processors.codes[firsts], np.arange(len(rows.processors.texts) + 1)).tolist()
    return {
        name: Profile(
            sizes[start:end],
            times_s[start:end],
            energies_j[start:end],
            only_setting(end - start) if settings is None else tuple(settings[start:end].tolist()),
            counts[start:end],
            name in rows.modelled and not math.isnan(energies_j[start]),
            _if_known(time_ci_s, start, end),
            None if math.isnan(energies_j[start]) else _if_known(energy_ci_j, start, end),
            rows.holes.get(name, ()),
            _if_known(time_sd_s, start, end),
            _if_known(energy_sd_j, start, end) if not math.isnan(energies_j[start]) else None,
        )
        for name, (start, end) in zip(rows.processors.texts, pairwise(bounds), strict=True)
    }


def _means(values: Floats, weights: Floats, grouping: Grouping) -> Floats:
    # Measured from the least, so that the mean of equal values is that value, and still meets a budget of it.
    ordered = values[grouping.order]
    least = np.minimum.reduceat(np.where(weights > 0, ordered, np.inf), grouping.starts)
    excess = np.add.reduceat((ordered - np.repeat(least, grouping.counts)) * weights, grouping.starts)
    means: Floats = least + excess / np.add.reduceat(weights, grouping.starts)
    return means


def _deviations(rows: Rows, field: str, means: Floats, weights: Floats, grouping: Grouping) -> Floats | None:
    """Each point's standard deviation of one run: between its rows, and within those that state their own."""
    stated = rows.numbers.get(f"{field}_sd")
    if not grouping.has_repetitions:
        return None if stated is None else stated[grouping.order]
    within = np.full(len(rows), np.nan) if stated is None else stated[grouping.order]
    freedom_within = np.where(np.isnan(within), 0, np.maximum(weights - 1, 1))
    between = weights * (rows.numbers[field][grouping.order] - np.repeat(means, grouping.counts)) ** 2
    squares = np.add.reduceat(between + freedom_within * np.nan_to_num(within) ** 2, grouping.starts)
    freedom = np.add.reduceat(freedom_within + (weights > 0), grouping.starts) - 1
    variances = np.divide(squares, freedom, out=np.full(len(means), np.nan), where=freedom > 0)
    deviations: Floats = np.minimum(np.sqrt(variances), MAX_VALUE)
    return deviations


def _if_known(values: Floats | None, start: int, end: int) -> Floats | None:
    return None if values is None or np.isnan(values[start:end]).all() else values[start:end]
