"""The plain arrays that the simulator's kernels read, and how they are indexed.

    date          0         1         2               n          today is date 0
                  |---------|---------|---- ... ------|
    forward i         F_0       F_1          F_n-1               fixes at date i, and pays at date i + 1
    bond k       P_0       P_1       P_2             P_n         pays 1 at date k
    step          |--|--|---|----|----|                          a period has one step or more
    jump          |---------|----|----|                          steps over which the drift's forwards are held

In period k the first forward that moves (`alive`) is k + 1, or k if it compounds in arrears, or an earlier one
if date k is a decision with long notice. The last factors move those that are accruing and no others: they are the
bridge within the steps (engines/monte_carlo/accruing.py). A forward that has fixed keeps its last value.
 The numeraire is bond m, rolled from date to date once it has matured: m = 0 is the spot measure,
and m = n the terminal one.
"""

from typing import NamedTuple

import numpy as np

from lmmtool.dates.accruing import windows_of
from lmmtool.engines.monte_carlo.accruing import Steps, steps_between
from lmmtool.market.grid import Grid
from lmmtool.numerics.arrays import Array


def steps_of(grid: Grid, counts: Array, first_date: int, last_date: int) -> Steps:
    return steps_between(grid.events, counts, first_date, last_date)


def variance_times(grid: Grid, steps: Steps) -> Array:
    """[step, forward]: a step's length for a forward still to fix, and less for one that is accruing."""
    windows, forwards, period = windows_of(grid.schedule), np.arange(grid.periods), steps.period[:, None]
    before, after = (windows.variance_time(forwards, t[:, None]) for t in (steps.start, steps.start + steps.length))
    stops = (windows.known == period + 1) & (np.diff(steps.period, append=-1) != 0)[:, None]
    return np.where(forwards > period, steps.length[:, None], (before - after * ~stops) * (windows.known > period))


class Scheme(NamedTuple):
    start: Array  # [forward]: F + d today
    accruals: Array  # tau
    offsets: Array  # 1 - tau d, so that 1 + tau F = offset + tau (F + d)
    loadings: Array  # [step, forward, factor]: sigma, times the root of the step; factors come in threes
    half_squares: Array  # [step, three factors, forward]: half the sum of their loadings' squares
    ranks: Array  # [step]
    alive: Array  # [step]: the first forward that moves
    reach: Array  # [step, three factors]: one past the last forward that they move
    jumps: Array  # [jump + 1]: the first step of each
    dates: Array  # [jump + 1]: the date reached after so many jumps, or -1 between dates
    numeraire: int  # m
    corrector: bool
    ahead: Array  # [step]: the first forward whose period has not begun
    mixing: Array  # [forward, forward]: see mixing.py. It is empty if the loadings need none on the path


class Reads(NamedTuple):
    """Observations, sorted by date."""

    by_date: Array  # [date + 1]: the first of each
    rows: Array
    lows: Array  # the first and one past the last bond that each holds
    highs: Array
    signals: Array  # whether each is scaled by the vol state
    weights: Array  # [row, bond], on the products of 1 / (1 + tau F)
    vol_state: Array  # [date] -> the first and one past the last variable whose mean is the vol state


Work = tuple[Array, Array, Array]  # each [path], for a function's own use


class Tile(NamedTuple):
    """The paths that are simulated together. The path is the last axis, so every inner loop runs across paths."""

    rows: Array  # [step, stream] -> the row of z. The factors come first, then the smile's own streams
    z: Array  # [row, path]: standard normals. The last row is zero, for idle streams
    state: Array  # [variable, path]: each F + d, then the smile's own variables
    shares: Array  # [forward, path]: h = tau (F + d) / (1 + tau F)
    moves: Array  # [forward, path]: of ln(F + d), in this jump
    bonds: Array  # [bond, path]: the product of 1 / (1 + tau F) over the periods before each
    deflators: Array  # [2, path]: one over the numeraire, and the vol state over it
    work: Work
    scales: Array  # [step of the jump, forward, path]: s, if the smile scales the forwards' vols
    variances: Array  # [factor, path]: v, if the smile scales the factors' variances
    scaled_shares: Array  # [forward, path]: s h
    unscaled_moves: Array  # [forward, path]: the moves before the scale and Ito's term


class Tape(NamedTuple):
    """What the adjoint keeps for one tile. x_bar is the derivative to x, and the path is the last axis."""

    states: Array  # [step, variable, path]: at its start. Only a jump's first step has the forwards
    mean_shares: Array  # [jump, forward, path]: h after the corrector
    log_bar: Array  # [variable, path]: of each ln(F + d), and then of the smile's own variables themselves
    move_bar: Array
    share_bar: Array
    scale_bar: Array  # [step of the jump, forward, path]
    scaled_share_bar: Array
    unscaled_bar: Array
    log_bond_bar: Array
    normals: Array  # [factor, path]: the step's Z as drawn, before a smile gave them its variances
    normal_bar: Array  # [factor, path]: of the Z that it gave
    variance_bar: Array
    stakes: Array  # [variable, path]: the sum over later steps of how much V hangs on its size


class Gradient(NamedTuple):
    """The adjoint's results, summed over paths."""

    start: Array  # [variable]
    loadings: Array
    weights: Array
    driver: Array  # to its `values`
    mixing: Array
