"""The one-factor Gaussian driver  dx = sigma(t) dW.  Only its one-step correlations matter."""

from collections.abc import Callable

import numpy as np

from lmmtool.numerics.arrays import Array, lagrange_stencil
from lmmtool.numerics.gaussian_steps import GaussianChain


class GaussianDriver(GaussianChain):
    smooth = True
    origin = np.zeros(1)
    importance = np.ones(1)

    def substeps(self, date: int) -> int:
        return 1

    def short_end(self, date: int) -> Array:
        return np.ones(1)

    def advance(self, date: int, state: Array, z: Array) -> Array:
        rho = self.correlations[date - 1] if date else 0.0
        return np.asarray(rho * state + np.sqrt(1 - rho * rho) * z[0])

    def innovations(self, date: int, mean: Callable[[Array], Array]) -> tuple[list[Array], Array]:
        """The mean and deviation of the step's normal, given each node's mean of any function of the next."""
        rho = self.correlations[date - 1] if date else 0.0
        first, size = mean(self.nodes), np.sqrt(1 - rho * rho)
        spread = np.sqrt(np.maximum(mean(self.nodes**2) - first**2, 0))
        return [(first - rho * self.nodes if date else first) / size], spread / size

    def stencil(self, date: int, state: Array) -> tuple[Array, Array]:
        return lagrange_stencil((state[0] - self.nodes[0]) / (self.nodes[1] - self.nodes[0]), len(self.nodes), 4)
