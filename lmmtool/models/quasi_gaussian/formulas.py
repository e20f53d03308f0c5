"""Swaption formulas: exact for Hull-White, and by averaging the parameters otherwise."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from lmmtool.engines.monte_carlo.paths import CALIBRATION
from lmmtool.market.grid import Options
from lmmtool.models.quasi_gaussian.dynamics import Dynamics
from lmmtool.models.quasi_gaussian.process import variance_step
from lmmtool.models.quasi_gaussian.reversion import Reversion
from lmmtool.numerics.arrays import Array, condensed
from lmmtool.numerics.black import NORMAL, skewed_time_value
from lmmtool.numerics.sobol import bridge, normals, tiles

_VOL_PATHS = 2048
_VOL_STEPS = 4


def hull_white_values(reversion: Reversion, options: Options, deviations: Array) -> tuple[Array, Array]:
    """Time values per unit annuity by Jamshidian's decomposition, and their slopes in the deviation of x / h."""
    flows = (
        (options.floating - options.strike[:, None] * options.fixed)
        * reversion.grid.discounts
        / options.annuity[:, None]
    )
    tails = reversion.bond_tails * (np.arange(flows.shape[1]) >= options.first[:, None])
    loads, gains, losses = deviations[:, None] * tails, np.maximum(flows, 0), np.maximum(-flows, 0)
    z = np.zeros(len(options))
    for _ in range(50):
        growth = np.exp(loads * (z[:, None] - loads / 2))
        up, down = gains * growth + 1e-300, losses * growth + 1e-300
        ups, downs = up.sum(axis=1), down.sum(axis=1)
        step = np.log(ups / downs) / np.maximum(
            (up * loads).sum(axis=1) / ups - (down * loads).sum(axis=1) / downs, 1e-12
        )
        z, before = np.clip(z - step, -38, 38), z
        if np.abs(z - before).max(initial=0.0) < 1e-7:  # the price is flat in z at the root
            break
    sign, reach = np.where(options.strike >= options.forward, 1.0, -1.0)[:, None], loads - z[:, None]
    slopes = np.sum(flows * tails * np.exp(-(reach**2) / 2), axis=1) / np.sqrt(2 * np.pi)
    return np.maximum(np.sum(sign * flows * ndtr(sign * reach), axis=1), 0.0), slopes


def gaussian_variances(reversion: Reversion, options: Options, time_values: Array) -> Array:
    """The variances of x / h that give these prices if rates were linear in x."""
    deviations = NORMAL.implied(options.forward, options.strike, 1.0, np.maximum(time_values, 1e-250))
    return np.asarray((deviations / reversion.rate_responses(options.floating, options.fixed)[0]) ** 2)


def hull_white_variances(reversion: Reversion, options: Options, time_values: Array) -> Array:
    deviations = np.sqrt(gaussian_variances(reversion, options, time_values))
    for _ in range(30):
        values, slopes = hull_white_values(reversion, options, deviations)
        values = np.maximum(values, 1e-250)
        steps = np.log(np.maximum(time_values, 1e-250) / values) * values / np.maximum(slopes * deviations, 1e-250)
        deviations = deviations * np.exp(np.clip(steps, -0.5, 0.5))
        if np.abs(steps).max() < 1e-7:  # Newton's next step would be its square
            break
    return deviations**2


@lru_cache(2)
def _variance_paths(lengths: tuple[float, ...], vols: tuple[float, ...], speed: float) -> Array:
    """[period, path]: the mean of z over each period."""

    dts = np.repeat(lengths, _VOL_STEPS) / _VOL_STEPS
    shocks = normals(bridge(dts, np.ones((len(dts), 1))), tiles(1, CALIBRATION, 0, 0, _VOL_PATHS))[:, 0]
    z = np.ones(_VOL_PATHS)
    means = [
        variance_step(z, shock, speed, vol, dt) for shock, vol, dt in zip(shocks, np.repeat(vols, _VOL_STEPS), dts)
    ]
    return np.asarray(np.reshape(means, (len(lengths), _VOL_STEPS, -1)).mean(axis=1))


def averaged_values(model: Dynamics, options: Options) -> Array:
    """The rate as a displaced process with frozen responses and Piterbarg's averaged skew (Guo's 6.19 to 6.22).

    Given the path of z that is still so, so stochastic vol averages the price over Sobol paths of z.
    """
    reversion, events = model.reversion, model.grid.events
    responses, curvatures = reversion.rate_responses(options.floating, options.fixed)
    parts = model.vols**2 * reversion.weights_until(np.where(options.in_arrears, events[options.first], options.time))
    weights = parts * (np.cumsum(parts, axis=1) - parts / 2)
    local = model.slopes * reversion.decay((events[:-2] + events[1:-1]) / 2)
    skews = curvatures + weights @ local / np.maximum(weights.sum(axis=1), 1e-300) / responses
    z = np.ones((len(model.vols), 1))
    if model.vols_of_vol is not None:
        z = _variance_paths(tuple(np.diff(events)[:-1]), tuple(model.vols_of_vol), model.speed)
    in_period = model.period_vols[options.first] ** 2 * model.grid.tails[options.first]
    deviations, masses = condensed(
        np.sqrt(responses[:, None] ** 2 * (parts @ z) + (in_period * options.in_arrears)[:, None])
    )
    values = skewed_time_value((options.strike - options.forward)[:, None], skews[:, None], deviations)
    return np.asarray(np.sum(masses * values, axis=1))
