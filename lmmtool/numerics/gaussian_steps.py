"""Conditional expectations of a Gaussian process on a uniform grid of its standardised values."""

from functools import cache

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.tape import Var, plain, record

REACH = 10.0  # standard deviations


@cache
def standard_nodes(spacing: float, reach: float = REACH) -> Array:
    half = round(reach / spacing)
    return spacing * np.arange(-half, half + 1)


def spacing_for(correlations: Array, finest: float) -> float:
    """A spacing that resolves the narrowest step, by halving, so that a small bump seldom changes the grid."""
    if not np.isfinite(correlations).all():
        raise InputError("its variance explodes before the tenor grid ends. Bring its mean reversion nearer to zero.")
    narrowest = np.sqrt(max(1 - np.max(correlations, initial=0.0) ** 2, 0.0))
    return float(finest / 2 ** np.clip(np.ceil(np.log2(1.2 * finest / max(narrowest, 1e-9))), 0, 4))


class GaussianStep:
    """z' = rho z + sqrt(1 - rho^2) e, by the trapezoid rule, whose error here falls faster than any power.

    The kernel splits as f(z) g(z' - z) h(z'), so a step is one convolution and needs no matrix.
    """

    def __init__(self, nodes: Array, correlation: Value) -> None:
        self.nodes, self.correlation = nodes, correlation
        rho = float(plain(correlation))
        gaps = (nodes[1] - nodes[0]) * np.arange(len(nodes))
        exponents = rho * gaps**2 / (2 * max(1 - rho * rho, 1e-12))
        half = np.exp(-exponents[: np.searchsorted(exponents, 150.0)])
        self._kernel = np.concatenate([half[:0:-1], half])
        self._after = np.exp(-(nodes**2) / (2 * (1 + rho)))
        self._before = 1 / self._convolve(self._after)

    def _convolve(self, values: Array) -> Array:
        size, half = len(values), len(self._kernel) // 2
        if len(self._kernel) <= size:
            return np.correlate(values, self._kernel, "same")
        return np.correlate(values, self._kernel, "full")[half : half + size]

    def back(self, values: Value) -> Value:
        array = plain(values)
        result = self._before * self._convolve(self._after * array)

        def to_correlation(bar: Array) -> float:
            rho = float(plain(self.correlation))
            step = 1e-4 * (1 - rho) + 1e-14
            up, down = (GaussianStep(self.nodes, rho + side * step).back(array) for side in (1, -1))
            return float(bar @ (up - down)) / (2 * step)

        return record(result, (values, self.forward), (self.correlation, to_correlation))

    def forward(self, masses: Array) -> Array:
        """The exact transpose of `back`."""
        return np.asarray(self._after * self._convolve(self._before * masses))


class GaussianChain:
    """The standardised process at dates 1, 2, ...; `correlations[n]` links dates n + 1 and n + 2."""

    order = 8

    def __init__(self, correlations: Array, spacing: float, refinement: float = 1.0, taped: bool = False) -> None:
        """`spacing` has the refinement in it, which also counts where a narrow step asks for closer nodes."""
        finer = max(refinement, 1.0)
        self.nodes = standard_nodes(spacing_for(correlations, spacing * finer) / finer)
        self.correlations = correlations
        self._steps = [GaussianStep(self.nodes, Var(rho) if taped else rho) for rho in correlations.tolist()]
        density = np.exp(-(self.nodes**2) / 2)
        self._masses: list[Array] = [density / density.sum()]

    def masses(self, date: int) -> Array:
        while len(self._masses) < date:
            self._masses.append(self._steps[len(self._masses) - 1].forward(self._masses[-1]))
        return self._masses[date - 1]

    def back(self, date: int, values: Value) -> Value:
        return self._steps[date - 1].back(values)

    def forward(self, date: int, masses: Array) -> Array:
        return self._steps[date - 1].forward(masses)

    def change(self, correlations: Array) -> float:
        """After `backpropagate`: the first-order change in value under these correlations."""
        return float(np.array([step.correlation.adjoint for step in self._steps]) @ (correlations - self.correlations))
