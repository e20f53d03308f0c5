"""The law of each date's rate in its own annuity measure. Index n is date n + 1."""

from dataclasses import dataclass, replace

import numpy as np

from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import VolType
from lmmtool.numerics.sabr_ladder import Ladder, Law
from lmmtool.numerics.smile import Smile
from lmmtool.numerics.special import ndtr

_NEGLIGIBLE = 1e-5  # of a rate's mean
_FLOOR = 0.01  # of the forward: added before powers are taken, for the atom at zero
_SCORES = np.linspace(8, -8, 1601)
_ABOVE = np.concatenate([[0.0], ndtr(-_SCORES[1:-1]), [1.0]])


@dataclass(frozen=True, eq=False)
class BlackMarginals:
    kind: VolType
    forwards: Array
    times: Array
    vols: Array

    def quantiles(self, n: int | slice, scores: Array) -> Array:
        """With a slice of dates, `scores` is [node, date]."""
        deviation = self.vols[n] * np.sqrt(self.times[n])
        if self.kind.normal:
            return np.asarray(self.forwards[n] + deviation * scores)
        return np.asarray(
            (self.forwards[n] + self.kind.shift) * np.exp(deviation * (scores - deviation / 2)) - self.kind.shift
        )

    def bucket_means(self, n: int, masses: Array, vol: float) -> Array:
        return Law(replace(self, vols=np.full(len(self.vols), vol)).quantiles(n, _SCORES), _ABOVE).bucket_means(masses)


@dataclass(frozen=True, eq=False)
class SmileMarginals:
    smiles: tuple[Smile, ...]

    def quantiles(self, n: int | slice, scores: Array) -> Array:
        if isinstance(n, slice):
            return np.column_stack([smile.quantile(column) for smile, column in zip(self.smiles[n], scores.T)])
        return self.smiles[n].quantile(scores)

    def bucket_means(self, n: int, masses: Array, vol: float) -> Array:
        return Law(self.quantiles(n, _SCORES), _ABOVE).bucket_means(masses)


@dataclass(frozen=True, eq=False)
class SabrMarginals:
    """Each rate is a SABR process of its own, absorbed at minus the shift; `vols` are its proportional start vols.

    The drift that the change to the rate's measure gives the vol is left out.
    """

    ladder: Ladder
    forwards: Array
    shift: float
    vols: Array

    @property
    def feels_cutoff(self) -> bool:
        ladder = self.ladder
        return any(ladder.beyond(vol, date, ladder.cutoff / 10) > _NEGLIGIBLE for date, vol in enumerate(self.vols, 1))

    def bucket_means(self, n: int, masses: Array, vol: float) -> Array:
        position = self.ladder.position(vol)
        rung = int(np.floor(position))
        # A normal law's quantiles are linear in its vol, and so are the logs of a lognormal one's.
        power = max(1 - self.ladder.beta**2, 1e-3)
        below, above = ((self.ladder.law(rung + step, n + 1).bucket_means(masses) + _FLOOR) ** power for step in (0, 1))
        share = (self.ladder.ratio ** (position - rung) - 1) / (self.ladder.ratio - 1)
        means = (below + share * (above - below)) ** (1 / power) - _FLOOR
        return np.asarray((self.forwards[n] + self.shift) * means / (means @ masses) - self.shift)


Marginals = BlackMarginals | SmileMarginals | SabrMarginals
