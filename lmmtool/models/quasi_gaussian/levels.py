"""How a fit's vols, refined on the PDE or on paths, follow a small move of the market: by one step of Newton's.

The formula foresees only 70% of that move at 30 years, and a round of the refinement only 80% of what is then left.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmmtool.market.grid import Options
from lmmtool.models.quasi_gaussian.formulas import normal_deviations
from lmmtool.models.quasi_gaussian.model import QuasiGaussian
from lmmtool.numerics.arrays import Array

_STEP = 1e-4  # of the variance up to a period's end
_FEW_PATHS = 4096  # the slopes only scale a correction


def log_deviations(options: Options, time_values: Array) -> Array:
    return np.asarray(np.log(normal_deviations(options, time_values)))


@dataclass(frozen=True)
class Levels:
    model: QuasiGaussian
    options: Options  # one for each period's vol
    free: Array  # the periods whose vols are within their bounds, and so match their options

    @cached_property
    def _slopes(self) -> Array:
        """[option, period]: of the engine's log deviations, in the squares of the vols."""
        model, options = self.model, self.options
        steps = _STEP * model.variances / model.reversion.variance_weights
        middle, *moved = (
            log_deviations(options, replace(model, vols=np.sqrt(squares)).measured(options, _FEW_PATHS).values)
            for squares in model.vols**2 + np.eye(len(steps) + 1, len(steps), -1) * steps
        )
        return np.asarray((np.array(moved) - middle).T / steps)

    def vols(self, start: Array, errors: Array) -> Array | None:
        """From vols with these errors in their log deviations. None if the engine does not see every option."""
        free, slopes = self.free, self._slopes
        if not (slopes.diagonal()[free] > 0).all():
            return None
        moves = (self.model.vols**2 - start**2) * ~free
        moves[free] = np.linalg.solve(slopes[np.ix_(free, free)], (errors - slopes @ moves)[free])
        squares = start**2 + moves
        return np.sqrt(squares) if (squares > 0).all() else None
