"""The swap market model's kernels: bonds from the co-terminal swap rates, and one step of those rates.

With every bond over the last one, swap k's annuity A_k and the later part R_k of its floating leg are sums of later
bonds, and its own bond is B_k = (S_k A_k - R_k) / w_k. One pass from the last swap to the first gives them all. The
same pass on their loadings gives the drifts: Guo's (2.18) and (4.44), for legs of any frequency and on two curves.
"""

import math
from typing import NamedTuple

import numpy as np

from lmmtool.market.grid import Grid
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.compiler.jit import kernel, tile_loop
from lmmtool.numerics.sobol import TILE
from lmmtool.numerics.vector_math import exp, log

_LEAST_BOND = 1e-4  # of the mean later bond, where displaced swap rates would turn a bond negative
_WIDEST_STEP = 3.0  # of a log rate's deviation in one step, and of its drift
_WIDEST_BEND = 0.05  # of the square of a normal in one step, which keeps the step's variance finite
_LARGEST_LOG_BOND = 570.0  # rates are held below the level at which a bond would overflow


class Swaps(NamedTuple):
    """Swap k's legs are swap k + 1's, plus the entries from `firsts[k]` to `firsts[k + 1]`."""

    firsts: Array
    bonds: Array
    fixed: Array
    floating: Array
    own: Array  # [swap]: w
    least: Array  # [swap]: the floor of its bond, over its annuity
    starts: Array  # [swap]: S + d today
    displacement: float
    highest: float


def swaps_of(grid: Grid, displacement: float) -> Swaps:
    """Swap k begins at date k. There is no swap 0."""
    rates = grid.coterminals()
    fixed, floating = (np.pad(leg, ((1, 1), (0, 0))) for leg in (rates.fixed, rates.floating))
    own, later = floating.diagonal()[:-1].copy(), np.triu(floating, 1)
    added = np.stack([fixed[:-1] - fixed[1:], later[:-1] - later[1:]])
    owners, bonds = (np.abs(added).sum(axis=0) > 1e-13).nonzero()
    return Swaps(
        owners.searchsorted(np.arange(grid.periods + 1)),
        bonds,
        added[0, owners, bonds],
        added[1, owners, bonds],
        own,
        _LEAST_BOND / np.maximum(fixed[:-1].sum(axis=1), 1e-300),
        np.concatenate([[1.0], rates.forward + displacement]),
        displacement,
        min(math.expm1(min(_LARGEST_LOG_BOND / grid.periods, 20)) / float(grid.schedule.accruals.max()), 1e6),
    )


class Work(NamedTuple):
    """For one tile; the path is the last axis. `slopes` are one factor's loadings of the bonds, or of the legs."""

    bonds: Array
    annuities: Array
    slopes: Array
    legs: Array  # [2]: the annuity and the later floating leg
    scales: Array  # [swap]: the smile's factor on its vol


@kernel
def _work(swaps: Swaps) -> Work:
    n = len(swaps.starts)
    bonds, slopes = np.ones((n + 1, TILE)), np.zeros((n + 1, TILE))
    return Work(bonds, np.ones((n, TILE)), slopes, np.zeros((2, TILE)), np.ones((n, TILE)))


@tile_loop
def _add_legs(swaps: Swaps, k: int, values: Array, legs: Array) -> None:
    for entry in range(swaps.firsts[k], swaps.firsts[k + 1]):
        bond, fixed, floating = swaps.bonds[entry], swaps.fixed[entry], swaps.floating[entry]
        for p in range(TILE):
            legs[0, p] += fixed * values[bond, p]
            legs[1, p] += floating * values[bond, p]


@tile_loop
def _fill_bonds(swaps: Swaps, first: int, rates: Array, work: Work) -> None:
    bonds, legs = work.bonds, work.legs
    for p in range(TILE):
        legs[0, p] = legs[1, p] = 0.0
    for k in range(len(swaps.starts) - 1, first - 1, -1):
        _add_legs(swaps, k, bonds, legs)
        for p in range(TILE):
            bond = ((rates[k, p] - swaps.displacement) * legs[0, p] - legs[1, p]) / swaps.own[k]
            bonds[k, p], work.annuities[k, p] = max(bond, swaps.least[k] * legs[0, p]), legs[0, p]


@tile_loop
def _fill_slopes(swaps: Swaps, first: int, rates: Array, loadings: Array, work: Work, drifts: Array) -> None:
    """For one factor, whose `loadings` are by swap. It adds that factor's drifts in the measure of bond `first`."""
    slopes, legs, scales = work.slopes, work.legs, work.scales
    for p in range(TILE):
        legs[0, p] = legs[1, p] = 0.0
    for k in range(len(swaps.starts) - 1, first - 1, -1):
        _add_legs(swaps, k, slopes, legs)
        for p in range(TILE):
            sigma, annuity = loadings[k] * scales[k, p], work.annuities[k, p]
            moved = sigma * rates[k, p] * annuity + (rates[k, p] - swaps.displacement) * legs[0, p] - legs[1, p]
            slopes[k, p] = moved / swaps.own[k]
            drifts[k, p] -= sigma * legs[0, p] / annuity
    for p in range(TILE):
        legs[0, p] = slopes[first, p] / work.bonds[first, p]
    for k in range(first, len(swaps.starts)):
        for p in range(TILE):
            drifts[k, p] += loadings[k] * scales[k, p] * legs[0, p]


