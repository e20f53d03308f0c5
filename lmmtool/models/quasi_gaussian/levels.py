"""How a fit's vols, refined on the PDE or on paths, follow a small move of the market: by one step of Newton's.

The formula foresees only 70% of that move at 30 years, and a round of the refinement only 80% of what is then left.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmmtool.calibration.targets import Target
from lmmtool.market.grid import Options
from lmmtool.models.quasi_gaussian.blocks import Blocks
from lmmtool.models.quasi_gaussian.formulas import normal_deviations
from lmmtool.models.quasi_gaussian.model import QuasiGaussian
from lmmtool.numerics.arrays import Array

_STEP = 1e-4  # of the variance up to a period's end


def log_deviations(options: Options, time_values: Array) -> Array:
    return np.asarray(np.log(normal_deviations(options, time_values)))


@dataclass(frozen=True)
class Levels:
    model: QuasiGaussian
    blocks: Blocks
    free: Array  # the blocks whose vols are within their bounds, and so match their options

    @cached_property
    def _engine(self) -> Callable[[QuasiGaussian, Options], Array]:
        if not self.model.has_vol_state:
            return QuasiGaussian.instrument_values
        from lmmtool.models.quasi_gaussian.nearby_values import NearbyValues

        return NearbyValues(self.model, self.blocks.anchors.options)

    def _errors(self, model: QuasiGaussian, anchors: Target) -> Array:
        options = anchors.options
        quoted, modelled = (
            log_deviations(options, values) for values in (anchors.time_values, self._engine(model, options))
        )
        return np.asarray(quoted - modelled)

    @cached_property
    def _base(self) -> tuple[Array, Array]:
        """The errors that the fit has left; and [option, block], the slopes of the engine's log deviations in the
        squares of the vols."""
        model, blocks = self.model, self.blocks
        steps = _STEP * model.variances[blocks.ends] / blocks.weights
        left, *moved = (
            self._errors(replace(model, vols=np.sqrt(squares)), self.blocks.anchors)
            for squares in model.vols**2 + (np.eye(len(steps) + 1, len(steps), -1) * steps)[:, blocks.of_periods]
        )
        return left, (left - np.array(moved)).T / steps

    def followed(self, nearby: QuasiGaussian, anchors: Target) -> Array:
        """The vols with which that model leaves the same errors. One whose option the engine cannot see stays."""
        left, slopes = self._base
        free = self.free & (slopes.diagonal() > 0)
        errors = self._errors(replace(nearby, vols=self.model.vols), anchors) - left
        squares = self.model.vols[self.blocks.ends] ** 2
        squares[free] += np.linalg.solve(slopes[np.ix_(free, free)], errors[free])
        return np.asarray(np.sqrt(np.maximum(squares, 0))[self.blocks.of_periods])
