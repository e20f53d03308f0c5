"""The simulator run backward: derivatives of weighted observations to the start, the loadings, the local vol and
the observations' own weights. Every jump is one step here."""

import numpy as np

from lmmtool.models.lmm.drivers import local_vol_scales
from lmmtool.models.lmm.evolve import add_moves, add_scaled_moves, half_variance, predict, settle
from lmmtool.models.lmm.scheme import LocalVol, Reads, Scheme
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.jit import kernel, leaf
from lmmtool.numerics.sobol import TILE, Bridge, fill_normals
from lmmtool.numerics.vector_math import log


@leaf
def _pull_moves(
    scheme: Scheme,
    step: int,
    rows: Array,
    z: Array,
    shares: Array,
    bar: Array,
    share_bar: Array,
    loading_bar: Array,
    work: Array,
) -> None:
    """The transpose of `add_moves` without its Ito term, added to `share_bar` and `loading_bar`."""
    loadings, alive, n = scheme.loadings, scheme.alive[step], bar.shape[0]
    e, later, every = work[0], work[1], work[2]
    for f in range(scheme.ranks[step]):
        row = rows[step, f]
        if row == z.shape[0] - 1:
            continue
        for p in range(TILE):
            e[p], every[p] = z[row, p], 0.0
        for i in range(alive, n):
            a = loadings[step, i, f]
            before = a if i < scheme.numeraire else 0.0
            for p in range(TILE):
                e[p] -= before * shares[i, p]
                every[p] += a * bar[i, p]
        for p in range(TILE):
            later[p] = every[p]
        for i in range(alive, n):
            a, before, total = loadings[step, i, f], 1.0 if i < scheme.numeraire else 0.0, 0.0
            for p in range(TILE):
                w, own = shares[i, p], bar[i, p]
                reach, running = later[p] - before * every[p], e[p] + a * w
                total += own * running + w * reach
                e[p], later[p] = running, later[p] - a * own
                share_bar[i, p] += a * reach
            loading_bar[step, i, f] += total


@leaf
def _pull_step(
    scheme: Scheme,
    step: int,
    rows: Array,
    z: Array,
    shares: Array,
    bar: Array,
    share_bar: Array,
    loading_bar: Array,
    work: Array,
    scales: Array | None,
    scratch: Array,
) -> None:
    """Set `share_bar` from the moves' adjoint. With scales, their adjoint is added to `scratch[0]`."""
    alive, n = scheme.alive[step], bar.shape[0]
    scale_bar, scaled, raw, raw_bar = scratch[0], scratch[1], scratch[2], scratch[3]
    for i in range(alive, n):
        total = 0.0
        for p in range(TILE):
            share_bar[i, p] = 0.0
            total += bar[i, p] if scales is None else bar[i, p] * scales[i, p] ** 2
        for f in range(scheme.ranks[step]):
            loading_bar[step, i, f] -= scheme.loadings[step, i, f] * total
    if scales is None:
        _pull_moves(scheme, step, rows, z, shares, bar, share_bar, loading_bar, work)
    else:
        for i in range(alive, n):
            for p in range(TILE):
                scaled[i, p], raw[i, p], raw_bar[i, p] = shares[i, p] * scales[i, p], 0.0, bar[i, p] * scales[i, p]
        add_moves(scheme, step, rows, z, scaled, raw, work, 0.0, None)
        _pull_moves(scheme, step, rows, z, scaled, raw_bar, share_bar, loading_bar, work)
        for i in range(alive, n):
            half = half_variance(scheme, step, i)
            for p in range(TILE):
                scale_bar[i, p] += bar[i, p] * (raw[i, p] - 2 * scales[i, p] * half) + share_bar[i, p] * shares[i, p]
                share_bar[i, p] *= scales[i, p]


@leaf
def _pull_reads(
    reads: Reads,
    date: int,
    numeraire: int,
    bonds: Array,
    shares: Array,
    seeds: Array,
    column: int,
    log_bar: Array,
    weight_bar: Array,
    bond_bar: Array,
    work: Array,
) -> None:
    own, inverse, later = work[0], work[1], work[2]
    for k in range(bonds.shape[0]):
        for p in range(TILE):
            bond_bar[k, p] = 0.0
    for p in range(TILE):
        inverse[p], later[p] = 1 / bonds[numeraire, p], 0.0
    for n in range(reads.by_date[date], reads.by_date[date + 1]):
        row, size = reads.rows[n], 0.0
        source = seeds[row, column : column + TILE]
        for p in range(TILE):
            own[p] = source[p] * inverse[p]
            size += abs(source[p])
        for k in range(reads.lows[n], reads.highs[n] if size else 0):
            weight, total = reads.weights[row, k], 0.0
            for p in range(TILE):
                value = own[p] * bonds[k, p]
                total += value
                bond_bar[k, p] += weight * value
            weight_bar[row, k] += total
    for p in range(TILE):
        own[p] = 0.0
    for k in range(bonds.shape[0] if numeraire else 0):
        for p in range(TILE):
            own[p] += bond_bar[k, p]
    for i in range(log_bar.shape[0] - 1, -1, -1):
        before = 1.0 if i < numeraire else 0.0
        for p in range(TILE):
            later[p] += bond_bar[i + 1, p]
            log_bar[i, p] -= shares[i, p] * (later[p] - before * own[p])


