"""Swaption formulas with a skew or a stochastic vol, by averaging the parameters."""

from functools import lru_cache

import numpy as np

from lmmtool.engines.monte_carlo.paths import CALIBRATION
from lmmtool.market.grid import Options
from lmmtool.models.quasi_gaussian.dynamics import Dynamics
from lmmtool.models.quasi_gaussian.process import variance_step
from lmmtool.numerics.arrays import Array, condensed
from lmmtool.numerics.black import NORMAL, skewed_time_value
from lmmtool.numerics.sobol import bridge, normals, tiles

_VOL_PATHS = 2048
_VOL_STEPS = 4


def normal_deviations(options: Options, time_values: Array) -> Array:
    return NORMAL.implied(options.forward, options.strike, 1.0, np.maximum(time_values, 1e-250))


def gaussian_variances(model: Dynamics, options: Options, time_values: Array) -> Array:
    """The variances of x / h that give these prices if rates were linear in x."""
    deviations = normal_deviations(options, time_values)
    return np.asarray((deviations / model.rate_responses(options)[0]) ** 2)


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
    responses, curvatures = model.rate_responses(options)
    parts = model.vols**2 * reversion.weights_until(np.where(options.in_arrears, events[options.first], options.time))
    weights = parts * (np.cumsum(parts, axis=1) - parts / 2)
    local = model.slopes * reversion.decay((events[:-2] + events[1:-1]) / 2)
    skews = curvatures + weights @ local / np.maximum(weights.sum(axis=1), 1e-300) / responses
    z = np.ones((len(model.vols), 1))
    if model.vols_of_vol is not None:
        z = _variance_paths(tuple(np.diff(events)[:-1]), tuple(model.vols_of_vol), model.speed)
    _, some, rate_of = np.unique(options.rates, True, True)  # a rate's strikes share its law
    variances = responses[some, None] ** 2 * (parts[some] @ z) + model.accruing_variances(options)[some, None]
    deviations, masses = (part[rate_of] for part in condensed(np.sqrt(variances)))
    values = skewed_time_value((options.strike - options.forward)[:, None], skews[:, None], deviations)
    return np.asarray(np.sum(masses * values, axis=1))
