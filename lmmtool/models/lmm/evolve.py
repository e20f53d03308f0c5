"""The one simulator: log-Euler steps of the displaced forwards, with a predictor and a corrector for the drift.

With the indices of scheme.py, h_j = tau_j (F_j + d) / (1 + tau_j F_j), and sigma_if the loading of forward i on factor
f times the root of the step, one step is

    (1)  dW_if = Z_f + (sum over alive j <= i, less sum over alive j < m) sigma_jf h_j
    (2)  move_i = sum over f of sigma_if (dW_if - sigma_if / 2)
    (3)  h_j <- the mean of h_j and of its value at (F_j + d) exp(move_j); then (1) and (2) again, with the same Z
    (4)  F_i + d <- (F_i + d) exp(move_i)
    (5)  P_k / numeraire = B_k / B_m,   where B_k is the product over j < k of 1 / (1 + tau_j F_j)

(1) is the Brownian increment in forward i's own measure. Its sums are the drift: Pietersz's (18) in the spot measure
and (22) in a forward one, and Joshi and Rebonato's (11') to (13') with a displacement. Pietersz's rule for the limits
of (22), and the lower limit of (11'), are wrong as printed. The sum for i extends that for i - 1, so a step costs
forwards x factors. (3) is the corrector of Hunter, Jaeckel and Joshi, as Joshi and Rebonato's section 3 uses it.

A smile (drivers.py) changes this in one of two ways. It multiplies sigma_if by a scale s_i. Or it gives factor f a
variance v_f, which multiplies the sums in (1) and the sigma_if / 2 in (2), and supplies Z_f with that variance.

The tile's arrays set the precision of (1) to (4). The bonds (5) are in double either way, and exact for the forwards as
they were rounded. So parity holds on every path.

tests/models/plain_lmm.py has these equations in plain numpy, and the tests hold the kernel to it.
"""

from lmmtool.engines.monte_carlo.paths import Block
from lmmtool.models.lmm.drivers import Driver, advance
from lmmtool.models.lmm.mixing import add_mixed_moves
from lmmtool.models.lmm.scheme import Reads, Scheme, Tile
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.compiler.jit import inline, lean_kernel, tile_loop, unsigned
from lmmtool.numerics.compiler.lanes import LANES, Lanes, in_double, load, prefetch, store
from lmmtool.numerics.compiler.traced import Traced, traced
from lmmtool.numerics.sobol import TILE, Bridge, Tiles, fill_normals
from lmmtool.numerics.vector_math import exp

_HIGHEST_RATE = 1e12  # far above any rate that carries value; it keeps ratios of bonds finite
_LEAST_BOND = 1e-250  # added to B, so that an exploded path neither divides by zero nor slows on denormal numbers
_WIDEST_PREDICTION = 16.0  # of a log move: up to here the predictor's cubic is positive and increasing


