"""Weighted moves, and the bands of whatever is estimated from them.

The bands are a bootstrap's: each draw multiplies the weights of a few days in a row by one exponential variable. That
keeps the decay, and allows for fat tails and for vols that cluster over days.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from lmmtool.base import notes
from lmmtool.numerics.arrays import Array
from lmmtool.spec.estimate import EstimateSpec

DAYS_A_YEAR = 252
_DRAWS = 400
_RIDGE = 1e-6
_OVERLAP = 1.5  # two moves share a rounding error, so their variance is known as from this many times fewer
_LONGEST = 5  # times the usual span of a move


class Banded(NamedTuple):
    value: Array
    low: Array
    high: Array


@dataclass(frozen=True, eq=False)
class Sampled:
    """The moves between days that are so many business days on."""

    counts: Array
    spec: EstimateSpec
    seed: int

    @cached_property
    def spans(self) -> Array:
        """In years."""
        return np.asarray(np.diff(self.counts) / DAYS_A_YEAR)

    @cached_property
    def weights(self) -> Array:
        """A move over a gap would otherwise count as much as all its days, and tell as little as one."""
        ages, spans = (self.counts[-1] - self.counts[1:]).astype(float), self.spans
        return np.asarray(self.spec.decay**ages * np.minimum(_LONGEST * np.median(spans) / spans, 1))

    @cached_property
    def size(self) -> float:
        """The number of equally weighted moves that would tell as much."""
        return float(self.weights.sum() ** 2 / (self.weights @ self.weights))

    def covariance(self, moves: Array, weights: Array, noise: Array | None = None) -> Array:
        """A year's, about a steady drift. `noise` is the covariance that rounding adds to each move. It is removed."""
        time = weights @ self.spans
        surprises = moves - np.outer(self.spans, weights @ moves / time)
        whole = np.asarray((surprises.T * weights) @ surprises / time / (1 - 1 / self.size))
        if noise is None or not noise.any():
            return whole
        # In units of the noise, its own components reach Marchenko and Pastur's edge by chance. Those below it go.
        noise = (noise + _RIDGE * np.trace(noise) * np.eye(len(noise))) * weights.sum() / time
        variances, vectors = eigh(whole, noise)
        edge, loadings = (1 + (_OVERLAP * len(noise) / self.size) ** 0.5) ** 2, noise @ vectors
        return np.asarray((loadings * np.where(variances > edge, variances - 1, _RIDGE)) @ loadings.T)

    def banded(self, estimate: Callable[[Array], Array]) -> Banded:
        """`estimate` takes the moves' weights."""
        weights, length = self.weights, max(round(self.size ** (1 / 3) / 2), 1)
        blocks = np.arange(len(weights))[::-1] // length
        factors = np.random.default_rng(self.seed).standard_exponential((_DRAWS, blocks[0] + 1))
        drawn = np.array([estimate(weights * each[blocks]) for each in notes.progress(factors, "Bands", _DRAWS)])
        tail = (1 - self.spec.confidence) / 2
        # An estimate on a bound has all its draws to one side.
        value, (low, high) = estimate(weights), np.quantile(drawn, [tail, 1 - tail], axis=0)
        return Banded(value, np.minimum(low, value), np.maximum(high, value))
