"""Instantaneous correlations between forwards, and their reduction to fewer factors."""

from functools import lru_cache

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.calibration.parameters import Parameters
from lmmtool.market.market import Market
from lmmtool.models.lmm.rows import Rows
from lmmtool.numerics.arrays import Array, bracket
from lmmtool.numerics.correlation import principal_loadings, spherical_loadings, unit_diagonal
from lmmtool.spec.lmm import AnyCorrelation, ExponentialCorrelation, MarketCorrelation, RandomField, SchoenmakersCoffey
from lmmtool.spec.values import Free

CELLS = 8  # of an accrual period, where a random field's vol density varies


def declare_correlation(spec: AnyCorrelation | None, parameters: Parameters) -> None:
    if isinstance(spec, ExponentialCorrelation):
        parameters.declare("correlation.beta", spec.beta, 0.1, (1e-3, 2.0), valid=(0, 100))
        parameters.declare("correlation.long_term", spec.long_term, 0.2, (0.0, 0.99), valid=(0, 1))
    elif isinstance(spec, SchoenmakersCoffey):
        # The form is valid while eta <= -ln(long_term); with one of the two fixed, that bounds the other.
        eta = spec.eta if isinstance(spec.eta, float) else 0.0
        highest = min(0.99, float(np.exp(-eta)))
        parameters.declare("correlation.long_term", spec.long_term, 0.3, (0.01, highest), valid=(1e-6, np.exp(-eta)))
        most = -np.log(spec.long_term if not isinstance(spec.long_term, Free | None) else 0.01)
        parameters.declare("correlation.eta", spec.eta, 0.3, (0.0, most), valid=(0, 14))
    elif isinstance(spec, MarketCorrelation) and spec.long_term != 0:
        parameters.declare("correlation.long_term", spec.long_term, 0.2, (0.0, 0.99), valid=(0, 1))
    elif isinstance(spec, RandomField):
        parameters.declare("correlation.rho", spec.rho, 0.1, (1e-3, 10.0), valid=(0, 100))


def within_domain(parameters: Parameters) -> Parameters:
    """Bring eta inside its joint bound with long_term, as the matrix does."""
    if "correlation.eta" not in parameters:
        return parameters
    most = -np.log(parameters["correlation.long_term"])
    return parameters.updated({"correlation.eta": np.minimum(parameters["correlation.eta"], most)})


def field_covariance(edges: Array, rho: float) -> Array:
    """The mean of exp(-rho |x - y|) over each pair of the cells between these edges."""
    x = np.maximum(rho * np.diff(edges), 1e-300)
    means = -np.expm1(-x) / x
    gaps = np.maximum(edges[:-1] - edges[1:, None], 0)
    covariance = np.outer(means, means) * np.exp(-rho * (gaps + gaps.T))
    np.fill_diagonal(covariance, np.where(x < 1e-4, 1 - x / 3 + x * x / 12, 2 * (1 - means) / x))
    return np.asarray(covariance)


def market_correlation(market: Market, rows: Rows) -> Array:
    """The quoted matrix at these rows' fixing times: each is a blend of its two quoted neighbours."""
    if market.correlation is None:
        raise InputError("this needs forward-rate correlations, and the market has none. Add market.correlation.")
    times, matrix = market.correlation
    wanted = rows.years
    if wanted[max(rows.first, 1)] < times[0] - 1e-4 or wanted[-1] > times[-1] + 1e-4:
        notes.warn(
            "correlation_extrapolated",
            "market.correlation does not cover every forward; those beyond it move with its nearest one.",
            "Extend the matrix.",
        )
    lower, upper, share = bracket(times, wanted)
    blend = np.eye(len(times))[lower] * (1 - share[:, None]) + np.eye(len(times))[upper] * share[:, None]
    return unit_diagonal(blend @ matrix @ blend.T)


def _schoenmakers_coffey(parameters: Parameters, j: Array) -> Array:
    """Its exponent is the difference of a cubic at the two places. That bends only on over three forwards."""
    m = max(j[-1], 4.0)
    bend = (j * j - 3 * (m - 1) * j + 2 * m * m - m - 4) / ((m - 2) * (m - 3)) * np.clip(j[-1] - 3, 0, 1)
    decay = -np.log(parameters.number("correlation.long_term")) + parameters.number("correlation.eta") * bend
    cubic = np.maximum.accumulate(j * decay / max(j[-1] - 1, 1))  # between whole places it can dip
    return np.asarray(np.exp(-np.abs(cubic - cubic[:, None])))


def full_matrix(spec: AnyCorrelation | None, parameters: Parameters, market: Market, rows: Rows) -> Array:
    """Between all the rows. A random field's diagonal is below one."""
    times, n = rows.edges, len(rows.years)
    if spec is None:
        return np.ones((n, n))
    if isinstance(spec, RandomField):
        return field_covariance(times, parameters.number("correlation.rho"))
    if isinstance(spec, ExponentialCorrelation):
        floor, distance = parameters.number("correlation.long_term"), np.abs(times[:-1] - times[:-1, None])
        return np.asarray(floor + (1 - floor) * np.exp(-parameters.number("correlation.beta") * distance))
    if isinstance(spec, SchoenmakersCoffey):
        return _schoenmakers_coffey(within_domain(parameters), rows.numbers)
    floor = parameters.number("correlation.long_term") if "correlation.long_term" in parameters else 0.0
    return floor + (1 - floor) * market_correlation(market, rows)


def loadings(correlation: Array, first: int, factors: int, method: str = "pca", weights: Array | None = None) -> Array:
    """[forward, factor] with unit rows for the forwards from `first` on, and zeros before."""
    if weights is not None:
        correlation = correlation * np.sqrt(np.outer(weights, weights))
    block = np.ascontiguousarray(correlation[first:, first:])
    alive = _loadings(block.tobytes(), len(block), min(factors, len(block)), method)
    return np.concatenate([np.zeros((first, alive.shape[1])), alive])


@lru_cache(256)
def _loadings(matrix: bytes, size: int, factors: int, method: str) -> Array:
    reduce = spherical_loadings if method == "spherical" and factors < size else principal_loadings
    return reduce(np.frombuffer(matrix).reshape(size, size), factors)
