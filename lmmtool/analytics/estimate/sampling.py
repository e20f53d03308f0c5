"""Weighted moves, and the bands of whatever is estimated from them.

The bands are a bootstrap's: each draw multiplies the weights of a few days in a row by one exponential variable. That
keeps the decay, and allows for fat tails and for vols that cluster over days.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmmtool.base import notes
from lmmtool.numerics.arrays import Array
from lmmtool.spec.estimate import EstimateSpec

DAYS_A_YEAR = 252
_DRAWS = 400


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

    @property
    def spans(self) -> Array:
        """In years."""
        return np.asarray(np.diff(self.counts) / DAYS_A_YEAR)

    @property
    def weights(self) -> Array:
        return np.asarray(self.spec.decay ** (self.counts[-1] - self.counts[1:]).astype(float))

    @property
    def size(self) -> float:
        """The number of equally weighted moves that would tell as much."""
        return float(self.weights.sum() ** 2 / (self.weights @ self.weights))

    def covariance(self, moves: Array, weights: Array) -> Array:
        """A year's, about a steady drift."""
        time = weights @ self.spans
        surprises = moves - np.outer(self.spans, weights @ moves / time)
        return np.asarray((surprises.T * weights) @ surprises / time / (1 - 1 / self.size))

    def banded(self, estimate: Callable[[Array], Array]) -> Banded:
        """`estimate` takes the moves' weights."""
        weights, length = self.weights, max(round(self.size ** (1 / 3) / 2), 1)
        blocks = np.arange(len(weights))[::-1] // length
        factors = np.random.default_rng(self.seed).standard_exponential((_DRAWS, blocks[0] + 1))
        drawn = np.array([estimate(weights * each[blocks]) for each in notes.progress(factors, "Bands", _DRAWS)])
        tail = (1 - self.spec.confidence) / 2
        return Banded(estimate(weights), *np.quantile(drawn, [tail, 1 - tail], axis=0))
