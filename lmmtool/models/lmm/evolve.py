"""The one simulator. A tile of paths is laid out [forward, path], so every inner loop runs across paths.

Each step costs forwards x factors: running sums over the forwards give every drift at once. Parts that a model does
not use are None, and numba then leaves them out.
"""

import numpy as np

from lmmtool.models.lmm.drivers import abcd_scales, cir_variances, local_vol_scales, sabr_step
from lmmtool.models.lmm.scheme import AbcdDriver, CirDriver, LocalVol, Reads, SabrDriver, Scheme
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.jit import inline, kernel, leaf
from lmmtool.numerics.sobol import TILE, Bridge, fill_normals
from lmmtool.numerics.vector_math import exp

_HIGHEST = 1e12  # far above any rate that carries value; it keeps ratios of bonds finite


@kernel
def tile_rows(rows: int) -> Array:
    """Zeros, [rows, TILE], that start on a cache line."""
    flat = np.zeros(rows * TILE + 8)
    start = (64 - flat.ctypes.data % 64) % 64 // 8
    return flat[start : start + rows * TILE].reshape(rows, TILE)


@leaf
def add_moves(
    scheme: Scheme,
    step: int,
    rows: Array,
    z: Array,
    shares: Array,
    moves: Array,
    work: Array,
    ito: float,
    levels: Array | None,
) -> None:
    """Add one step's diffusion and drift to the log moves, three factors at a time."""
    loadings, alive = scheme.loadings, scheme.alive[step]
    e0, e1, e2 = work[0], work[1], work[2]
    for f in range(0, scheme.ranks[step], 3):
        r0, r1, r2 = rows[step, f], rows[step, f + 1], rows[step, f + 2]
        if min(r0, r1, r2) == z.shape[0] - 1:
            continue
        for p in range(TILE):
            e0[p], e1[p], e2[p] = z[r0, p], z[r1, p], z[r2, p]
        for i in range(alive, scheme.numeraire):
            a0, a1, a2 = loadings[step, i, f], loadings[step, i, f + 1], loadings[step, i, f + 2]
            for p in range(TILE):
                w = shares[i, p]
                if levels is None:
                    e0[p], e1[p], e2[p] = e0[p] - a0 * w, e1[p] - a1 * w, e2[p] - a2 * w
                else:
                    e0[p] -= a0 * w * levels[f, p]
                    e1[p] -= a1 * w * levels[f + 1, p]
                    e2[p] -= a2 * w * levels[f + 2, p]
        for i in range(alive, moves.shape[0]):
            a0, a1, a2 = loadings[step, i, f], loadings[step, i, f + 1], loadings[step, i, f + 2]
            half = ito * (a0 * a0 + a1 * a1 + a2 * a2) / 2
            if levels is None:
                for p in range(TILE):
                    w = shares[i, p]
                    s0, s1, s2 = e0[p] + a0 * w, e1[p] + a1 * w, e2[p] + a2 * w
                    e0[p], e1[p], e2[p] = s0, s1, s2
                    moves[i, p] += a0 * s0 + a1 * s1 + a2 * s2 - half
            elif half > 0:
                for p in range(TILE):
                    w, v0, v1, v2 = shares[i, p], a0 * levels[f, p], a1 * levels[f + 1, p], a2 * levels[f + 2, p]
                    s0, s1, s2 = e0[p] + v0 * w, e1[p] + v1 * w, e2[p] + v2 * w
                    e0[p], e1[p], e2[p] = s0, s1, s2
                    moves[i, p] += a0 * (s0 - v0 / 2) + a1 * (s1 - v1 / 2) + a2 * (s2 - v2 / 2)


@inline
def half_variance(scheme: Scheme, step: int, i: int) -> float:
    total = 0.0
    for f in range(scheme.ranks[step]):
        total += scheme.loadings[step, i, f] ** 2
    return total / 2


@leaf
def add_scaled_moves(
    scheme: Scheme,
    step: int,
    rows: Array,
    z: Array,
    shares: Array,
    moves: Array,
    work: Array,
    scales: Array,
    scaled: Array,
    raw: Array,
) -> None:
    """The same, where each forward's loadings are multiplied by its scale."""
    for i in range(scheme.alive[step], moves.shape[0]):
        for p in range(TILE):
            scaled[i, p], raw[i, p] = shares[i, p] * scales[i, p], 0.0
    add_moves(scheme, step, rows, z, scaled, raw, work, 0.0, None)
    for i in range(scheme.alive[step], moves.shape[0]):
        half = half_variance(scheme, step, i)
        for p in range(TILE):
            moves[i, p] += scales[i, p] * (raw[i, p] - scales[i, p] * half)


@leaf
def predict(scheme: Scheme, alive: int, state: Array, moves: Array, shares: Array) -> None:
    """Average each forward's share of the drift with that of its predicted value."""
    for i in range(alive, moves.shape[0]):
        accrual, offset = scheme.accruals[i], scheme.offsets[i]
        for p in range(TILE):
            # The predictor only steers the drift, so a cubic, squared four times, will do for exp.
            x = min(max(moves[i, p], -16.0), 16.0) * (1 / 16)
            growth = 1 + x * (1 + x * (1 / 2 + x * (1 / 6)))
            growth *= growth
            growth *= growth
            growth *= growth
            interest = accrual * state[i, p] * growth * growth
            shares[i, p], moves[i, p] = (shares[i, p] + interest / (offset + interest)) / 2, 0.0


