"""What measuring each point would be worth. Pure.

A gain is the squared error that the measurement would remove, summed over the shares that it bears on. Shares count by
their `positions`: mostly evenly, as the workloads do that fill a platform, with some more weight on the small ones, so
that small workloads are served too. A setting counts for less where others are known to be both faster and more frugal.
"""

import numpy as np

from hetoptd.measure.grid import ProcessorGrid
from hetoptd.profiles.model import Floats, Ints

# This part of the weight goes evenly to each doubling of the share, down to about this fraction of the largest.
_TO_SMALL, _SMALL = 0.1, 0.02
# What a plan is taken to lose where it cannot use a share at all; and where it can only at other settings, beyond what
# those are known to be worse by.
_LOSS_WITHOUT_SHARE, _LOSS_WITHOUT_SETTING = 0.3, 0.05
# The chance that a size works when only failures are next to it.
_CHANCE_AMONG_FAILURES = 0.02
# A setting that is this far behind the best counts for half.
_HALVING_REGRET = 0.06
# The part of all shares that a setting's first point is taken to bear on.
_FIRST_WIDTH = 0.1


def positions(sizes: Ints) -> Floats:
    """Each size's position, from 0 to 1. A range of sizes matters as much as the difference of its ends' positions."""
    if len(sizes) == 1:
        return np.zeros(1)
    even = (sizes - sizes[0]) / (sizes[-1] - sizes[0])
    spread: Floats = (1 - _TO_SMALL) * even + _TO_SMALL * np.log1p(even / _SMALL) / np.log1p(1 / _SMALL)
    return spread


def gains(grid: ProcessorGrid, added: Ints) -> Floats:
    """The gain of `added` more repetitions, for each setting and size. Above zero exactly where a point is open."""
    where, is_covered, is_measured = positions(grid.sizes), grid.is_covered, grid.is_measured
    regrets = np.array([_regrets(grid, values) for values in (grid.times_s, grid.energies_j)])
    best_covered = np.where(is_covered, regrets, np.inf).min(axis=1, keepdims=True)
    advantages = np.maximum(best_covered - regrets, 0).max(axis=0)
    losses = np.minimum(_LOSS_WITHOUT_SETTING + advantages, _LOSS_WITHOUT_SHARE)
    relevance = 1 / (1 + (regrets.min(axis=0) / _HALVING_REGRET) ** 4)
    squares = np.where(is_covered, grid.errors, losses) ** 2
    widths = np.array([_widths(where, grid, row) for row in range(len(grid.settings))])
    removed = np.where(is_measured, added / (grid.counts + added), 1.0)
    return np.where(grid.is_open, np.maximum(squares * widths * removed * relevance, 1e-30), 0.0)


def _widths(where: Floats, grid: ProcessorGrid, row: int) -> Floats:
    """The part of all shares on which each size of one setting bears."""
    is_measured, has_failed = grid.is_measured[row], grid.has_failed[row]
    tried = np.flatnonzero(is_measured | has_failed)
    if not is_measured.any():
        return np.full(len(where), _FIRST_WIDTH * (_CHANCE_AMONG_FAILURES if len(tried) else 1))
    # Each size's nearest tried neighbours, itself left out. Where there is none, it stands in for it.
    columns = np.arange(len(where))
    before, after = tried.searchsorted(columns) - 1, tried.searchsorted(columns, side="right")
    below = np.where(before >= 0, tried[np.maximum(before, 0)], columns)
    above = np.where(after < len(tried), tried[np.minimum(after, len(tried) - 1)], columns)
    down, up = where - where[below], where[above] - where
    gap = np.maximum(down + up, 1e-30)

    # A size in a gap does most in its middle. One outside the covered sizes adds all up to its measured neighbour,
    # if it works, which is the less likely the nearer it is to a failure.
    splitting = 2 * down * up / gap
    upward = is_measured[below] * down * np.where(has_failed[above], up / gap, 1)
    downward = is_measured[above] * up * np.where(has_failed[below], down / gap, 1)
    extending = np.maximum(upward + downward, _CHANCE_AMONG_FAILURES * splitting)
    return np.where(is_measured, gap / 2, np.where(grid.is_covered[row], splitting, extending))


def _regrets(grid: ProcessorGrid, values: Floats) -> Floats:
    """How far each setting is behind the best, as a fraction, judging by the nearest sizes at which it has a rival."""
    behind = values / np.fmin.reduce(values, axis=0) - 1
    has_rival = grid.is_covered & (grid.is_covered.sum(axis=0) > 1)
    regrets = np.zeros(has_rival.shape)
    for row, compared in enumerate(has_rival):
        if compared.any():
            regrets[row] = np.interp(grid.sizes, grid.sizes[compared], behind[row, compared])
    return regrets
