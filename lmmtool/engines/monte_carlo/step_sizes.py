"""The size of the noise within a step, for the days of a daily coupon.

No bond shows it, so it is measured on paths of their own that no seed moves: the mean size of the step's move, as a
line in the rate from which it starts. That is right for a Gaussian or a displaced rate, and follows a smile's skew.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from lmmtool.base.workers import current_workers
from lmmtool.engines.deal import Deal, Size, Step
from lmmtool.engines.monte_carlo.coupon_rows import IndexRows
from lmmtool.engines.monte_carlo.instruments import calibration_sample
from lmmtool.engines.monte_carlo.paths import PathModel, Paths, Requests
from lmmtool.market.grid import Grid
from lmmtool.numerics.arrays import Array
from lmmtool.spec.settings import SimulationSpec

_PATHS = 8192


def _size(before: Array, after: Array, length: float) -> Size:
    moves, centre = np.abs(after - before) * np.sqrt(np.pi / 2 / length), float(before.mean())
    gaps = before - centre
    return Size(float(moves.mean()), float(np.mean(gaps * moves) / (np.mean(gaps * gaps) + 1e-12)), centre)


def _noisy_steps(deal: Deal) -> list[Step]:
    return list(dict.fromkeys(c.step for c in deal.coupons if c.step and c.bridge and c.bridge.has_noise))


def step_sizes(deal: Deal, grid: Grid, observe: Callable[[Requests], Array]) -> list[Size]:
    """`observe` gives [request, path]."""
    if not (steps := _noisy_steps(deal)):
        return []
    requests = Requests(grid.periods + 1)
    requests.bond(grid.periods, grid.periods)
    rows = [[IndexRows.of(requests, step.index, step.measured_at - back) for back in (1, 0)] for step in steps]
    values, lengths = observe(requests), np.diff(grid.events, prepend=0.0)
    moves = ([np.asarray(each.value(values.__getitem__)) for each in pair] for pair in rows)
    return [_size(before, after, lengths[step.measured_at]) for step, (before, after) in zip(steps, moves)]


def with_sizes(deal: Deal, sizes: Sequence[Size]) -> Deal:
    if not sizes:
        return deal
    sized: dict[Step | None, Step] = {step: replace(step, size=size) for step, size in zip(_noisy_steps(deal), sizes)}
    return replace(deal, coupons=tuple(replace(c, step=sized.get(c.step, c.step)) for c in deal.coupons))


def with_step_sizes(
    deal: Deal, model: PathModel, settings: SimulationSpec, like: Paths | None
) -> tuple[Deal, Paths | None]:
    """Also the paths that measured them, which a nearby model is to be `like`."""
    used: list[Paths] = []

    def observe(requests: Requests) -> Array:
        used.append(model.paths(requests, settings.changed(long_jumps=False), like=like))
        sample = calibration_sample(_PATHS)
        blocks = map(sample.tiles, sample.blocks(len(requests.dates)))
        return np.hstack([block.values for block in current_workers().map_blocks(used[0].run, list(blocks))])

    return with_sizes(deal, step_sizes(deal, model.grid, observe)), next(iter(used), None)
