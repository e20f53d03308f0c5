"""From the variances that a strip of options asks for to the vols by period that give them.

One vol holds from each option's date to the next one's, and the last goes on. A variance cannot fall.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from lmmtool.calibration.targets import Target
from lmmtool.numerics.arrays import Array

_LEAST = 0.3**2  # of the mean squared vol between two firm options: what is left to each period between them


@dataclass(frozen=True, eq=False)
class Blocks:
    anchors: Target
    period_weights: Array  # each one's variance for a vol of one

    @property
    def ends(self) -> Array:
        """The last period of each."""
        return np.asarray(self.anchors.options.first - 1)

    @cached_property
    def of_periods(self) -> Array:
        return np.minimum(np.searchsorted(self.ends, np.arange(len(self.period_weights))), len(self.ends) - 1)

    @cached_property
    def weights(self) -> Array:
        return np.add.reduceat(self.period_weights[: self.ends[-1] + 1], np.append(0, self.ends[:-1] + 1))

    def _yielded(self, variances: Array) -> Array:
        """Some options give way to the firm ones around them."""
        yields = self.anchors.yields
        if yields is None or not np.count_nonzero(yields):
            return variances
        weights = self.weights.tolist()
        found, spent = [0.0, *variances.tolist()], [0.0, *accumulate(weights)]
        firm, last, rate = [0, *(np.flatnonzero(~yields) + 1).tolist()], len(variances), found[-1] / spent[-1]
        for start, end in pairwise([*firm, last + 1]):
            if end <= last:
                rate = max(found[end] - found[start], 0.0) / (spent[end] - spent[start])
            for n in range(start + 1, end):
                most = found[end] - _LEAST * rate * (spent[end] - spent[n]) if end <= last else np.inf
                found[n] = max(min(found[n], most), found[n - 1] + _LEAST * rate * weights[n - 1])
        return np.array(found[1:])

    def vols(self, variances: Array, lower: float = 0.0, upper: float = np.inf) -> Array:
        """By period. They give these variances as far as those grow."""
        squares, reached, least, most = [], 0.0, lower**2, upper**2
        for variance, weight in zip(self._yielded(variances).tolist(), self.weights.tolist()):
            square = (variance - reached) / weight
            squares.append(square := least if square < least else most if square > most else square)
            reached += square * weight
        return np.asarray(np.sqrt(squares)[self.of_periods])
