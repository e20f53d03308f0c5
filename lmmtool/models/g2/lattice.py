"""G2++ on a two-dimensional lattice in the terminal measure, with its bonds in closed form.

At each date the first axis is the level of rates, which every exercise boundary and strike crosses, and the second is
the combination whose last step's noise is independent of it. Both have unit variance. As for the Markov-functional
two-factor driver, a step back is a Gaussian smoothing along each axis and a cubic interpolation at the conditional
means.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lmmtool.base import limits
from lmmtool.engines.lattice import Lattice
from lmmtool.market.grid import Grid
from lmmtool.models.chain_lattice import ChainLattice
from lmmtool.models.g2.factors import Factors, independent_axes
from lmmtool.models.short_rate import growth_variance, period_vol, relative_growth
from lmmtool.numerics.arrays import Array, Value, lagrange_stencil
from lmmtool.numerics.conditional_means import RESOLVED, at_means
from lmmtool.numerics.gaussian_steps import standard_nodes
from lmmtool.numerics.markov_chain import MarkovChain

# In standard deviations, along the level and across it.
_COARSEST, _REACH = np.array([0.12, 0.24]), (9.0, 6.5)
_MOST_HALVINGS = (3, 2)
_SHOCKS, _MASSES = np.polynomial.hermite_e.hermegauss(5)


class Step(NamedTuple):
    """To a date from the one before."""

    axes: Array  # the lattice's coordinates, from the state
    mean: Array  # their conditional mean, from those of the date before
    noise: Array  # their conditional deviations
    width: float  # the deviation of one coordinate, given the other


def steps_of(factors: Factors, grid: Grid) -> list[Step]:
    steps, before = [], np.eye(2)
    for date in range(1, grid.periods):
        time, dt = grid.events[date], grid.events[date] - grid.events[date - 1]
        whole, step = factors.covariance(time), factors.covariance(dt)
        axes = independent_axes(factors.level(whole, grid.schedule.times[-1] - time), step)
        axes /= np.sqrt(np.diag(axes @ whole @ axes.T))[:, None]
        mean, noise = axes * factors.decay(dt) @ np.linalg.inv(before), np.sqrt(np.diag(axes @ step @ axes.T))
        steps.append(Step(axes, mean, noise, float(np.sqrt(max(1 - (axes[0] @ whole @ axes[1]) ** 2, 1e-12)))))
        before = axes
    return steps


def spacings_for(factors: Factors, grid: Grid) -> Array:
    """Fine enough for the level's narrowest step, and for the narrowest ridge of probability."""
    steps = steps_of(factors, grid)
    narrowest = np.array([min(step.noise[0] for step in steps), min(step.width for step in steps) / 2])
    return np.asarray(_COARSEST / 2 ** np.clip(np.ceil(np.log2(RESOLVED * _COARSEST / narrowest)), 0, _MOST_HALVINGS))


def _smoother(nodes: Array, deviation: float) -> sparse.csr_array:
    """The mean over a normal step from each node. One too narrow for the nodes is taken on their interpolant."""
    size, width = len(nodes), deviation / (nodes[1] - nodes[0])
    rows = np.arange(size)
    if width >= 1:
        offsets = np.arange(-min(int(8 * width), size), min(int(8 * width), size) + 1)[:, None]
        columns = rows + offsets
        weights = np.exp(-((offsets / width) ** 2) / 2) * ((columns >= 0) & (columns < size))
    else:
        columns, weights = lagrange_stencil(rows + width * _SHOCKS[:, None], size, 8)
        columns, weights = columns.reshape(-1, size), (weights * _MASSES[:, None]).reshape(-1, size)
    cells = np.broadcast_to(rows, columns.shape).ravel(), columns.clip(0, size - 1).ravel()
    return sparse.csr_array(((weights / weights.sum(axis=0)).ravel(), cells), shape=(size, size))


class _Chain(MarkovChain):
    order = 6

    def __init__(self, steps: list[Step], spacings: Array) -> None:
        self.level, self.across = (standard_nodes(float(h), reach) for h, reach in zip(spacings, _REACH))
        limits.require_memory(3 * len(self.level) * len(self.across) * len(steps), "the lattice", "Lower refinement.")
        self._steps = steps
        self._smoothers = {
            date: (_smoother(self.level, step.noise[0]), _smoother(self.across, step.noise[1]))
            for date, step in enumerate(steps[1:], 1)
        }
        super().__init__(np.exp(-(self.level[:, None] ** 2 + self.across**2) / 2))

    def _interpolated(self, date: int, values: Array, transpose: bool) -> Array:
        # The kernel turns linear beyond 4.5. Halved nodes keep it cubic throughout, which long bonds need.
        nodes, mean = (self.level / 2, self.across / 2), self._steps[date].mean
        return at_means(np.ascontiguousarray(values), *nodes, mean, transpose)

    def back(self, date: int, values: Value) -> Value:
        along, across = self._smoothers[date]
        return self._interpolated(date, (across @ (along @ values).T).T, False)

    def forward(self, date: int, masses: Array) -> Array:
        along, across = self._smoothers[date]
        return np.asarray(along.T @ (across.T @ self._interpolated(date, masses, True).T).T)


class G2Lattice(ChainLattice, Lattice):
    def __init__(self, factors: Factors, grid: Grid, spacings: Array) -> None:
        self._factors, self._steps = factors, steps_of(factors, grid)
        self._chain = _Chain(self._steps, spacings)
        super().__init__(grid, self._chain)
        self._last: tuple[int, Array, Array] | None = None

    def period_vol(self, date: int, end: int) -> Value:
        def variance(first: int, last: int) -> float:
            return growth_variance(self._factors.growth_kernel, self.grid, first, last, self.grid.events[first])

        return period_vol(variance, self.grid, date, end) * relative_growth(self, date, end)

    def _growth(self, date: int) -> tuple[Array, Array]:
        """[node, bond] for each axis. Their product is each deflated bond over its price today."""
        if self._last is None or self._last[0] != date:
            durations = self._factors.durations(self.grid.schedule.times[date:] - self.grid.events[date])
            loads = (durations[-1] - durations) @ np.linalg.inv(self._steps[date - 1].axes)
            along = np.exp(np.outer(self._chain.level, loads[:, 0]))
            across = np.exp(np.outer(self._chain.across, loads[:, 1]))
            # The lattice's own mean stands for exp(variance / 2), so that it reprices the curve exactly.
            self._last = date, along / np.sum(along * (self._chain.masses(date) @ across), axis=0), across
        return self._last[1:]

    def bonds(self, date: int, weights: Array) -> Value:
        if date == 0 or date == self.grid.periods:
            return float(weights @ self.grid.discounts)
        along, across = self._growth(date)
        return np.asarray(along * (weights * self.grid.discounts)[date:] @ across.T)
