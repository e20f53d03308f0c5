"""The two Ornstein-Uhlenbeck factors of G2++. Arrays have the factor as their last axis."""

from dataclasses import dataclass

import numpy as np

from lmmtool.numerics.arrays import Array, decay_integral

_HIGHEST_RHO = 1 - 1e-8  # so that the covariance has a Cholesky factor even if the mean reversions are equal


@dataclass(frozen=True, eq=False)
class Factors:
    """The state is (x / sigma, y / eta), less its mean, so that it stays well scaled however small a vol is."""

    reversions: Array  # a and b
    vols: Array  # sigma and eta
    rho: float

    @property
    def _correlation(self) -> Array:
        rho = min(max(self.rho, -_HIGHEST_RHO), _HIGHEST_RHO)
        return np.array([[1, rho], [rho, 1]])

    def decay(self, time: float) -> Array:
        return np.asarray(np.exp(-self.reversions * time))

    def covariance(self, time: Array | float) -> Array:
        """Of the state, this long after it was known."""
        pairs = self.reversions + self.reversions[:, None]
        return np.asarray(self._correlation * decay_integral(pairs, np.asarray(time)[..., None, None]))

    def durations(self, maturity: Array | float) -> Array:
        """B: by how much the log of a bond with this time to run falls for a unit of the state."""
        return np.asarray(self.vols * decay_integral(self.reversions, np.asarray(maturity)[..., None]))

    @property
    def correlation_root(self) -> Array:
        """[factor, independent Brownian motion]"""
        return np.linalg.cholesky(self._correlation)

    def growth_kernel(self, first: Array, last: Array, times: Array) -> Array:
        """The loadings of the short rate's integral from `first` to `last` on the shocks at these times."""
        starts, ends = (self.durations(np.maximum(edge - times, 0)) for edge in (first, last))
        return np.asarray((ends - starts) @ self.correlation_root)

    def level(self, covariance: Array, longest: float) -> Array:
        """The combination of the state, of unit variance, that lies midway between the shortest and longest rate.

        Every rate lies between those two, so each one rises with it.
        """
        ends = np.array([self.vols, self.durations(longest)])
        middle = np.sum(ends / np.sqrt(np.diag(ends @ covariance @ ends.T))[:, None], axis=0)
        return np.asarray(middle / np.sqrt(middle @ covariance @ middle))


def independent_axes(first: Array, covariance: Array) -> Array:
    """Rows: this combination of the state, and one that is independent of it under this covariance."""
    return np.array([first, (covariance @ first)[::-1] * [-1, 1]])
