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

tests/models/plain_lmm.py has these equations in plain numpy, and the tests hold the kernel to it.
"""

from lmmtool.engines.monte_carlo.paths import Block
from lmmtool.models.lmm.drivers import Driver, advance
from lmmtool.models.lmm.scheme import Reads, Scheme, Tile, Work
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.jit import inline, lean_kernel, tile_loop
from lmmtool.numerics.sobol import TILE, Bridge, Tiles, fill_normals
from lmmtool.numerics.vector_math import exp

_HIGHEST_RATE = 1e12  # far above any rate that carries value; it keeps ratios of bonds finite
_LEAST_RATE = 1e-100  # added to F + d, so that its log stays finite
_LEAST_BOND = 1e-250  # added to B, so that an exploded path neither divides by zero nor slows on denormal numbers
_WIDEST_PREDICTION = 16.0  # of a log move: up to here the predictor's cubic is positive and increasing


@tile_loop
def add_moves(
    scheme: Scheme,
    step: int,
    rows: Array,
    z: Array,
    shares: Array,
    moves: Array,
    work: Work,
    ito: float,
    variances: Array | None,
) -> None:
    """(1) and (2), three factors at a time. `ito` is 1, or 0 to leave the sigma / 2 to the caller."""
    loadings, alive = scheme.loadings, scheme.alive[step]
    dw1, dw2, dw3 = work
    for f in range(0, scheme.ranks[step], 3):
        row1, row2, row3 = rows[step, f], rows[step, f + 1], rows[step, f + 2]
        if min(row1, row2, row3) == z.shape[0] - 1:
            continue
        for p in range(TILE):
            dw1[p], dw2[p], dw3[p] = z[row1, p], z[row2, p], z[row3, p]
        for j in range(alive, scheme.numeraire):
            sigma1, sigma2, sigma3 = loadings[step, j, f], loadings[step, j, f + 1], loadings[step, j, f + 2]
            for p in range(TILE):
                dw1[p] -= _times_variance(sigma1, variances, f, p) * shares[j, p]
                dw2[p] -= _times_variance(sigma2, variances, f + 1, p) * shares[j, p]
                dw3[p] -= _times_variance(sigma3, variances, f + 2, p) * shares[j, p]
        for i in range(alive, moves.shape[0]):
            sigma1, sigma2, sigma3 = loadings[step, i, f], loadings[step, i, f + 1], loadings[step, i, f + 2]
            half_square = ito * (sigma1 * sigma1 + sigma2 * sigma2 + sigma3 * sigma3) / 2
            if variances is None:
                for p in range(TILE):
                    dw1[p] += sigma1 * shares[i, p]
                    dw2[p] += sigma2 * shares[i, p]
                    dw3[p] += sigma3 * shares[i, p]
                    moves[i, p] += sigma1 * dw1[p] + sigma2 * dw2[p] + sigma3 * dw3[p] - half_square
            elif half_square > 0:
                for p in range(TILE):
                    # Each factor's covariance with the log forward.
                    cov1, cov2 = sigma1 * variances[f, p], sigma2 * variances[f + 1, p]
                    cov3 = sigma3 * variances[f + 2, p]
                    dw1[p] += cov1 * shares[i, p]
                    dw2[p] += cov2 * shares[i, p]
                    dw3[p] += cov3 * shares[i, p]
                    moves[i, p] += (
                        sigma1 * (dw1[p] - cov1 / 2) + sigma2 * (dw2[p] - cov2 / 2) + sigma3 * (dw3[p] - cov3 / 2)
                    )


@inline
def _times_variance(sigma: float, variances: Array | None, f: int, p: int) -> float:
    if variances is None:
        return sigma
    return float(sigma * variances[f, p])


@inline
def half_variance(loadings: Array, step: int, i: int) -> float:
    total = 0.0
    for f in range(loadings.shape[2]):
        total += loadings[step, i, f] ** 2
    return total / 2


@tile_loop
def add_scaled_moves(scheme: Scheme, step: int, tile: Tile, scales: Array) -> None:
    """(1) and (2) with s_i sigma_if for sigma_if: the sums take s_j h_j, and s_i comes out of the sum over factors."""
    shares, moves, scaled_shares, unscaled = tile.shares, tile.moves, tile.scaled_shares, tile.unscaled_moves
    for i in range(scheme.alive[step], moves.shape[0]):
        for p in range(TILE):
            scaled_shares[i, p], unscaled[i, p] = shares[i, p] * scales[i, p], 0.0
    add_moves(scheme, step, tile.rows, tile.z, scaled_shares, unscaled, tile.work, 0.0, None)
    for i in range(scheme.alive[step], moves.shape[0]):
        half = half_variance(scheme.loadings, step, i)
        for p in range(TILE):
            moves[i, p] += scales[i, p] * (unscaled[i, p] - scales[i, p] * half)


@tile_loop
def predict(scheme: Scheme, alive: int, state: Array, moves: Array, shares: Array) -> None:
    """(3). The moves go back to zero."""
    for i in range(alive, moves.shape[0]):
        offset = scheme.offsets[i] / scheme.accruals[i]
        for p in range(TILE):
            # The predictor only steers the drift, so a cubic in x / 16, squared four times, will do for exp.
            x = min(max(moves[i, p], -_WIDEST_PREDICTION), _WIDEST_PREDICTION)
            growth = 1 + x * (1 / 16 + x * (1 / (2 * 16**2) + x * (1 / (6 * 16**3))))
            growth *= growth
            growth *= growth
            growth *= growth
            rate = state[i, p] * growth * growth
            shares[i, p], moves[i, p] = (shares[i, p] + rate / (offset + rate)) / 2, 0.0


@tile_loop
def settle(scheme: Scheme, alive: int, state: Array, moves: Array, shares: Array, bonds: Array) -> None:
    """(4), and then h and B at the new forwards. The moves go back to zero."""
    for i in range(alive, moves.shape[0]):
        accrual, offset = scheme.accruals[i], scheme.offsets[i]
        # Two loops, each short enough to be unrolled.
        for p in range(TILE):
            state[i, p], moves[i, p] = min(state[i, p] * exp(moves[i, p]), _HIGHEST_RATE) + _LEAST_RATE, 0.0
        for p in range(TILE):
            interest = accrual * state[i, p]
            discount = 1 / (offset + interest)
            shares[i, p], bonds[i + 1, p] = interest * discount, bonds[i, p] * discount + _LEAST_BOND


@tile_loop
def _observe(
    reads: Reads,
    date: int,
    numeraire: int,
    state: Array,
    bonds: Array,
    out: Array,
    column: int,
    total: Array,
    deflator: Array,
    vol_state: Array,
) -> None:
    """(5), for each portfolio of bonds that is read at this date.

    The last three are spare rows. Inside a tuple they could overlap, and `total` would not stay in registers.
    """
    first, last = reads.vol_state[date, 0], reads.vol_state[date, 1]
    for p in range(TILE):
        deflator[p], vol_state[p] = 1 / bonds[numeraire, p], 0.0
    for k in range(first, last):
        for p in range(TILE):
            vol_state[p] += state[k, p] / (last - first)
    for n in range(reads.by_date[date], reads.by_date[date + 1]):
        row = reads.rows[n]
        for p in range(TILE):
            total[p] = 0.0
        for k in range(reads.lows[n], reads.highs[n]):
            weight = reads.weights[row, k]
            for p in range(TILE):
                total[p] += weight * bonds[k, p]
        target, is_signal = out[row, column:], reads.signals[n]
        for p in range(TILE):
            target[p] = total[p] * (vol_state[p] if is_signal else 1.0) * deflator[p]


@tile_loop
def copy_rows(source: Array, target: Array, first: int) -> None:
    for i in range(first, source.shape[0]):
        for p in range(TILE):
            target[i, p] = source[i, p]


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
    rows, z, work = tile.rows, tile.z, tile.work
    state, shares, moves, bonds = tile.state, tile.shares, tile.moves, tile.bonds
    for number in range(len(names.seeds)):
        fill_normals(bridge, names.seeds[number], names.offsets[number], z, work[0])
        for k in range(len(start)):
            for p in range(TILE):
                state[k, p] = start[k, number]
        for jump in range(len(scheme.jumps)):
            settle(scheme, scheme.alive[scheme.jumps[jump - 1]] if jump else 0, state, moves, shares, bonds)
            date = scheme.dates[jump]
            if date >= 0:
                _observe(reads, date, scheme.numeraire, state, bonds, out.values, number * TILE, *work)
                if len(out.states):
                    copy_rows(state, out.states[date, :, number * TILE :], 0)
            if jump + 1 == len(scheme.jumps):
                break
            first, last = scheme.jumps[jump], scheme.jumps[jump + 1]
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
                        add_moves(scheme, step, rows, z, shares, moves, work, 1.0, tile.variances)
                    else:
                        add_moves(scheme, step, rows, z, shares, moves, work, 1.0, None)
