"""The simulated values of a fit's options under nearby models and curves, to first order and with no further paths."""

from functools import partial

import numpy as np

from lmmtool.base.workers import current_workers
from lmmtool.engines.monte_carlo.instruments import calibration_sample, cheaper_sides, swaps_of
from lmmtool.engines.monte_carlo.wide_bumps import wide_slopes
from lmmtool.market.grid import Options
from lmmtool.models.quasi_gaussian.adjoint import Inputs, StatePaths
from lmmtool.models.quasi_gaussian.model import CALIBRATION_PATHS, QuasiGaussian
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.sobol import Tiles
from lmmtool.spec.settings import SimulationSpec

_PARTS = 4  # of each scramble, so that a block's tape stays near the cache


def _exercised(paths: StatePaths, block: Tiles) -> Array:
    return np.asarray(paths.run(block).values > 0)


def _slopes(paths: StatePaths, shares: Array, task: tuple[Tiles, Array]) -> tuple[Array, ...]:
    return paths.row_adjoints(task[0], task[1] - shares[:, None])


class NearbyValues:
    """An option is worth the mean of max(S, 0) - share x (S - its value today), where S is its swap and the share is
    that of the paths that exercise. So each path's derivative to S is 1 - share if it exercises, and else -share."""

    def __init__(self, model: QuasiGaussian, options: Options) -> None:
        """The options expire at the grid's events, in their order, and none compounds."""
        self._signs, self._dates, workers = cheaper_sides(options), options.first, current_workers()
        paths, sample = self._paths(model, options), calibration_sample(CALIBRATION_PATHS)
        blocks = list(map(sample.tiles, sample.blocks(len(options), _PARTS)))
        exercised = list(workers.map_blocks(partial(_exercised, paths), blocks))
        shares, sums = np.hstack(exercised).mean(axis=1), [np.zeros(1)] * 3
        for parts in workers.map_blocks(partial(_slopes, paths, shares), list(zip(blocks, exercised))):
            sums = [total + part / sample.paths for total, part in zip(sums, parts)]
        self._to_terms, self._to_responses, self._to_amounts = sums[0], sums[1], sums[2] + shares[:, None]
        self._to_rough = wide_slopes(model, lambda other, _: other.instrument_values(options), len(options))
        self._inputs, self._rough_values = Inputs(*paths.inputs()), model.rough_values
        self._values = model.instrument_values(options)

    def _paths(self, model: QuasiGaussian, options: Options) -> StatePaths:
        return model.paths(swaps_of(options, self._signs), SimulationSpec())

    def __call__(self, model: QuasiGaussian, options: Options) -> Array:
        """Time values, as `instrument_values` gives them."""
        moves = Inputs(*map(np.subtract, self._paths(model, options).inputs(), self._inputs))
        change = np.tensordot(self._to_terms, moves.terms) + self._to_rough @ (model.rough_values - self._rough_values)
        change += np.sum(self._to_responses * moves.responses[self._dates] + self._to_amounts * moves.amounts, axis=1)
        return np.asarray(self._values + change - np.maximum(self._signs * (options.forward - options.strike), 0))
