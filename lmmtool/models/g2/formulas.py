"""European options in G2++.

At expiry t, in its forward measure, each bond is P(0, T) / P(0, t) exp(l . z - |l|^2 / 2), where z is a pair of
independent normals and l = -B(T - t) times the root of the state's covariance. z is turned so that its first axis is
the one along which the swap's value rises. Given the second, Jamshidian's decomposition integrates over the first;
what is left hardly varies, and a few Gauss-Hermite points integrate it.
"""

import numpy as np

from lmmtool.market.grid import Grid, Options
from lmmtool.models.g2.factors import Factors
from lmmtool.models.short_rate import growth_variance
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.special import ndtr

_ACROSS, _MASSES = np.polynomial.hermite_e.hermegauss(7)
_REACH = 38.0  # standard deviations, beyond which a normal probability underflows
_TINY = 1e-300


def _bonds(grid: Grid, options: Options) -> Array:
    """[3, option, bond]: maturities, and each leg's value in them. A fast factor needs a quoted swap's own bonds."""
    legs = options.floating * grid.discounts, options.fixed * grid.discounts
    # Only the bonds that each swap holds, so that a matrix of short swaps on a long grid stays cheap.
    is_held = (legs[0] != 0) | (legs[1] != 0)
    times, own = np.maximum(grid.schedule.times, 0), options.own_bonds
    width = max([is_held.sum(axis=1).max(initial=0), *(each.shape[1] for each in own if each is not None)])
    held, found = np.argsort(~is_held, axis=1, kind="stable")[:, :width], np.zeros((3, len(options), width))
    found[:, :, : held.shape[1]] = [np.take_along_axis(part, held, axis=1) for part in (times * is_held, *legs)]
    for n, bonds in enumerate(own):
        if bonds is not None:
            found[:, n] = 0.0
            found[:, n, : bonds.shape[1]] = bonds
    return found


def swaption_values(factors: Factors, grid: Grid, options: Options) -> Array:
    """Time values per unit annuity, of options on any rate that is known at expiry."""
    maturities, *legs = _bonds(grid, options)
    floating, fixed = (leg / options.annuity[:, None] for leg in legs)
    durations = factors.durations((maturities - options.time[:, None]) * ((floating != 0) | (fixed != 0)))
    loads = -durations @ np.linalg.cholesky(factors.covariance(np.maximum(options.time, 1e-12)))

    rising = np.einsum("ok,okf->of", floating - options.forward[:, None] * fixed, loads)
    rising /= np.maximum(np.linalg.norm(rising, axis=1, keepdims=True), _TINY)
    along, across = (np.einsum("okf,of->ok", loads, axis) for axis in (rising, rising[:, ::-1] * [-1, 1]))
    flows = (floating - options.strike[:, None] * fixed) * np.exp(across * (_ACROSS[:, None, None] - across / 2))
    sign = np.where(options.strike >= options.forward, 1.0, -1.0)[:, None]
    values = np.sum(sign * flows * ndtr(sign * (along - _boundary(flows, along)[..., None])), axis=-1)
    return np.asarray(np.maximum(_MASSES @ values / _MASSES.sum(), 0.0))


def _boundary(flows: Array, loads: Array) -> Array:
    """Where the flows are worth nothing: Newton's method on the log of receipts over payments, which is near linear."""
    receipts, payments = np.maximum(flows, 0), np.maximum(-flows, 0)
    z = np.zeros(flows.shape[:-1])
    for _ in range(50):
        growth = np.exp(loads * (z[..., None] - loads / 2))
        up, down = receipts * growth, payments * growth
        ups, downs = up.sum(axis=-1) + _TINY, down.sum(axis=-1) + _TINY
        slope = (up * loads).sum(axis=-1) / ups - (down * loads).sum(axis=-1) / downs
        z, before = np.clip(z - (np.log(ups) - np.log(downs)) / np.maximum(slope, 1e-12), -_REACH, _REACH), z
        if np.abs(z - before).max(initial=0.0) < 1e-5:  # the price is flat in z at the root
            break
    return z


def compounded_caplet_values(factors: Factors, grid: Grid, options: Options) -> Array:
    """The same for caplets on a rate that compounds in arrears. Its growth is lognormal, so Black's formula holds."""
    deviation = np.sqrt([growth_variance(factors.growth_kernel, grid, n, n + 1, 0.0) for n in options.first])
    shift = 1 / grid.schedule.accruals[options.first]
    forward, strike = options.forward + shift, np.maximum(options.strike + shift, _TINY)
    sign, d = np.where(strike >= forward, 1.0, -1.0), (np.log(forward) - np.log(strike)) / deviation + deviation / 2
    return np.asarray(np.maximum(sign * (forward * ndtr(sign * d) - strike * ndtr(sign * (d - deviation))), 0.0))
