"""exp, log and the normal quantile as branch-free polynomials. A call to libm would stop a loop from vectorising."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from lmmtool.numerics.arrays import Array
from lmmtool.numerics.compiler.jit import inline
from lmmtool.numerics.compiler.traced import Traced, traced
from lmmtool.numerics.special import log_ndtr


def _reversal(context: Any, value: Any) -> Any:
    return types.uint32(types.uint32), lambda context, builder, _, args: builder.bitreverse(args[0])


reverse_bits = intrinsic(_reversal)


def _fit(function: Callable[[Array], Array], low: float, high: float, terms: int) -> tuple[float, ...]:
    """Power coefficients of the Chebyshev interpolant, in the variable that maps (low, high) to (-1, 1)."""
    points = np.polynomial.chebyshev.chebpts1(terms)
    series = np.polynomial.chebyshev.chebfit(points, function(low + (points + 1) * (high - low) / 2), terms - 1)
    return tuple(map(float, np.polynomial.chebyshev.cheb2poly(series)))


_LN2 = math.log(2)
_EXP = tuple(1 / math.factorial(n) for n in range(10))
_ATANH = tuple(2 / (2 * n + 1) for n in range(6))
_ROOT_LOW, _ROOT_HIGH = 1.08, 2.61  # the fourth root of -2 ln u, for u from 1/2 down to 2^-33
_QUANTILE = _fit(lambda r: -np.vectorize(NormalDist().inv_cdf)(np.exp(-(r**4) / 2)), _ROOT_LOW, _ROOT_HIGH, 12)
_WIDEST_NORMAL = 6.5  # beyond the quantile of 2^-33, the furthest that a Sobol point reaches
_LOG_TAIL = _fit(lambda z: log_ndtr(-z), -_WIDEST_NORMAL, _WIDEST_NORMAL, 28)
_SWITCH = 1.5  # of variance over squared mean: the quadratic draw exists up to 2, and the exponential one from 1


def _horner(c: tuple[float, ...], x: Traced) -> Traced:
    return c[0] + x * (_horner(c[1:], x) if len(c) > 2 else c[1])


def _polynomial(c: tuple[float, ...], x: Traced) -> Traced:
    if x.is_single:
        return _horner(c, x)
    # Two interleaved chains halve the latency, for one more product.
    square = x * x
    return _horner(c[::2], square) + x * _horner(c[1::2], square)


@traced
def exp(x: Traced) -> Traced:
    """Relative error below 1e-11, or 3e-7 in single precision. It saturates where the result's inverse is still an
    ordinary number."""
    widest, terms = (80.0, 7) if x.is_single else (700.0, 10)
    x = x.at_least(-widest).at_most(widest)
    k = (x * (1 / _LN2)).rint()
    return k.power_of_two() * _polynomial(_EXP[:terms], x - k * _LN2)


def _log(x: Traced) -> Traced:
    """For positive x; absolute error below 1e-10."""
    mantissa, k = x.split(math.sqrt(0.5))
    s = (mantissa - 1) / (mantissa + 1)
    return k * _LN2 + s * _polynomial(_ATANH[: 4 if x.is_single else 6], s * s)


log = traced(_log)


@traced
def normal_quantile(tail: Traced) -> Traced:
    """Of u, given as u - 1 in the upper half so that both tails keep their digits. For u at least 2^-33 from either
    end, the absolute error is below 1e-8, or 2e-6 in single precision."""
    root = (-2 * _log(abs(tail))).sqrt().sqrt()
    z = _polynomial(_QUANTILE, (root - _ROOT_LOW) * (2 / (_ROOT_HIGH - _ROOT_LOW)) - 1)
    return z.with_sign_of(0 - tail)


@traced
def _log_tail(z: Traced) -> Traced:
    return _polynomial(_LOG_TAIL, (z / _WIDEST_NORMAL).at_least(-1.0).at_most(1.0))


@inline
def cir_step(mean: float, variance: float, z: float) -> float:
    """Andersen's quadratic-exponential draw: non-negative, with exactly this mean and variance."""
    psi = max(variance / (mean * mean), 1e-30)
    twice = max(2 / psi, 1.0)
    b2 = twice - 1 + math.sqrt(twice * (twice - 1))
    quadratic = mean / (1 + b2) * (math.sqrt(b2) + z) ** 2
    alive = 2 / (psi + 1)
    exponential = max(log(alive) - _log_tail(z), 0.0) * mean / alive
    return quadratic if psi <= _SWITCH else exponential


@inline
def cir_step_elasticity(mean: float, variance: float, z: float, draw: float) -> float:
    """The derivative of that `draw` to the log of the variance. A draw over its mean depends on psi alone, so the
    derivative to the log of the mean is the draw less twice this."""
    psi = max(variance / (mean * mean), 1e-30)
    twice = max(2 / psi, 2 / _SWITCH)
    root = math.sqrt(twice * (twice - 1))
    b2 = twice - 1 + root
    quadratic = (draw - mean * (1 + z / math.sqrt(b2))) / (1 + b2) * twice * (1 + (twice - 0.5) / root)
    exponential = (draw / (psi + 1) - mean / 2) * psi if draw > 0 else 0.0
    return quadratic if psi <= _SWITCH else exponential


@inline
def cir_moments(v: float, speed: float, vol: float, decay: float) -> tuple[float, float]:
    """Mean and variance after a step, for dv = speed (1 - v) dt + vol sqrt(v) dW and decay = exp(-speed dt)."""
    return 1 + (v - 1) * decay, vol * vol / speed * (1 - decay) * (v * decay + (1 - decay) / 2)


@inline
def split_mix(seed: int, name: int) -> np.uint64:
    """SplitMix64: a key of its own for each name."""
    key = np.uint64(seed) + np.uint64(name + 1) * np.uint64(0x9E3779B97F4A7C15)
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


@inline
def hashed_word(x: np.uint32) -> np.uint32:
    """Neighbouring words give unrelated ones (Wellons's multipliers). A loop over it vectorises."""
    x = np.uint32(np.uint32(x ^ (x >> np.uint32(17))) * np.uint32(0xED5AD4BB))
    x = np.uint32(np.uint32(x ^ (x >> np.uint32(11))) * np.uint32(0xAC4C1B51))
    x = np.uint32(np.uint32(x ^ (x >> np.uint32(15))) * np.uint32(0x31848BAB))
    return np.uint32(x ^ (x >> np.uint32(14)))
