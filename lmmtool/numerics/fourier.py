"""Option prices from a characteristic function, and that of a log rate whose variance is a CIR process."""

import numpy as np

from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import LOGNORMAL


def cir_exponent(u: Array, time: float, loading: Array, speed: Array, pull: Array, vol: Array, rho: Array) -> Array:
    """ln E exp((i u + 1/2) X), summed over components, for dX = -loading^2 v dt / 2 + loading sqrt(v) dW and
    dv = (pull - speed v) dt + vol sqrt(v) dZ from v = 1. Written with exp(-d T), the logarithm keeps to one branch."""
    u = u[:, None]
    a = speed - rho * vol * loading * (0.5 + 1j * u)
    spread = loading**2 * (u * u + 0.25)
    d = np.sqrt(a * a + vol**2 * spread)
    root = -spread / (a + d)  # (a - d) / vol^2, without the cancellation
    h, decay = root * vol**2 / (a + d), np.exp(-d * time)
    small = root * (1 - decay) / ((a + d) * (1 - h))
    x = small * vol**2
    log_ratio = small * np.where(np.abs(x) < 1e-5, 1 - x / 2, np.log(1 + x) / np.where(x == 0, 1, x))
    return np.asarray(np.sum(root * (1 - decay) / (1 - h * decay) + pull * (root * time - 2 * log_ratio), axis=1))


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
