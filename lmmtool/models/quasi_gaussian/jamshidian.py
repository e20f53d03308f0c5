"""Hull-White's swaptions in closed form, by Jamshidian's decomposition.

At expiry the deflated bond k is its price today times exp(l_k z - l_k^2 / 2), with z standard normal, and the load l_k
the deviation of x / h times the bond's tail integral of h. A swap with the values c_k in those bonds is worth nothing
at one z*, and its option is worth the sum over k of +-c_k N(+-(l_k - z*)).
"""

import math

import numpy as np

from lmmtool.market.grid import Options
from lmmtool.models.quasi_gaussian.dynamics import Dynamics
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import rough_deviations
from lmmtool.numerics.compiler.jit import leaf, lean_kernel
from lmmtool.numerics.special import ndtr

_FARTHEST = 38.0  # deviations: beyond them a probability underflows
_LEAST_VALUE = 1e-250
_SETTLED = 1e-7  # a step of Newton's, after which the next would be its square


@leaf
def _option(amounts: Array, tails: Array, first: int, sign: float, deviation: float, z: float) -> tuple[float, ...]:
    """Its value, the slope of that in the deviation, and z*, from the guess `z`. Bonds before the `first` stay."""
    for _ in range(50):
        # Newton's method on the log of gains over losses, which is nearly linear in z.
        gains, losses, gain_slope, loss_slope = 1e-300, 1e-300, 0.0, 0.0
        for k in range(len(amounts)):
            load = deviation * tails[k] if k >= first else 0.0
            value = amounts[k] * math.exp(load * (z - load / 2)) if amounts[k] else 0.0
            if value > 0:
                gains, gain_slope = gains + value, gain_slope + value * load
            else:
                losses, loss_slope = losses - value, loss_slope - value * load
        step = math.log(gains / losses) / max(gain_slope / gains - loss_slope / losses, 1e-12)
        z, before = min(max(z - step, -_FARTHEST), _FARTHEST), z
        if abs(z - before) < _SETTLED:
            break
    value = slope = 0.0
    for k in range(len(amounts)):
        if amounts[k]:
            tail = tails[k] if k >= first else 0.0
            reach = deviation * tail - z
            value += sign * amounts[k] * math.erfc(-sign * reach / math.sqrt(2.0)) / 2
            slope += amounts[k] * tail * math.exp(-reach * reach / 2)
    return max(value, 0.0), slope / math.sqrt(2 * math.pi), z


@lean_kernel
def _options(amounts: Array, tails: Array, firsts: Array, offsets: Array, wanted: Array, out: Array) -> None:
    """`out` is [deviation, value, slope, z*]. With values that are `wanted`, the deviations are only first guesses."""
    for n in range(len(amounts)):
        z = 0.0
        for _ in range(60):
            value, slope, z = _option(amounts[n], tails, firsts[n], 1.0 if offsets[n] >= 0 else -1.0, out[0, n], z)
            out[1, n], out[2, n], out[3, n], value = value, slope, z, max(value, _LEAST_VALUE)
            if not len(wanted):
                break
            step = math.log(max(wanted[n], _LEAST_VALUE) / value) * value / max(slope * out[0, n], _LEAST_VALUE)
            out[0, n] *= math.exp(min(max(step, -0.5), 0.5))
            if abs(step) < _SETTLED:
                break


def _solved(model: Dynamics, options: Options, deviations: Array, wanted: Array) -> Array:
    swaps = options.floating - options.strike[:, None] * options.fixed
    amounts = np.ascontiguousarray(swaps * model.grid.discounts / options.annuity[:, None])
    out = np.empty((4, len(options)))
    out[0] = deviations
    firsts, offsets = np.ascontiguousarray(options.first), options.strike - options.forward
    _options(amounts, model.reversion.bond_tails, firsts, offsets, wanted, out)
    return out


def hull_white_values(model: Dynamics, options: Options, deviations: Array) -> tuple[Array, Array]:
    """Time values per unit annuity, and their slopes in the deviation of x / h."""
    _, values, slopes, _ = _solved(model, options, deviations, np.zeros(0))
    return values, slopes


def hull_white_hedges(model: Dynamics, options: Options, deviations: Array) -> Array:
    """[option, bond]: a time value's slope in what its payer swap holds in each bond. z* moves, but to no effect."""
    boundaries = _solved(model, options, deviations, np.zeros(0))[3]
    signs = np.where(options.strike >= options.forward, 1.0, -1.0)[:, None]
    return np.asarray(signs * ndtr(signs * (deviations[:, None] * model.reversion.bond_tails - boundaries[:, None])))


def hull_white_variances(model: Dynamics, options: Options, time_values: Array) -> Array:
    """Those of x / h that give these prices."""
    responses = model.rate_responses(options)[0]
    guesses = rough_deviations(np.abs(options.strike - options.forward), np.maximum(time_values, _LEAST_VALUE))
    return np.asarray(_solved(model, options, guesses / np.abs(responses), time_values)[0] ** 2)
