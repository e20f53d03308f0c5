"""exp, log and the normal quantile as branch-free polynomials. A call to libm would stop a loop from vectorising."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from lmmtool.numerics.arrays import Array
from lmmtool.numerics.jit import inline
from lmmtool.numerics.special import log_ndtr


def _bit_cast(source: Any, target: Any) -> Any:
    def typed(context: Any, value: Any) -> Any:
        return target(source), lambda context, builder, _, args: builder.bitcast(
            args[0], context.get_value_type(target)
        )

    return intrinsic(typed)


def _reversal(context: Any, value: Any) -> Any:
    return types.uint32(types.uint32), lambda context, builder, _, args: builder.bitreverse(args[0])


_as_float = _bit_cast(types.int64, types.float64)
_as_bits = _bit_cast(types.float64, types.int64)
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
_WIDEST_EXPONENT = 700.0  # its exponential, and the inverse of that, are still ordinary doubles
_TO_EXPONENT = 1.5 * 2**52 + 1023  # added to a whole k, it leaves the exponent field of 2^k in the lowest bits
_SWITCH = 1.5  # of variance over squared mean: the quadratic draw exists up to 2, and the exponential one from 1


@inline
def _polynomial(c: tuple[float, ...], x: float) -> float:
    # Two interleaved chains halve the latency of Horner's rule.
    square = x * x
    even, odd = c[len(c) - 2], c[len(c) - 1]
    for k in range(len(c) // 2 - 2, -1, -1):
        even = even * square + c[2 * k]
        odd = odd * square + c[2 * k + 1]
    return even + x * odd


@inline
def exp(x: float) -> float:
    """Relative error below 1e-11; the argument saturates at +-700."""
    x = min(max(x, -_WIDEST_EXPONENT), _WIDEST_EXPONENT)
    k = np.rint(x * (1 / _LN2))
    scale: float = _as_float(_as_bits(k + _TO_EXPONENT) << 52)
    return scale * _polynomial(_EXP, x - k * _LN2)


@inline
def log(x: float) -> float:
    """For positive x; absolute error below 1e-10."""
    bits = _as_bits(x)
    k = (bits - 0x3FE6A09E667F3BCD) >> 52  # leaves a mantissa between 1/sqrt(2) and sqrt(2)
    mantissa: float = _as_float(bits - (k << 52))
    s = (mantissa - 1) / (mantissa + 1)
    return float(np.int32(k)) * _LN2 + s * _polynomial(_ATANH, s * s)


@inline
def normal_quantile(u: float) -> float:
    """For u at least 2^-33 from either end; absolute error below 1e-8."""
    tail = u if u < 0.5 else 1 - u
    root = math.sqrt(math.sqrt(-2 * log(tail)))
    z = _polynomial(_QUANTILE, (root - _ROOT_LOW) * (2 / (_ROOT_HIGH - _ROOT_LOW)) - 1)
    return -z if u < 0.5 else z


@inline
def cir_step(mean: float, variance: float, z: float) -> float:
    """Andersen's quadratic-exponential draw: non-negative, with exactly this mean and variance."""
    psi = max(variance / (mean * mean), 1e-30)
    twice = max(2 / psi, 1.0)
    b2 = twice - 1 + math.sqrt(twice * (twice - 1))
    quadratic = mean / (1 + b2) * (math.sqrt(b2) + z) ** 2
    alive = 2 / (psi + 1)
    log_tail = _polynomial(_LOG_TAIL, min(max(z / _WIDEST_NORMAL, -1.0), 1.0))
    exponential = max(log(alive) - log_tail, 0.0) * mean / alive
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