@leaf
def _pull_table(
    table: LocalVol, step: int, alive: int, state: Array, scale_bar: Array, log_bar: Array, table_bar: Array
) -> None:
    values, last = table.values, table.values.shape[2] - 1.000001
    for i in range(alive, values.shape[1]):
        low, density = table.lows[step, i], table.densities[step, i]
        for p in range(TILE):
            free = (log(state[i, p]) - low) * density
            position = min(max(free, 0.0), last)
            node, bar = int(position), scale_bar[i, p]
            table_bar[step, i, node] += bar * (1 - position + node)
            table_bar[step, i, node + 1] += bar * (position - node)
            log_bar[i, p] += bar * density * (values[step, i, node + 1] - values[step, i, node]) * (position == free)
            scale_bar[i, p] = 0.0


@leaf
def _copy(source: Array, target: Array, first: int) -> None:
    for i in range(first, source.shape[0]):
        for p in range(TILE):
            target[i, p] = source[i, p]


@kernel
def pull_back(
    scheme: Scheme,
    bridge: Bridge,
    reads: Reads,
    seeds: Array,
    offsets: Array,
    bars: Array,
    start_bar: Array,
    loading_bar: Array,
    weight_bar: Array,
    table_bar: Array,
    local_vol: LocalVol | None,
    scales: Array | None,
) -> None:
    n, steps, rows = len(scheme.start), len(scheme.jumps) - 1, bridge.rows
    z, work, bonds = np.zeros((len(bridge.links) + 1, TILE)), np.zeros((4, TILE)), np.ones((n + 1, TILE))
    state, moves, shares = np.empty((n, TILE)), np.zeros((n, TILE)), np.empty((n, TILE))
    states, averages = np.empty((steps, n, TILE)), np.empty((steps, n, TILE))
    scratch, bond_bar = np.zeros((4, n, TILE)), np.empty((n + 1, TILE))
    log_bar, share_bar, first_bar, direct = (
        np.empty((n, TILE)),
        np.empty((n, TILE)),
        np.empty((n, TILE)),
        np.empty((n, TILE)),
    )
    for tile in range(len(seeds)):
        fill_normals(bridge, seeds[tile], offsets[tile], z)
        for i in range(n):
            for p in range(TILE):
                state[i, p], log_bar[i, p] = scheme.start[i], 0.0
        settle(scheme, 0, state, moves, shares, bonds, work)
        for step in range(steps):
            alive = scheme.alive[step]
            _copy(state, states[step], alive)
            if local_vol is not None:
                local_vol_scales(local_vol, step, alive, state, scales)  # type: ignore[arg-type]
            for sweep in range(1 + scheme.corrector):
                if sweep:
                    predict(scheme, alive, state, moves, shares)
                    _copy(shares, averages[step], alive)
                if scales is None:
                    add_moves(scheme, step, rows, z, shares, moves, work, 1.0, None)
                else:
                    add_scaled_moves(scheme, step, rows, z, shares, moves, work, scales, scratch[1], scratch[2])
            settle(scheme, alive, state, moves, shares, bonds, work)
        for step in range(steps - 1, -2, -1):
            date = scheme.dates[step + 1]
            if date >= 0:
                _pull_reads(
                    reads, date, scheme.numeraire, bonds, shares, bars, tile * TILE, log_bar, weight_bar, bond_bar, work
                )
            if step < 0:
                break
            alive = scheme.alive[step]
            _copy(states[step], state, alive)
            settle(scheme, alive, state, moves, shares, bonds, work)
            if local_vol is not None:
                local_vol_scales(local_vol, step, alive, state, scales)  # type: ignore[arg-type]
            for i in range(alive, n):
                for p in range(TILE):
                    first_bar[i, p], direct[i, p] = log_bar[i, p], 0.0
            if scheme.corrector:
                _pull_step(
                    scheme, step, rows, z, averages[step], log_bar, share_bar, loading_bar, work, scales, scratch
                )
                for i in range(alive, n):
                    for p in range(TILE):
                        predicted, half = 2 * averages[step, i, p] - shares[i, p], share_bar[i, p] / 2
                        first_bar[i, p], direct[i, p] = half * predicted * (1 - predicted), half
                        log_bar[i, p] += first_bar[i, p]
            _pull_step(scheme, step, rows, z, shares, first_bar, share_bar, loading_bar, work, scales, scratch)
            for i in range(alive, n):
                for p in range(TILE):
                    log_bar[i, p] += (direct[i, p] + share_bar[i, p]) * shares[i, p] * (1 - shares[i, p])
            if local_vol is not None:
                _pull_table(local_vol, step, alive, state, scratch[0], log_bar, table_bar)
        for i in range(n):
            for p in range(TILE):
                start_bar[i] += log_bar[i, p] / scheme.start[i]
