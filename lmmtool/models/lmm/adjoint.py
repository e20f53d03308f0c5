"""The simulator run backward: the derivatives of a weighted sum V of observations, on all paths of a block.

`x_bar` is dV/dx. The equations are the transposes of evolve.py's (1) to (5). A tile is run forward, keeping each step's
state and each jump's corrected h; then, from the last jump to the first:

    (5*) for each observation sum_k w_k B_k / B_m of weight c:  w_bar_k += c B_k / B_m,  ln B_bar_k += w_k c B_k / B_m
         log_bar_i -= h_i (sum over k > i, less, if i < m, the sum over all k) ln B_bar_k
    (4*) move_bar_i = log_bar_i, which also passes to the start of the step
    (2*) dW_bar_if = sigma_if move_bar_i,      sigma_bar_if += move_bar_i (dW_if - sigma_if)
    (1*) reach_jf = (sum over i >= j, less, if j < m, the sum over all i) dW_bar_if
         sigma_bar_jf += h_j reach_jf,         h_bar_j = sum over f of sigma_jf reach_jf
    (3*) half of h_bar goes to the h at the start of the step. The other half goes to the predicted h, and so to the
         log forward and the predictor's move, for which (2*) and (1*) run again

where log_bar_i is the adjoint of ln(F_i + d), and dh / d ln(F + d) = h (1 - h). The predictor's cubic is differentiated
as the exponential that it stands for, and the bounds on rates as if they were never reached.

Under a smile, (2*) and (1*) also give the adjoints of its scales s, or of its factors' Z and v. Its driver takes those
back to the forwards, to its own variables and to its parameters.
"""

from lmmtool.models.lmm.drivers import Driver, advance, pull_back_driver
from lmmtool.models.lmm.evolve import add_moves, add_scaled_moves, copy_rows, half_variance, predict, settle
from lmmtool.models.lmm.mixing import pull_mixed_moves
from lmmtool.models.lmm.scheme import Gradient, Reads, Scheme, Tape, Tile, Work
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.compiler.jit import lean_kernel, tile_loop, unsigned
from lmmtool.numerics.compiler.lanes import LANES, load, store, sum_of
from lmmtool.numerics.sobol import TILE, Bridge, Tiles, fill_normals