@tile_loop
def add_moves(
    scheme: Scheme, step: int, rows: Array, z: Array, shares: Array, moves: Array, ito: bool, variances: Array | None
) -> None:
    """(1) and (2), three factors at a time. Without `ito`, the sigma / 2 is left to the caller."""
    loadings, alive = scheme.loadings, scheme.alive[step]
    for f in range(0, scheme.ranks[step], 3):
        row1, row2, row3 = rows[step, f], rows[step, f + 1], rows[step, f + 2]
        if min(row1, row2, row3) == z.shape[0] - 1:
            continue
        halves, reach = scheme.half_squares[step, f // 3], scheme.reach[step, f // 3]
        for p in range(0, TILE, LANES):
            dw1, dw2, dw3 = load(z, row1, p), load(z, row2, p), load(z, row3, p)
            for j in range(alive, min(scheme.numeraire, reach)):
                sigma1, sigma2, sigma3 = loadings[step, j, f], loadings[step, j, f + 1], loadings[step, j, f + 2]
                share = load(shares, j, p)
                dw1 -= sigma1 * _times_variance(share, variances, f, p)
                dw2 -= sigma2 * _times_variance(share, variances, f + 1, p)
                dw3 -= sigma3 * _times_variance(share, variances, f + 2, p)
            for i in range(unsigned(alive), unsigned(reach)):
                sigma1, sigma2, sigma3 = loadings[step, i, f], loadings[step, i, f + 1], loadings[step, i, f + 2]
                half, share, move = halves[i], load(shares, i, p), load(moves, i, p)
                if variances is None:
                    dw1, dw2, dw3 = dw1 + sigma1 * share, dw2 + sigma2 * share, dw3 + sigma3 * share
                    store(moves, i, p, (move - half if ito else move) + sigma1 * dw1 + sigma2 * dw2 + sigma3 * dw3)
                elif half > 0:
                    # Each factor's covariance with the log forward.
                    cov1, cov2 = sigma1 * load(variances, f, p), sigma2 * load(variances, f + 1, p)
                    cov3 = sigma3 * load(variances, f + 2, p)
                    dw1, dw2, dw3 = dw1 + cov1 * share, dw2 + cov2 * share, dw3 + cov3 * share
                    move += sigma1 * (dw1 - cov1 * 0.5) + sigma2 * (dw2 - cov2 * 0.5) + sigma3 * (dw3 - cov3 * 0.5)
                    store(moves, i, p, move)


@inline
def _times_variance(share: Lanes, variances: Array | None, f: int, p: int) -> Lanes:
    if variances is None:
        return share
    return share * load(variances, f, p)


@inline
def half_variance(scheme: Scheme, step: int, i: int) -> float:
    total = 0.0
    for three in range(scheme.half_squares.shape[1]):
        total += scheme.half_squares[step, three, i]
    return total


@tile_loop
def add_scaled_moves(scheme: Scheme, step: int, tile: Tile, scales: Array) -> None:
    """(1) and (2) with s_i sigma_if for sigma_if: the sums take s_j h_j, and s_i comes out of the sum over factors."""
    if len(scheme.mixing):
        add_mixed_moves(scheme, step, tile, scales)
        return
    shares, moves, scaled_shares, unscaled = tile.shares, tile.moves, tile.scaled_shares, tile.unscaled_moves
    for i in range(scheme.alive[step], moves.shape[0]):
        for p in range(TILE):
            scaled_shares[i, p], unscaled[i, p] = shares[i, p] * scales[i, p], 0.0
    add_moves(scheme, step, tile.rows, tile.z, scaled_shares, unscaled, False, None)
    for i in range(scheme.alive[step], moves.shape[0]):
        half = half_variance(scheme, step, i)
        for p in range(TILE):
            moves[i, p] += scales[i, p] * (unscaled[i, p] - scales[i, p] * half)


@traced
def _rough_exp(move: Traced) -> Traced:
    """The predictor only steers the drift, so a cubic in x / 16, squared four times, will do."""
    x = move.at_least(-_WIDEST_PREDICTION).at_most(_WIDEST_PREDICTION)
    growth = 1 + x * (1 / 16 + x * (1 / (2 * 16**2) + x * (1 / (6 * 16**3))))
    for _ in range(4):
        growth *= growth
    return growth


@tile_loop
def predict(scheme: Scheme, alive: int, state: Array, moves: Array, shares: Array) -> None:
    """(3). The moves go back to zero."""
    for i in range(alive, moves.shape[0]):
        offset = scheme.offsets[i] / scheme.accruals[i]
        for p in range(0, TILE, LANES):
            rate = load(state, i, p) * _rough_exp(load(moves, i, p))
            store(shares, i, p, (load(shares, i, p) + rate / (offset + rate)) * 0.5)
            store(moves, i, p, 0.0)


@traced
def _bounded(rate: Traced) -> Traced:
    """What is added to F + d keeps its log finite, and its products clear of denormal numbers."""
    return rate.at_most(_HIGHEST_RATE) + (1e-20 if rate.is_single else 1e-100)


@tile_loop
def settle(scheme: Scheme, alive: int, state: Array, moves: Array, shares: Array, bonds: Array) -> None:
    """(4), and then h and B at the new forwards. The moves go back to zero."""
    for i in range(alive, moves.shape[0]):
        for p in range(0, TILE, LANES):
            store(state, i, p, _bounded(load(state, i, p) * exp(load(moves, i, p))))
            store(moves, i, p, 0.0)
    for i in range(alive, moves.shape[0]):
        accrual, offset = scheme.accruals[i], scheme.offsets[i]
        for p in range(0, TILE, LANES):
            rate = load(state, i, p)
            discount = 1.0 / (offset + accrual * rate)
            store(shares, i, p, accrual * rate * discount)
            bond = load(bonds, i, p) * discount
            if state.itemsize < bonds.itemsize:
                # Newton's step gives the discount its other digits, a little faster than a division in double.
                bond *= 2.0 - (offset + accrual * in_double(rate)) * discount
            store(bonds, i + 1, p, bond + _LEAST_BOND)


@tile_loop
def _observe(
    reads: Reads, date: int, numeraire: int, state: Array, bonds: Array, out: Array, column: int, deflators: Array
) -> None:
    """(5), for each portfolio of bonds that is read at this date."""
    first, last = reads.vol_state[date, 0], reads.vol_state[date, 1]
    for p in range(0, TILE, LANES):
        store(deflators, 0, p, 1.0 / load(bonds, numeraire, p))
        store(deflators, 1, p, 0.0)
        for k in range(first, last):
            store(deflators, 1, p, load(deflators, 1, p) + load(deflators, 0, p) * load(state, k, p) / (last - first))
    for n in range(reads.by_date[date], reads.by_date[date + 1]):
        row, low = reads.rows[n], reads.lows[n]
        for p in range(0, TILE, LANES):
            total = reads.weights[row, low] * load(bonds, low, p)
            for k in range(unsigned(low + 1), unsigned(reads.highs[n])):
                total += reads.weights[row, k] * load(bonds, k, p)
            store(out, row, column + p, total * load(deflators, int(reads.signals[n]), p))


@tile_loop
def _fetch_rows(reads: Reads, date: int, out: Array, column: int) -> None:
    """So that what a date will write comes from memory while the jump to it is worked out."""
    if date >= 0:
        for n in range(reads.by_date[date], reads.by_date[date + 1]):
            for p in range(0, TILE, LANES):
                prefetch(out, reads.rows[n], column + p)


@tile_loop
def copy_rows(source: Array, target: Array, first: int, column: int) -> None:
    for i in range(first, source.shape[0]):
        for p in range(0, TILE, LANES):
            store(target, i, column + p, load(source, i, p))


@lean_kernel
def evolve(
    scheme: Scheme,
    bridge: Bridge,
    reads: Reads,
    names: Tiles,
    start: Array,
    out: Block,
    tile: Tile,
    scaler: Driver | None,
    variance_driver: Driver | None,
) -> None:
    """Fill `out`, whose states may be empty. `start` is [variable, tile].

    A smile comes as one of the two drivers. The other is None, and numba then leaves its lines out.
    """
    rows, z = tile.rows, tile.z
    state, shares, moves, bonds = tile.state, tile.shares, tile.moves, tile.bonds
    for number in range(len(names.seeds)):
        fill_normals(bridge, names.seeds[number], names.offsets[number], z)
        for k in range(len(start)):
            for p in range(TILE):
                state[k, p] = start[k, number]
        for jump in range(len(scheme.jumps)):
            settle(scheme, scheme.alive[scheme.jumps[jump - 1]] if jump else 0, state, moves, shares, bonds)
            date = scheme.dates[jump]
            if date >= 0:
                _observe(reads, date, scheme.numeraire, state, bonds, out.values, number * TILE, tile.deflators)
                if len(out.states):
                    copy_rows(state, out.states[date], 0, number * TILE)
            if jump + 1 == len(scheme.jumps):
                break
            first, last = scheme.jumps[jump], scheme.jumps[jump + 1]
            _fetch_rows(reads, scheme.dates[jump + 1], out.values, number * TILE)
            for step in range(first, last):
                if scaler is not None:
                    advance(scaler, scheme, step, tile, tile.scales[step - first])
                if variance_driver is not None:
                    advance(variance_driver, scheme, step, tile, tile.variances)
            for correcting in range(1 + scheme.corrector):
                if correcting:
                    predict(scheme, scheme.alive[first], state, moves, shares)
                for step in range(first, last):
                    if scaler is not None:
                        add_scaled_moves(scheme, step, tile, tile.scales[step - first])
                    elif variance_driver is not None:
                        add_moves(scheme, step, rows, z, shares, moves, True, tile.variances)
                    else:
                        add_moves(scheme, step, rows, z, shares, moves, True, None)
