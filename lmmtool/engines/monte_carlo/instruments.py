"""Calibration instruments by simulation, on paths of their own that no seed moves."""

from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from lmmtool.base.workers import current_workers
from lmmtool.engines.analytic import Formulas, Measured
from lmmtool.engines.monte_carlo.paths import CALIBRATION, PathModel, Paths, Requests, Sample
from lmmtool.market.grid import Options
from lmmtool.numerics.arrays import Array, standard_error
from lmmtool.spec.settings import SimulationSpec

_PATHS = (16_384, 2**19)  # as many as price, within these; 32,768 leave about 0.1% of a vol


def _moments(paths: Paths, sample: Sample, block: tuple[int, int, int]) -> Array:
    values = paths.run(sample.tiles(block), single=True).values
    return np.array([np.maximum(values, 0).sum(axis=1), values.sum(axis=1), (values > 0).sum(axis=1)])


def cheaper_sides(options: Options) -> Array:
    """1 where the payer is out of the money, and -1 where the receiver is."""
    return np.where(options.strike >= options.forward, 1, -1)


def swaps_of(options: Options, signs: Array) -> Requests:
    """What each option enters, per unit of its annuity today."""
    swaps = (options.floating - options.strike[:, None] * options.fixed) * (signs / options.annuity)[:, None]
    return Requests(swaps.shape[1], options.known.tolist(), list(swaps))


def calibration_sample(paths: int) -> Sample:
    return Sample.of(paths, 0, CALIBRATION, scrambles=8)


def simulated_time_values(
    model: PathModel, options: Options, settings: SimulationSpec, paths: int | None, like: PathModel | None = None
) -> Measured:
    """With the steps and measure that price, and each swap as its option's control."""
    signs = cheaper_sides(options)
    requests, sample = swaps_of(options, signs), calibration_sample(paths or int(np.clip(settings.paths, *_PATHS)))
    settings = settings.changed(long_jumps=False)
    work = partial(
        _moments, model.paths(requests, settings, like=like.paths(requests, settings) if like else None), sample
    )
    sums = np.array(list(current_workers().map_blocks(work, sample.blocks(len(options)))))
    calls, forwards, shares = (
        sums.reshape(sample.scrambles, -1, 3, len(options)).sum(axis=1).swapaxes(0, 1) / sample.points
    )
    values = calls - shares.mean(axis=0) * (forwards - signs * (options.forward - options.strike))
    # An option that few paths reach shows less spread than it has.
    few = np.maximum(values.mean(axis=0), 1e-300) / (1 + shares.mean(axis=0) * sample.paths)
    return Measured(np.maximum(values.mean(axis=0), 0), np.hypot(standard_error(values), few))


def measure(
    model: PathModel,
    formulas: Formulas,
    groups: Sequence[Options],
    settings: SimulationSpec,
    paths: int | None = None,
    like: PathModel | None = None,
) -> list[Measured]:
    """By simulation, all on the same paths; by formula where that is exact, or the grid has no event for it."""
    simulated = [model.grid.at_events(options) & (not formulas.is_exact(options)) for options in groups]
    found = [Measured(np.zeros(len(options)), np.zeros(len(options))) for options in groups]
    for options, chosen, (values, _) in zip(groups, simulated, found):
        if not chosen.all():
            values[~chosen] = formulas.time_values(options.where(~chosen))
    if any(group.any() for group in simulated):
        every = reduce(Options.joined, (options.where(picked) for options, picked in zip(groups, simulated)))
        edges = np.cumsum([picked.sum() for picked in simulated])
        for part, whole in enumerate(simulated_time_values(model, every, settings, paths, like)):
            for result, chosen, values in zip(found, simulated, np.split(whole, edges)):
                result[part][chosen] = values
    return found