@leaf
def settle(scheme: Scheme, alive: int, state: Array, moves: Array, shares: Array, bonds: Array, work: Array) -> None:
    """Apply the moves. `bonds[k]` becomes the product of 1 / (1 + accrual x F) over the periods before k."""
    running = work[0]
    for p in range(TILE):
        running[p] = bonds[alive, p]
    for i in range(alive, moves.shape[0]):
        accrual, offset = scheme.accruals[i], scheme.offsets[i]
        for p in range(TILE):
            rate = min(state[i, p] * exp(moves[i, p]), _HIGHEST) + 1e-100
            discount = 1 / (offset + accrual * rate)
            bond = running[p] * discount + 1e-250
            state[i, p], moves[i, p], shares[i, p] = rate, 0.0, accrual * rate * discount
            running[p], bonds[i + 1, p] = bond, bond


@leaf
def observe(reads: Reads, date: int, numeraire: int, bonds: Array, out: Array, column: int, work: Array) -> None:
    """`work[3]` holds the vol state."""
    total, inverse = work[0], work[1]
    for p in range(TILE):
        inverse[p] = 1 / bonds[numeraire, p]
    for n in range(reads.by_date[date], reads.by_date[date + 1]):
        row = reads.rows[n]
        for p in range(TILE):
            total[p] = 0.0
        for k in range(reads.lows[n], reads.highs[n]):
            weight = reads.weights[row, k]
            for p in range(TILE):
                total[p] += weight * bonds[k, p]
        if reads.signals[n]:
            for p in range(TILE):
                total[p] *= work[3, p]
        target = out[row, column : column + TILE]
        for p in range(TILE):
            target[p] = total[p] * inverse[p]


@leaf
def _vol_state(state: Array, first: int, count: int, work: Array) -> None:
    for p in range(TILE):
        work[3, p] = 0.0
    for k in range(first, first + count):
        for p in range(TILE):
            work[3, p] += state[k, p] / count


@kernel
def evolve(
    scheme: Scheme,
    bridge: Bridge,
    reads: Reads,
    seeds: Array,
    offsets: Array,
    start: Array,
    out: Array,
    kept: Array,
    scales: Array | None,
    local_vol: LocalVol | None,
    abcd: AbcdDriver | None,
    cir: CirDriver | None,
    levels: Array | None,
    sabr: SabrDriver | None,
) -> None:
    """Fill `out[row, path]`, and `kept[date, variable, path]` unless that is empty. `start` is [variable, tile]."""
    n, rows, loadings = len(scheme.start), bridge.rows, scheme.loadings
    z, work, bonds = tile_rows(len(bridge.links) + 1), tile_rows(4), tile_rows(n + 1)
    state, moves, shares, scaled, raw = tile_rows(len(start)), tile_rows(n), tile_rows(n), tile_rows(n), tile_rows(n)
    for p in range(TILE):
        bonds[0, p] = 1.0
    for tile in range(len(seeds)):
        fill_normals(bridge, seeds[tile], offsets[tile], z)
        for k in range(len(start)):
            for p in range(TILE):
                state[k, p] = start[k, tile]
        alive = 0
        for jump in range(len(scheme.jumps)):
            settle(scheme, alive, state, moves, shares, bonds, work)
            date = scheme.dates[jump]
            if date >= 0:
                if abcd is not None:
                    _vol_state(state, n + 3, 1, work)
                elif len(start) > n:
                    _vol_state(state, n, max(min(len(start) - n, n - date - 1), 1), work)
                observe(reads, date, scheme.numeraire, bonds, out, tile * TILE, work)
                if len(kept):
                    for k in range(len(start)):
                        for p in range(TILE):
                            kept[date, k, tile * TILE + p] = state[k, p]
            if jump + 1 == len(scheme.jumps):
                break
            first, last = scheme.jumps[jump], scheme.jumps[jump + 1]
            alive = scheme.alive[first]
            for step in range(first, last):
                if cir is not None:
                    cir_variances(cir, step, alive, scheme.numeraire, loadings, rows, z, state, shares, levels, work)  # type: ignore[arg-type]
                if scales is not None:
                    own = scales[step - first]
                    if local_vol is not None:
                        local_vol_scales(local_vol, step, alive, state, own)
                    if abcd is not None:
                        abcd_scales(abcd, step, scheme.alive[step], rows, z, state, own, work)
                    if sabr is not None:
                        sabr_step(
                            sabr,
                            step,
                            alive,
                            scheme.numeraire,
                            scheme.start,
                            loadings,
                            rows,
                            z,
                            state,
                            shares,
                            own,
                            work,
                        )
            for sweep in range(1 + scheme.corrector):
                if sweep:
                    predict(scheme, alive, state, moves, shares)
                for step in range(first, last):
                    if scales is None:
                        add_moves(scheme, step, rows, z, shares, moves, work, 1.0, levels)
                    else:
                        add_scaled_moves(scheme, step, rows, z, shares, moves, work, scales[step - first], scaled, raw)
