"""Quotes that were not updated, and the ticks to which quotes were rounded. Each table is [day, column]."""

import numpy as np

from lmmtool.numerics.arrays import Array

_SAME = 1e-12
# A quote that stays is stale once its neighbours have moved by so many of its ticks, and this share of its usual move.
_TICKS, _USUAL = 2, 0.25


def carried_forward(offsets: Array) -> Array:
    """With each gap filled by the last figure before it."""
    rows = np.maximum.accumulate(np.where(np.isnan(offsets), 0, np.arange(len(offsets))[:, None]), axis=0)
    return np.asarray(np.take_along_axis(offsets, rows, axis=0))


def is_repeat(offsets: Array) -> Array:
    """Whether a figure is the last one before it."""
    before = np.vstack([np.full(offsets.shape[1], np.nan), carried_forward(offsets)[:-1]])
    return np.asarray(np.abs(offsets - before) < _SAME)


def is_stale(offsets: Array, tenors: Array) -> Array:
    """Whether a quote has stayed, while the others around it have moved by more than its rounding can hide."""
    repeats, order, stale = is_repeat(offsets), np.argsort(tenors), np.zeros(offsets.shape, bool)
    steps = np.abs(np.diff(offsets, axis=0))
    sizes = [own[own > _SAME] for own in steps.T]
    least = [max(_TICKS * own.min(), _USUAL * np.median(own)) if len(own) else 0.0 for own in sizes]
    for day, column in np.argwhere(repeats).tolist():
        since = int(np.flatnonzero(~repeats[:day, column] & ~np.isnan(offsets[:day, column]))[-1])
        moves = (offsets[day] - offsets[since])[order]
        if (moved := np.abs(moves) > _SAME).any():
            expected = np.interp(tenors[column], tenors[order][moved], moves[moved])
            stale[day, column] = abs(expected) > least[column]
    return stale


def ticks_of(offsets: Array) -> Array:
    """Zero for a column that is not rounded, or that seldom moves by a tick: its rounding is then no white noise."""
    found = np.zeros(offsets.shape[1])
    for n, steps in enumerate(np.abs(np.diff(offsets, axis=0)).T):
        if len(sizes := np.unique(steps.round(12))) > 1 and np.median(steps) > _SAME:
            tick = np.diff(np.union1d(sizes, [0.0])).min()
            found[n] = tick * bool(tick > 1e3 * _SAME and np.abs(steps / tick - np.rint(steps / tick)).max() < 0.01)
    return found