@tile_loop
def _pull_moves(
    scheme: Scheme,
    step: int,
    rows: Array,
    z: Array,
    shares: Array,
    move_bar: Array,
    share_bar: Array,
    loading_bar: Array,
) -> None:
    """(2*) without its Ito term, and (1*). It adds to `share_bar` and to `loading_bar`."""
    loadings, alive = scheme.loadings, unsigned(scheme.alive[step])
    numeraire = max(unsigned(scheme.numeraire), alive)
    for f in range(scheme.ranks[step]):
        row, n = rows[step, f], unsigned(scheme.reach[step, f // 3])
        if row == z.shape[0] - 1:
            continue
        for p in range(0, TILE, LANES):
            dw = load(z, row, p)
            whole_sum = reach = 0.0 * dw
            for i in range(alive, n):
                whole_sum += loadings[step, i, f] * load(move_bar, i, p)
            for i in range(alive, min(numeraire, n)):
                dw -= loadings[step, i, f] * load(shares, i, p)
            for i in range(alive, n):
                if i == numeraire:
                    reach += whole_sum
                sigma, share, own_bar = loadings[step, i, f], load(shares, i, p), load(move_bar, i, p)
                dw += sigma * share
                loading_bar[step, i, f] += sum_of(own_bar * dw + share * reach)
                store(share_bar, i, p, load(share_bar, i, p) + sigma * reach)
                reach -= sigma * own_bar


@tile_loop
def _pull_ito(scheme: Scheme, step: int, move_bar: Array, scales: Array | None, loading_bar: Array) -> None:
    """The last term of (2*)."""
    for i in range(scheme.alive[step], move_bar.shape[0]):
        total = 0.0
        for p in range(0, TILE, LANES):
            own_bar = load(move_bar, i, p)
            total += sum_of(own_bar if scales is None else own_bar * load(scales, i, p) * load(scales, i, p))
        for f in range(scheme.ranks[step]):
            loading_bar[step, i, f] -= scheme.loadings[step, i, f] * total


@tile_loop
def _pull_scaled_moves(
    scheme: Scheme, step: int, within: int, tile: Tile, shares: Array, tape: Tape, out: Gradient
) -> None:
    """The transpose of `add_scaled_moves`, for a step so far `within` its jump."""
    if len(scheme.mixing):
        pull_mixed_moves(scheme, step, within, tile, shares, tape, out)
        return
    loading_bar = out.loadings
    scales, scaled_shares, unscaled = tile.scales[within], tile.scaled_shares, tile.unscaled_moves
    move_bar, scale_bar, unscaled_bar = tape.move_bar, tape.scale_bar[within], tape.unscaled_bar
    share_bar, scaled_bar = tape.share_bar, tape.scaled_share_bar
    for i in range(scheme.alive[step], move_bar.shape[0]):
        for p in range(TILE):
            scaled_shares[i, p], unscaled[i, p] = shares[i, p] * scales[i, p], 0.0
            unscaled_bar[i, p], scaled_bar[i, p] = move_bar[i, p] * scales[i, p], 0.0
    add_moves(scheme, step, tile.rows, tile.z, scaled_shares, unscaled, False, None)
    _pull_ito(scheme, step, move_bar, scales, loading_bar)
    _pull_moves(scheme, step, tile.rows, tile.z, scaled_shares, unscaled_bar, scaled_bar, loading_bar)
    for i in range(scheme.alive[step], move_bar.shape[0]):
        variance = 2 * half_variance(scheme, step, i)
        for p in range(TILE):
            scale_bar[i, p] += move_bar[i, p] * (unscaled[i, p] - scales[i, p] * variance)
            scale_bar[i, p] += scaled_bar[i, p] * shares[i, p]
            share_bar[i, p] += scaled_bar[i, p] * scales[i, p]


@tile_loop
def _pull_varied_moves(scheme: Scheme, step: int, tile: Tile, shares: Array, tape: Tape, loading_bar: Array) -> None:
    """(2*) and (1*) where each factor has a variance. Such factors load on few forwards; the others are passed over."""
    loadings, alive, move_bar, share_bar = scheme.loadings, scheme.alive[step], tape.move_bar, tape.share_bar
    drift, later_sum, whole_sum = tile.work
    for f in range(scheme.ranks[step]):
        z, v, variance_bar = tile.z[tile.rows[step, f]], tile.variances[f], tape.variance_bar[f]
        for p in range(TILE):
            drift[p] = whole_sum[p] = 0.0
        for i in range(alive, len(shares)):
            sigma = loadings[step, i, f]
            before_numeraire = sigma if i < scheme.numeraire else 0.0
            for p in range(TILE if sigma else 0):
                drift[p] -= before_numeraire * shares[i, p]
                whole_sum[p] += sigma * move_bar[i, p]
        for p in range(TILE):
            later_sum[p] = whole_sum[p]
            tape.normal_bar[f, p] += whole_sum[p]
        for i in range(alive, len(shares)):
            sigma, before_numeraire, sigma_bar = loadings[step, i, f], 1.0 if i < scheme.numeraire else 0.0, 0.0
            if sigma == 0:
                continue
            for p in range(TILE):
                reach = v[p] * (later_sum[p] - before_numeraire * whole_sum[p])
                drift[p] += sigma * shares[i, p]
                later_sum[p] -= sigma * move_bar[i, p]
                sigma_bar += move_bar[i, p] * (z[p] + v[p] * (drift[p] - sigma)) + shares[i, p] * reach
                share_bar[i, p] += sigma * reach
                variance_bar[p] += sigma * move_bar[i, p] * (drift[p] - sigma / 2)
            loading_bar[step, i, f] += sigma_bar


@tile_loop
def _keep_normals(step: int, tile: Tile, tape: Tape) -> None:
    for f in range(len(tape.normals)):
        for p in range(TILE):
            tape.normals[f, p] = tile.z[tile.rows[step, f], p]
            tape.normal_bar[f, p] = tape.variance_bar[f, p] = 0.0


@tile_loop
def _pull_reads(
    reads: Reads,
    date: int,
    numeraire: int,
    bonds: Array,
    value_bar: Array,
    column: int,
    log_bond_bar: Array,
    weight_bar: Array,
    work: Work,
) -> None:
    """The first line of (5*)."""
    deflated_bar, deflator, _ = work
    for k in range(bonds.shape[0]):
        for p in range(0, TILE, LANES):
            store(log_bond_bar, k, p, 0.0)
    for p in range(TILE):
        deflator[p] = 1 / bonds[numeraire, p]
    for n in range(reads.by_date[date], reads.by_date[date + 1]):
        row, size = reads.rows[n], 0.0
        source = value_bar[row, column:]
        for p in range(TILE):
            deflated_bar[p] = source[p] * deflator[p]
            size += abs(source[p])
        for k in range(reads.lows[n], reads.highs[n] if size else 0):
            weight, total = reads.weights[row, k], 0.0
            for p in range(TILE):
                value = deflated_bar[p] * bonds[k, p]
                total += value
                log_bond_bar[k, p] += weight * value
            weight_bar[row, k] += total


@tile_loop
def _pull_bonds(numeraire: int, shares: Array, log_bond_bar: Array, log_bar: Array) -> None:
    """The second line of (5*)."""
    for p in range(0, TILE, LANES):
        whole_sum = load(log_bond_bar, 0, p)
        for k in range(1, log_bond_bar.shape[0] if numeraire else 0):
            whole_sum += load(log_bond_bar, k, p)
        later_sum = 0.0 * whole_sum
        for i in range(shares.shape[0] - 1, -1, -1):
            later_sum += load(log_bond_bar, i + 1, p)
            if i + 1 == numeraire:
                later_sum -= whole_sum
            store(log_bar, i, p, load(log_bar, i, p) - load(shares, i, p) * later_sum)


@tile_loop
def _pull_shares(alive: int, shares: Array, used: Array, portion: float, tape: Tape) -> None:
    """(3*). Of the h that a pass `used`, this `portion` was predicted: a half in the corrector, and otherwise none."""
    log_bar, move_bar, share_bar = tape.log_bar, tape.move_bar, tape.share_bar
    for i in range(alive, shares.shape[0]):
        for p in range(0, TILE, LANES):
            at_start, own_bar = load(shares, i, p), load(share_bar, i, p)
            predicted = 2.0 * load(used, i, p) - at_start
            moved = portion * own_bar * predicted * (1.0 - predicted)
            store(log_bar, i, p, load(log_bar, i, p) + moved + (1 - portion) * own_bar * at_start * (1.0 - at_start))
            store(move_bar, i, p, moved)
            store(share_bar, i, p, 0.0)


@lean_kernel
def pull_back(
    scheme: Scheme,
    bridge: Bridge,
    reads: Reads,
    names: Tiles,
    start: Array,
    value_bar: Array,
    out: Gradient,
    tile: Tile,
    tape: Tape,
    scaler: Driver | None,
    variance_driver: Driver | None,
) -> None:
    """Add to `out`. `value_bar[row, path]` is the weight of each observation, and `start` each variable today."""
    rows, z, work = tile.rows, tile.z, tile.work
    state, shares, moves, bonds = tile.state, tile.shares, tile.moves, tile.bonds
    jumps, log_bar, move_bar = len(scheme.jumps) - 1, tape.log_bar, tape.move_bar
    for number in range(len(names.seeds)):
        fill_normals(bridge, names.seeds[number], names.offsets[number], z)
        for k in range(len(state)):
            for p in range(TILE):
                state[k, p], log_bar[k, p], tape.stakes[k, p] = start[k], 0.0, 0.0

        for jump in range(jumps + 1):
            settle(scheme, scheme.alive[scheme.jumps[jump - 1]] if jump else 0, state, moves, shares, bonds)
            if jump == jumps:
                break
            first, last = scheme.jumps[jump], scheme.jumps[jump + 1]
            alive = scheme.alive[first]
            for step in range(first, last):
                copy_rows(state, tape.states[step], alive if step == first else len(shares), 0)
                if scaler is not None:
                    advance(scaler, scheme, step, tile, tile.scales[step - first])
                if variance_driver is not None:
                    advance(variance_driver, scheme, step, tile, tile.variances)
            for correcting in range(1 + scheme.corrector):
                if correcting:
                    predict(scheme, alive, state, moves, shares)
                    copy_rows(shares, tape.mean_shares[jump], alive, 0)
                for step in range(first, last):
                    if scaler is not None:
                        add_scaled_moves(scheme, step, tile, tile.scales[step - first])
                    elif variance_driver is not None:
                        add_moves(scheme, step, rows, z, shares, moves, True, tile.variances)
                    else:
                        add_moves(scheme, step, rows, z, shares, moves, True, None)

        if variance_driver is not None:  # which has written over the normals. Its jumps are single steps
            fill_normals(bridge, names.seeds[number], names.offsets[number], z)
        for jump in range(jumps - 1, -2, -1):
            date, column = scheme.dates[jump + 1], number * TILE
            if date >= 0:
                _pull_reads(
                    reads, date, scheme.numeraire, bonds, value_bar, column, tape.log_bond_bar, out.weights, work
                )
                _pull_bonds(scheme.numeraire, shares, tape.log_bond_bar, log_bar)
            if jump < 0:
                break
            first, last = scheme.jumps[jump], scheme.jumps[jump + 1]
            alive = scheme.alive[first]
            copy_rows(tape.states[first], state, alive, 0)
            settle(scheme, alive, state, moves, shares, bonds)
            for step in range(first, last):
                if scaler is not None:
                    advance(scaler, scheme, step, tile, tile.scales[step - first])
                if variance_driver is not None:
                    _keep_normals(step, tile, tape)
                    advance(variance_driver, scheme, step, tile, tile.variances)
            copy_rows(log_bar[: len(shares)], move_bar, alive, 0)
            for correcting in range(1 if scheme.corrector else 0, -1, -1):
                used = tape.mean_shares[jump] if correcting else shares
                for step in range(first, last):
                    if scaler is not None:
                        _pull_scaled_moves(scheme, step, step - first, tile, used, tape, out)
                    elif variance_driver is not None:
                        _pull_varied_moves(scheme, step, tile, used, tape, out.loadings)
                    else:
                        _pull_ito(scheme, step, move_bar, None, out.loadings)
                        _pull_moves(scheme, step, rows, z, used, move_bar, tape.share_bar, out.loadings)
                _pull_shares(alive, shares, used, correcting / 2, tape)
            for step in range(last - 1, first - 1, -1):
                if scaler is not None:
                    pull_back_driver(scaler, scheme, step, step - first, tile, tape, out)
                if variance_driver is not None:
                    pull_back_driver(variance_driver, scheme, step, 0, tile, tape, out)

        for k in range(len(state)):
            total = 0.0
            for p in range(TILE):
                total += log_bar[k, p]
            out.start[k] += total / start[k] if k < len(shares) else total
