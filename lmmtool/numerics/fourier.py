"""Option prices from a characteristic function, and that of a log rate whose variance is a CIR process."""

import math

import numpy as np

from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import LOGNORMAL
from lmmtool.numerics.compiler.jit import inline, lean_kernel

_DECAYED = 40.0  # an exponent beyond which exp(-d T) is lost in rounding


@inline
def _over(z: complex) -> complex:
    return z.conjugate() * (1 / (z.real * z.real + z.imag * z.imag))


@inline
def _root(z: complex) -> complex:
    larger = math.sqrt((math.sqrt(z.real * z.real + z.imag * z.imag) + abs(z.real)) / 2)
    other = z.imag / (2 * larger)
    return complex(larger, other) if z.real >= 0 else complex(abs(other), math.copysign(larger, z.imag))


@lean_kernel
def _add_exponents(u: Array, time: float, terms: Array, out: Array) -> None:
    for k in range(terms.shape[1]):
        loading, speed, pull, vol, rho = terms[0, k], terms[1, k], terms[2, k], terms[3, k], terms[4, k]
        for n in range(len(u)):
            a = complex(speed - rho * vol * loading / 2, -rho * vol * loading * u[n])
            spread = loading * loading * (u[n] * u[n] + 0.25)
            d = _root(a * a + vol * vol * spread)
            inverse = _over(a + d)
            root = -spread * inverse  # (a - d) / vol^2, without the cancellation
            h, decay = root * (vol * vol) * inverse, 0j
            if d.real * time < _DECAYED:
                decay = math.exp(-d.real * time) * complex(math.cos(d.imag * time), -math.sin(d.imag * time))
            small = root * (1 - decay) * inverse * _over(1 - h)
            x = small * (vol * vol)
            ratio, square = 1 - x * 0.5, x.real * x.real + x.imag * x.imag
            if square >= 1e-10:
                real = 1 + x.real
                size = math.log1p(2 * x.real + square) / 2 if square < 0.25 else math.log(math.hypot(real, x.imag))
                ratio = complex(size, math.atan2(x.imag, real)) * _over(x)
            out[n] += root * (1 - decay) * _over(1 - h * decay) + pull * (root * time - 2 * small * ratio)


def cir_exponent(u: Array, time: float, loading: Array, speed: Array, pull: Array, vol: Array, rho: Array) -> Array:
    """ln E exp((i u + 1/2) X), summed over components, for dX = -loading^2 v dt / 2 + loading sqrt(v) dW and
    dv = (pull - speed v) dt + vol sqrt(v) dZ from v = 1. Written with exp(-d T), the logarithm keeps to one branch."""
    out = np.zeros(len(u), complex)
    _add_exponents(u, float(time), np.array([loading, speed, pull, vol, rho], float), out)
    return out


class FourierPricer:
    """Lewis's integral by the trapezoid rule, with Black's price as a control so that the integrand dies fast."""

    def __init__(self, moneyness: Array, variance: float, gaussian_share: float) -> None:
        deviation = np.sqrt(variance)
        logs = np.log(np.maximum(moneyness, 1e-12))
        step = 2 * np.pi / (45 * deviation + 8 * variance + 2 * np.minimum(np.abs(logs), 30 * deviation).max())
        self.u = step * (np.arange(min(np.ceil(7 / np.sqrt(max(gaussian_share, 0.005) * variance) / step), 4000)) + 0.5)
        reached = (moneyness > 0) & (np.abs(logs) < 30 * deviation)
        scale = reached * np.sqrt(np.maximum(moneyness, 0)) * step / np.pi
        self._kernel = scale[:, None] * np.exp(-1j * np.outer(logs, self.u)) / (self.u**2 + 0.25)
        self._black = LOGNORMAL.time_value(1.0, moneyness, 1.0, deviation)
        self._control = np.exp(self.gaussian(variance))

    def gaussian(self, variance: float) -> Array:
        return np.asarray(-variance / 2 * (self.u**2 + 0.25))

    def time_values(self, exponent: Array) -> Array:
        """Over the forward. Values below the integral's own rounding are zero."""
        return np.asarray(np.maximum(self._black + (self._kernel @ (self._control - np.exp(exponent))).real, 0.0))
