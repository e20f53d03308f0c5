"""A step in which each forward's loadings are a mix of later forwards', path by path, and its transpose.

Joshi and Rebonato's section 6 multiplies the loadings by a fixed triangular matrix M, after the smile has scaled them:

    sigma_if = sum over j >= i of M_ij s_j L_jf

With those, (1) and (2) of evolve.py are as they were. A step then costs forwards squared times factors. A forward that
is accruing is not mixed here, since its loadings have been.
"""

from lmmtool.models.lmm.scheme import Gradient, Scheme, Tape, Tile
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.compiler.jit import tile_loop
from lmmtool.numerics.sobol import TILE


@tile_loop
def _mix(scheme: Scheme, step: int, f: int, tile: Tile, scales: Array, shares: Array) -> None:
    """Set `unscaled_moves` to one factor's sigma, and the first of `work` to (1) before the first forward."""
    sigma, dw, z = tile.unscaled_moves, tile.work[0], tile.z[tile.rows[step, f]]
    for p in range(TILE):
        dw[p] = z[p]
    for i in range(scheme.alive[step], len(sigma)):
        is_mixed = i >= scheme.ahead[step]
        for p in range(TILE):
            sigma[i, p] = 0.0
        for j in range(i, len(sigma) if is_mixed else i + 1):
            loading = scheme.loadings[step, j, f] * (scheme.mixing[i, j] if is_mixed else 1.0)
            for p in range(TILE if loading else 0):
                sigma[i, p] += loading * scales[j, p]
        for p in range(TILE if i < scheme.numeraire else 0):
            dw[p] -= sigma[i, p] * shares[i, p]


@tile_loop
def add_mixed_moves(scheme: Scheme, step: int, tile: Tile, scales: Array) -> None:
    sigma, dw, shares, moves = tile.unscaled_moves, tile.work[0], tile.shares, tile.moves
    for f in range(scheme.ranks[step]):
        _mix(scheme, step, f, tile, scales, shares)
        for i in range(scheme.alive[step], len(sigma)):
            for p in range(TILE):
                dw[p] += sigma[i, p] * shares[i, p]
                moves[i, p] += sigma[i, p] * (dw[p] - sigma[i, p] / 2)


@tile_loop
def pull_mixed_moves(
    scheme: Scheme, step: int, within: int, tile: Tile, shares: Array, tape: Tape, out: Gradient
) -> None:
    """(2*) and (1*) of adjoint.py, and then from each sigma to M, L and s."""
    sigma, scales, (dw, reach, sigma_bar) = tile.unscaled_moves, tile.scales[within], tile.work
    move_bar, scale_bar, alive, n = tape.move_bar, tape.scale_bar[within], scheme.alive[step], len(shares)
    whole_sum = tape.unscaled_bar[0]
    for f in range(scheme.ranks[step]):
        _mix(scheme, step, f, tile, scales, shares)
        for p in range(TILE):
            whole_sum[p] = 0.0
        for i in range(alive, n):
            for p in range(TILE):
                whole_sum[p] += sigma[i, p] * move_bar[i, p]
        for p in range(TILE):
            reach[p] = whole_sum[p]
        for i in range(alive, n):
            before_numeraire, is_mixed = 1.0 if i < scheme.numeraire else 0.0, i >= scheme.ahead[step]
            for p in range(TILE):
                dw[p] += sigma[i, p] * shares[i, p]
                own_reach = reach[p] - before_numeraire * whole_sum[p]
                sigma_bar[p] = move_bar[i, p] * (dw[p] - sigma[i, p]) + shares[i, p] * own_reach
                tape.share_bar[i, p] += sigma[i, p] * own_reach
                reach[p] -= sigma[i, p] * move_bar[i, p]
            for j in range(i, n if is_mixed else i + 1):
                weight, loading, total = scheme.mixing[i, j] if is_mixed else 1.0, scheme.loadings[step, j, f], 0.0
                for p in range(TILE):
                    total += sigma_bar[p] * scales[j, p]
                    scale_bar[j, p] += sigma_bar[p] * weight * loading
                out.loadings[step, j, f] += weight * total
                out.mixing[i, j] += loading * total * is_mixed
