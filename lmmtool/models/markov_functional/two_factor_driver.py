"""The two-factor Gaussian driver, with a pre-model (Guo 3.2.3).

    dX_k = -a_k X_k dt + s_k dW_k,     dW_1 dW_2 = rho dt

The pre-model of a date's rate is its linear response to X in the two-factor Gaussian short-rate model. The lattice's
first axis is that combination, and the second is the one whose last step's noise is independent of it. A step back is
then a Gaussian smoothing along each axis, and a cubic interpolation at the conditional means.
"""

from collections.abc import Callable

import numpy as np

from lmmtool.base import limits
from lmmtool.market.grid import Grid, Options
from lmmtool.numerics.arrays import Array, Value, decay_integral, lagrange_stencil, stencil_product
from lmmtool.numerics.conditional_means import RESOLVED, at_means
from lmmtool.numerics.gaussian_steps import standard_nodes
from lmmtool.numerics.markov_chain import MarkovChain
from lmmtool.numerics.tape import plain, record
from lmmtool.spec.markov_functional import TwoFactorDriver as TwoFactorSpec

# In standard deviations, along the rate and across it. Bonds grow fast along the first axis only.
_REACH_ALONG, _REACH_ACROSS, _COARSEST_ACROSS = 9.0, 6.5, 0.3


def _smoother(nodes: Array, deviation: float) -> Array:
    exponents = ((nodes - nodes[:, None]) / deviation) ** 2 / 2
    weights = np.exp(-np.minimum(exponents, 150)) * (exponents < 150)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


class TwoFactorDriver(MarkovChain):
    order = 6
    smooth = True
    origin = np.zeros(2)
    importance = np.array([1.0, 0.3])

    def __init__(self, spec: TwoFactorSpec, grid: Grid, rates: Options, spacing: float, refinement: float) -> None:
        speeds, vols = np.array([spec.a1, spec.a2]), np.array([1.0, spec.vol_ratio])
        instant = np.outer(vols, vols) * np.array([[1, spec.rho], [spec.rho, 1]])
        pairs, events, times = speeds + speeds[:, None], grid.events, grid.schedule.times
        self._means, self._noise, self._short_ends = [], [], []
        before = np.eye(2)
        for date, last in zip(rates.first, rates.last):
            dt = events[date] - events[date - 1]
            step, whole = instant * decay_integral(pairs, dt), instant * decay_integral(pairs, events[date])
            response = decay_integral(speeds, times[last] - times[date])
            axes = np.array([response, (step @ response)[::-1] * [-1, 1]])
            axes /= np.sqrt(np.diag(axes @ whole @ axes.T))[:, None]
            self._means.append(axes * np.exp(-speeds * dt) @ np.linalg.inv(before))
            self._noise.append(np.sqrt(np.diag(axes @ step @ axes.T)))
            self._short_ends.append(np.ones(2) @ np.linalg.inv(axes) * self._noise[-1])
            before = axes
        narrowest = np.min(self._noise, axis=0)
        self.nodes = standard_nodes(min(spacing, narrowest[0] / RESOLVED / refinement), _REACH_ALONG)
        self.across = standard_nodes(min(_COARSEST_ACROSS, narrowest[1]) / refinement, _REACH_ACROSS)
        limits.require_memory(8 * len(self.nodes) * len(self.across) * grid.periods, "the lattice", "Lower refinement.")
        self._smoothers = [(_smoother(self.nodes, su), _smoother(self.across, sv)) for su, sv in self._noise]
        super().__init__(np.exp(-(self.nodes[:, None] ** 2 + self.across**2) / 2))

    def back(self, date: int, values: Value) -> Value:
        along, across = self._smoothers[date]
        result = at_means(along @ plain(values) @ across.T, self.nodes, self.across, self._means[date], False)
        return record(result, (values, lambda bar: self.forward(date, bar)))

    def forward(self, date: int, masses: Array) -> Array:
        along, across = self._smoothers[date]
        moved = at_means(np.ascontiguousarray(masses), self.nodes, self.across, self._means[date], True)
        return np.asarray(along.T @ moved @ across)

    def substeps(self, date: int) -> int:
        return 1

    def short_end(self, date: int) -> Array:
        return np.asarray(self._short_ends[date] / np.linalg.norm(self._short_ends[date]))

    def advance(self, date: int, state: Array, z: Array) -> Array:
        return np.asarray(self._means[date] @ state + self._noise[date][:, None] * z[0])

    def innovations(self, date: int, mean: Callable[[Array], Array]) -> tuple[list[Array], Array]:
        """The step's normals' means and the first's deviation, given each node's mean of a function of the next."""
        nodes = np.array(np.meshgrid(self.nodes, self.across, indexing="ij"))
        usual = np.tensordot(self._means[date], nodes, 1) if date else np.zeros(2)
        means = [mean(axis) for axis in nodes]
        spread = np.sqrt(np.maximum(mean(nodes[0] ** 2) - means[0] ** 2, 0))
        return [(mean - at) / size for mean, at, size in zip(means, usual, self._noise[date])], spread / self._noise[
            date
        ][0]

    def stencil(self, date: int, state: Array) -> tuple[Array, Array]:
        along, across = (
            lagrange_stencil((x - n[0]) / (n[1] - n[0]), len(n), 4) for x, n in zip(state, (self.nodes, self.across))
        )
        return stencil_product(along, across, len(self.across))
