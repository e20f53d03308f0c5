"""The rows of a correlation form, and which of them serve each forward in each period.

Indexed by forward, a forward keeps its row. Indexed by time to fixing (Pietersz's 4.2.2), row k is of whichever forward
fixes k periods after the current period's start. One that lies between two rows has a blend of their loadings.
"""

from typing import NamedTuple

import numpy as np

from lmmtool.calibration.weights import ripeness
from lmmtool.dates.schedule import Schedule
from lmmtool.market.grid import Grid
from lmmtool.numerics.arrays import Array, bracket


class Blend(NamedTuple):
    """Each [period, forward]: two rows, and the upper one's weight."""

    lower: Array
    upper: Array
    share: Array

    def sums(self, loadings: Array) -> Array:
        share = self.share[:, :, None]
        return np.asarray(loadings[self.lower] * (1 - share) + loadings[self.upper] * share)

    def loadings(self, by_row: Array) -> Array:
        """[period, forward, factor], of unit length."""
        return unit_rows(self.sums(by_row))

    def correlations(self, matrix: Array) -> Array:
        """[period, forward, forward]"""
        found = np.empty((*self.share.shape, self.share.shape[1]))
        for out, lower, upper, share in zip(found, *self):
            across = matrix[lower] * (1 - share[:, None]) + matrix[upper] * share[:, None]
            covariance = across[:, lower] * (1 - share) + across[:, upper] * share
            deviations = np.sqrt(np.diag(covariance))
            out[:] = covariance / np.outer(deviations, deviations)
        return found


class Rows(NamedTuple):
    edges: Array  # of each one's accrual period
    years: Array  # to its start, as `market.correlation` counts them
    numbers: Array  # Schoenmakers and Coffey's, in which the first that moves has 1
    first: int  # that moves
    lives: Array | None  # weights in a rank reduction, which fade as a row's last use comes near
    blend: Blend | None = None  # if they are not the forwards' own


def unit_rows(loadings: Array) -> Array:
    """A vector of no length is taken to lie along the first factor."""
    sizes = np.linalg.norm(loadings, axis=-1, keepdims=True)
    return np.asarray(np.where(sizes > 1e-12, loadings / np.maximum(sizes, 1e-12), np.eye(1, loadings.shape[-1])[0]))


def by_forward(grid: Grid, first: int, by_time: bool) -> Rows:
    schedule = grid.schedule
    numbers, lives = np.maximum(np.arange(grid.periods) - first, 0) + 1.0, None
    if by_time:
        numbers = np.maximum(schedule.expiries[:-1], 0) / schedule.period + 1 - first
        lives = ripeness(schedule, schedule.events[1:] if schedule.compounded else schedule.events[:-1])
    return Rows(schedule.times, schedule.nominal[:-1], numbers, first, lives)


def after_period(dates: Array) -> Array:
    """[period, forward]: from the period's end to the forward's start. It is negative for one that has begun."""
    return np.asarray(dates[:-1] - dates[1:, None])


def _usual_period(schedule: Schedule) -> float:
    return schedule.period or float(np.median(np.diff(schedule.nominal[1:])))


def blend_of(schedule: Schedule, leads: Array, first: int) -> Blend:
    """For rows that, from row 1 on, start so long after the current period's end. Row 0 is accruing."""
    wanted = after_period(schedule.nominal)
    lower, upper, share = bracket(leads, wanted)
    lower, upper = (np.where(wanted < 0, first, row + 1) for row in (lower, upper))
    return Blend(lower, upper, share)


def by_time_to_fixing(grid: Grid, by_time: bool) -> Rows:
    """The last row serves only the first period, so on a dated market it fades with that."""
    schedule = grid.schedule
    period, first = _usual_period(schedule), int(not schedule.compounded)
    count = int(np.ceil((schedule.nominal[-2] - schedule.nominal[1]) / period - 1e-6)) + 2
    edges, lives = period * np.arange(count + 1), np.ones(count)
    if by_time and count > 2:
        lives[-1] = ripeness(schedule, schedule.events[1:2])[0]
    numbers = np.maximum(np.arange(count) - first, 0) + lives
    return Rows(edges, edges[:-1], numbers, first, lives, blend_of(schedule, edges[: count - 1], first))
