"""Hagan's SABR expansion. It describes quotes; prices come from `smile.Smile` or the SABR chain instead."""

from dataclasses import dataclass, replace

import numpy as np

from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import VolType
from lmmtool.numerics.least_squares import Problem, minimise


@dataclass(frozen=True)
class Sabr:
    forward: float
    time: float
    alpha: float
    beta: float
    nu: float
    rho: float
    shift: float = 0.0

    def vols(self, strikes: Array, kind: VolType) -> Array:
        """Implied vols. At long expiries they can be negative, or imply a negative density."""
        if not kind.normal and kind.shift != self.shift:
            lognormal = VolType(shift=self.shift)
            return lognormal.convert(kind, self.forward, strikes, self.time, self.vols(strikes, lognormal))
        f, k = self.forward + self.shift, np.maximum(strikes + self.shift, 1e-8)
        beta, nu, rho = self.beta, self.nu, self.rho
        m = np.log(f / k)
        level = self.alpha * (f * k) ** ((beta - 1) / 2)
        z = nu / level * m
        safe = np.where(np.abs(z) < 1e-6, 1.0, z)
        ratio = safe / (np.arcsinh((safe - rho) / np.sqrt(1 - rho**2)) + np.arctanh(rho))
        ratio = np.where(np.abs(z) < 1e-6, 1 - rho * z / 2, ratio)
        curvature = -beta * (2 - beta) if kind.normal else (1 - beta) ** 2
        drift = curvature * level**2 / 24 + rho * beta * nu * level / 4 + (2 - 3 * rho**2) * nu**2 / 24
        vols = level * ratio * (1 + drift * self.time) / _series((1 - beta) * m)
        return np.asarray(vols * np.sqrt(f * k) * _series(m) if kind.normal else vols)

    def scaled(self, factor: float) -> "Sabr":
        return replace(self, alpha=self.alpha * factor)


def _series(m: Array) -> Array:
    return np.asarray(1 + m**2 / 24 + m**4 / 1920)


def fit_sabr(
    forward: float, time: float, strikes: Array, vols: Array, kind: VolType, beta: float, shift: float
) -> Sabr:
    """alpha, nu and rho by least squares in the quoted vols."""
    atm = float(np.interp(forward, strikes, vols))
    alpha = atm * float(kind.scale(forward)) / (forward + shift) ** beta

    def smile(x: Array) -> Sabr:
        return Sabr(forward, time, alpha * float(x[0]), beta, float(x[1]), float(x[2]), shift)

    def residuals(x: Array) -> Array:
        # The faint pull on rho settles it where nu vanishes.
        return np.append(np.nan_to_num((smile(x).vols(strikes, kind) - vols) / atm, nan=1.0), 1e-6 * x[2])

    problem = Problem(residuals, np.array([0.05, 1e-4, -0.99]), np.array([20.0, 10.0, 0.99]), np.ones(3))
    return smile(minimise(problem, np.array([1.0, 0.4, 0.0]), 60, 1e-9).x)
