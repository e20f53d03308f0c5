"""G2++ by simulation. Each step is exact, in the forward measure of the date that it reaches.

With s the state, V its covariance and B a bond's durations, P(t, T) = P(0, T) / P(0, t) exp(-B . s - B V B / 2).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmmtool.engines.monte_carlo.accruing import Accruing, Steps, accruing
from lmmtool.market.grid import Grid
from lmmtool.models.g2.factors import Factors, independent_axes
from lmmtool.models.short_rate import continuous_windows
from lmmtool.numerics.arrays import Array


@dataclass(frozen=True)
class _Reader:
    amounts: Array  # [portfolio, bond]
    durations: Array  # [bond, factor]
    convexities: Array

    def __call__(self, state: Array) -> Array:
        """Each portfolio is summed by itself: a matrix product's rounding would depend on the others."""
        values = np.zeros((len(self.amounts), state.shape[1]))
        for amounts, (first, second), convexity in zip(self.amounts.T, self.durations, self.convexities):
            rows = np.flatnonzero(amounts)
            values[rows] += amounts[rows, None] * np.exp(state[2] - first * state[0] - second * state[1] - convexity)
        return values


class G2Process:
    """The state is the two factors, and the log of the deflator's random part."""

    origin = np.zeros(3)
    importance = np.array([1.0, 0.3])

    def __init__(self, factors: Factors, grid: Grid) -> None:
        self._factors, self.grid = factors, grid

    def substeps(self, date: int) -> int:
        return 1

    @cached_property
    def _roots(self) -> Array:
        """[date, factor, normal], of each step's covariance. The first normal, which has the better Sobol dimensions,
        moves the level of rates."""
        factors, roots = self._factors, []
        for time, step in zip(self.grid.events, factors.covariance(np.diff(self.grid.events))):
            axes = independent_axes(factors.level(step, self.grid.schedule.times[-1] - time), step)
            roots.append(np.linalg.inv(axes) * np.sqrt(np.diag(axes @ step @ axes.T)))
        return np.array(roots)

    def accruing(self, steps: Steps) -> tuple[Accruing, Array]:
        factors, windows, ends = self._factors, continuous_windows(self.grid), self.grid.events[1:]

        def shocks(times: Array) -> Array:
            decays = np.exp(-factors.reversions * (ends[:, None] - times)[..., None])
            return np.asarray(np.linalg.inv(self._roots)[:, None] @ (decays[..., None] * factors.correlation_root))

        def kernel(periods: Array, times: Array) -> Array:
            return factors.growth_kernel(windows.first[periods], windows.last[periods], times)

        lags = np.einsum("sf,sfz->sz", factors.durations(windows.last - ends), self._roots)
        return accruing(windows, steps, kernel, shocks), lags

    def local_scale(self, date: int, state: Array) -> float:
        return 1.0

    def advance(self, date: int, state: Array, z: Array) -> Array:
        factors, time, root = self._factors, self.grid.events[date], self._roots[date]
        dt = self.grid.events[date + 1] - time
        durations = factors.durations(dt)
        drift = factors.covariance(time) @ durations
        moved = (
            factors.decay(dt)[:, None] * (state[:2] + drift[:, None]) + root[:, :1] * z[0, 0] + root[:, 1:] * z[0, 1]
        )
        log_deflator = state[2] - durations[0] * state[0] - durations[1] * state[1] - durations @ drift / 2
        return np.vstack([moved, log_deflator])

    def reader(self, date: int, weights: Array) -> _Reader:
        held, time = np.flatnonzero(weights.any(axis=0)), self.grid.events[date]
        durations = self._factors.durations(np.maximum(self.grid.schedule.times - time, 0))
        convexities = np.sum(durations @ self._factors.covariance(time) * durations, axis=1) / 2
        return _Reader((weights * self.grid.discounts)[:, held], durations[held], convexities[held])

    def vol_state(self, state: Array) -> Array:
        return np.ones(state.shape[1])
