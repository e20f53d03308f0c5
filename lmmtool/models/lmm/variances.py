"""The variances of swap rates and caplets at frozen weights, and their derivatives to the vols.

With w the elasticities of a rate and t its variance time in each period p,

    V = sum over p of t_p (sum over i, j of w_i sigma_pi rho_pij w_j sigma_pj).

At a reduced rank rho is the product of the unit loadings, and the inner sum a square for each factor. That costs
forwards x factors, where the whole matrix costs forwards x forwards.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmmtool.numerics.arrays import Array

_AT_ONCE = 2**14  # numbers


@dataclass(frozen=True, eq=False)
class Variances(ABC):
    weights: Array  # [option, forward]
    times: Array  # [option, period]
    vols: Array  # [period, forward]

    @property
    @abstractmethod
    def by_period(self) -> Array:
        """[option, period]"""

    @property
    @abstractmethod
    def covariances(self) -> Array:
        """[option, forward]: of the log rate with each log forward. It holds where the rate has a weight."""

    @abstractmethod
    def _vol_slopes(self) -> Array:
        """[option, period, forward]"""

    @property
    def total(self) -> Array:
        return np.asarray(self.by_period.sum(axis=1))

    @property
    def by_forward(self) -> Array:
        """[option, forward]. Twice a part, here or `by_period`, is the slope in the log of a factor on its vols."""
        return np.asarray(self.weights * self.covariances)

    def block_slopes(self, periods: Array, forwards: Array, of_periods: Array, of_forwards: Array) -> Array:
        """[option, block of periods, block of forwards]: the slopes in a vol that all of a block share, each times its
        period's factor and its forward's. The blocks begin at these `periods` and `forwards`."""
        slopes = self._vol_slopes() * np.outer(of_periods, of_forwards)
        return _block_sums(_block_sums(slopes, periods, 1), forwards, 2)


def _block_sums(values: Array, starts: Array, axis: int) -> Array:
    return values if len(starts) == values.shape[axis] else np.asarray(np.add.reduceat(values, starts, axis))


class OfForwards(Variances):
    """Each rate is one forward, so no correlation enters."""

    @cached_property
    def by_period(self) -> Array:
        return np.asarray(self.times * self.vols[:, self.weights.argmax(axis=1)].T ** 2)

    @property
    def covariances(self) -> Array:
        return np.asarray(self.weights * self.total[:, None])

    def _vol_slopes(self) -> Array:
        slopes, own = np.zeros((len(self.weights), *self.vols.shape)), self.weights.argmax(axis=1)
        slopes[np.arange(len(own)), :, own] = 2 * self.times * self.vols[:, own].T
        return slopes


@dataclass(frozen=True, eq=False)
class AtFullRank(Variances):
    correlation: Array  # [period, forward, forward]

    def _products(self) -> Iterator[tuple[Array, slice, slice, Array]]:
        """Some options, periods and forwards, and [period, option, forward] the sum over j, times t. Several periods
        go at once, as far as that stays in the cache. A rate has no weight on forwards that have fixed."""
        each = max(_AT_ONCE // max(self.weights.size, 1), 1)
        for first in range(0, len(self.vols), each):
            periods, alive = slice(first, first + each), slice(first, None)
            rows = np.flatnonzero(self.times[:, periods].any(axis=1))
            sums = (self.weights[rows, alive] * self.vols[periods, None, alive]) @ self.correlation[
                periods, alive, alive
            ]
            yield rows, periods, alive, sums * self.times[rows, periods].T[:, :, None]

    @cached_property
    def _parts(self) -> tuple[Array, Array]:
        by_period, covariances = np.zeros(self.times.shape), np.zeros(self.weights.shape)
        for rows, periods, alive, sums in self._products():
            sums *= self.vols[periods, None, alive]
            by_period[rows, periods] = np.einsum("poi,oi->op", sums, self.weights[rows, alive])
            covariances[rows, alive] += sums.sum(axis=0)
        return by_period, covariances

    @property
    def by_period(self) -> Array:
        return self._parts[0]

    @property
    def covariances(self) -> Array:
        return self._parts[1]

    def _vol_slopes(self) -> Array:
        slopes = np.zeros((len(self.weights), *self.vols.shape))
        for rows, periods, alive, sums in self._products():
            slopes[rows, periods, alive] = 2 * (sums * self.weights[rows, alive]).swapaxes(0, 1)
        return slopes


@dataclass(frozen=True, eq=False)
class ByFactors(Variances):
    factors: Array  # the unit loadings: [forward, factor], or that for each period

    @cached_property
    def _units(self) -> Array:
        """[factor, period or one, forward]"""
        return np.ascontiguousarray(self.factors.reshape(-1, *self.factors.shape[-2:]).transpose(2, 0, 1))

    @cached_property
    def _loadings(self) -> Array:
        """[factor and period, forward]"""
        return np.asarray(self._units * self.vols).reshape(-1, self.vols.shape[1])

    @cached_property
    def rate_loadings(self) -> Array:
        """[option, factor, period]"""
        return np.asarray(self.weights @ self._loadings.T).reshape(len(self.weights), len(self._units), len(self.vols))

    @cached_property
    def by_period(self) -> Array:
        return np.asarray(np.einsum("ofp,ofp->op", self.rate_loadings, self.rate_loadings) * self.times)

    @cached_property
    def _timed(self) -> Array:
        return np.asarray(self.rate_loadings * self.times[:, None, :])

    @property
    def covariances(self) -> Array:
        return np.asarray(self._timed.reshape(len(self.weights), len(self._loadings)) @ self._loadings)

    def _vol_slopes(self) -> Array:
        units = np.broadcast_to(self._units, (len(self._units), *self.vols.shape)).swapaxes(0, 1)
        return np.asarray((self._timed.transpose(2, 0, 1) @ units).swapaxes(0, 1) * (2 * self.weights[:, None, :]))

    def block_slopes(self, periods: Array, forwards: Array, of_periods: Array, of_forwards: Array) -> Array:
        """If each forward keeps its loadings, a slope is a period's part times a forward's. Those are summed first."""
        if self._units.shape[1] > 1:
            return super().block_slopes(periods, forwards, of_periods, of_forwards)
        by_periods = _block_sums(self._timed * of_periods, periods, 2)
        by_forwards = _block_sums(self.weights[:, None, :] * (2 * of_forwards * self._units[:, 0]), forwards, 2)
        return np.asarray(by_periods.swapaxes(1, 2) @ by_forwards)