@tile_loop
def _fill_scales(swaps: Swaps, first: int, state: Array, sizes: Array, beta: float, work: Work) -> None:
    """s ((S + d) / its start)^(beta - 1), but within the widest step."""
    n = len(swaps.starts)
    for k in range(first, n):
        origin, widest = math.log(swaps.starts[k]), _WIDEST_STEP / (sizes[k] + 1e-150)
        for p in range(TILE):
            work.scales[k, p] = min(exp(state[n, p] + (beta - 1) * (log(state[k, p]) - origin)), widest)


@tile_loop
def _finish_shocks(shocks: Array, scales: Array, size: float, beta: float, with_vol: float) -> None:
    """Scales the Gaussian shocks, adds Milstein's term for the skew within the step, and takes out their mean."""
    for p in range(TILE):
        width, unit = scales[p] * size, shocks[p] / (size + 1e-150)
        bend = min(max(((beta - 1) * width * width + with_vol * scales[p]) / 2, -_WIDEST_BEND), _WIDEST_BEND)
        log_mean = (width * width / (1 - 2 * bend) - log(1 - 2 * bend)) / 2
        shocks[p] = unit * (width + bend * unit) - log_mean


@kernel
def bonds_from(swaps: Swaps, date: int, state: Array) -> Array:
    """[bond, path]: over this date's own bond. Those that have paid are zero."""
    work, found = _work(swaps), np.zeros((len(swaps.starts) + 1, state.shape[1]))
    for start in range(0, state.shape[1], TILE):
        _fill_bonds(swaps, date, state[:, start : start + TILE].copy(), work)
        for k in range(date, len(found)):
            for p in range(TILE):
                found[k, start + p] = work.bonds[k, p] / work.bonds[date, p]
    return found


@kernel
def growth_vols(swaps: Swaps, date: int, state: Array, loadings: Array, sizes: Array, beta: float) -> Array:
    """Of the log of this date's bond over the next. `loadings` are [factor, swap]."""
    work, unused, squares = _work(swaps), np.zeros((len(swaps.starts), TILE)), np.zeros(state.shape[1])
    for start in range(0, state.shape[1], TILE):
        tile = state[:, start : start + TILE].copy()
        _fill_scales(swaps, date, tile, sizes, beta, work)
        _fill_bonds(swaps, date, tile, work)
        for f in range(len(loadings)):
            _fill_slopes(swaps, date, tile, loadings[f], work, unused)
            for p in range(TILE):
                own, later = (
                    work.slopes[date, p] / work.bonds[date, p],
                    work.slopes[date + 1, p] / work.bonds[date + 1, p],
                )
                squares[start + p] += (own - later) ** 2
    return np.sqrt(squares)


@kernel
def step(swaps: Swaps, first: int, state: Array, z: Array, loadings: Array, sizes: Array, sabr: Array) -> None:
    """A Milstein step in logs with a corrector, in place, in the measure of bond `first`. `loadings` have the root of
    the step, as has the second of `sabr`: beta, nu and rho. The state's row after the swaps is ln s."""
    n, work, beta, nu, rho = len(swaps.starts), _work(swaps), sabr[0], sabr[1], sabr[2]
    shocks, drifts, moved, terminal_dw = (
        np.empty((n, TILE)),
        np.empty((2, n, TILE)),
        np.empty((n, TILE)),
        np.empty(TILE),
    )
    for start in range(0, state.shape[1], TILE):
        tile, normals = state[:, start : start + TILE].copy(), z[:, start : start + TILE].copy()
        # The vol's own move is taken in halves, about the rates' move.
        own_half = nu * math.sqrt(1 - rho * rho) * normals[-1] / 2
        tile[n] += own_half
        if beta != 1 or nu != 0:
            _fill_scales(swaps, first, tile, sizes, beta, work)
        shocks[:], drifts[:] = 0.0, 0.0
        for k in range(first, n):
            for f in range(len(loadings)):
                for p in range(TILE):
                    shocks[k, p] += loadings[f, k] * normals[f, p]
            _finish_shocks(shocks[k], work.scales[k], sizes[k], beta, nu * rho * loadings[0, k])
        for correcting in range(2):
            rates = moved if correcting else tile
            _fill_bonds(swaps, first, rates, work)
            for f in range(len(loadings)):
                _fill_slopes(swaps, first, rates, loadings[f], work, drifts[correcting])
                for p in range(TILE if f == 0 and not correcting else 0):
                    terminal_dw[p] = normals[0, p] + min(max(work.legs[0, p], -_WIDEST_STEP), _WIDEST_STEP)
            for k in range(first, n):
                for p in range(TILE):
                    drift = min(max((drifts[0, k, p] + drifts[correcting, k, p]) / 2, -_WIDEST_STEP), _WIDEST_STEP)
                    moved[k, p] = min(tile[k, p] * exp(shocks[k, p] + drift), swaps.highest) + 1e-100
        state[first:n, start : start + TILE] = moved[first:]
        for p in range(TILE):
            state[n, start + p] += nu * (rho * terminal_dw[p] - nu / 2) + 2 * own_half[p]


@kernel
def portfolios(weights: Array, bonds: Array) -> Array:
    """Each is summed by itself: a matrix product's rounding would depend on the others."""
    values = np.zeros((len(weights), bonds.shape[1]))
    for row in range(len(weights)):
        for k in range(len(bonds)):
            for p in range(bonds.shape[1] if weights[row, k] else 0):
                values[row, p] += weights[row, k] * bonds[k, p]
    return values
