"""The size of the noise within a step, for the days of a daily coupon.

No bond shows it, so it is measured on paths of their own that no seed moves: the mean size of the step's move, as a
line in the rate from which it starts. That is right for a Gaussian or a displaced rate, and follows a smile's skew.
"""

from dataclasses import replace

import numpy as np

from lmmtool.base.workers import current_workers
from lmmtool.engines.deal import Deal, Size, Step
from lmmtool.engines.monte_carlo.coupon_rows import IndexRows
from lmmtool.engines.monte_carlo.instruments import calibration_sample
from lmmtool.engines.monte_carlo.paths import PathModel, Paths, Requests
from lmmtool.numerics.arrays import Array
from lmmtool.spec.settings import SimulationSpec

_PATHS = 8192


def _size(before: Array, after: Array, length: float) -> Size:
    moves, centre = np.abs(after - before) * np.sqrt(np.pi / 2 / length), float(before.mean())
    gaps = before - centre
    return Size(float(moves.mean()), float(np.mean(gaps * moves) / (np.mean(gaps * gaps) + 1e-12)), centre)


def with_step_sizes(
    deal: Deal, model: PathModel, settings: SimulationSpec, like: Paths | None
) -> tuple[Deal, Paths | None]:
    """Also the paths that measured them, which a nearby model is to be `like`."""
    steps = list(dict.fromkeys(c.step for c in deal.coupons if c.step and c.bridge and c.bridge.has_noise))
    if not steps:
        return deal, None
    grid, requests = model.grid, Requests(model.grid.periods + 1)
    requests.bond(grid.periods, grid.periods)
    rows = [[IndexRows.of(requests, step.index, step.measured_at - back) for back in (1, 0)] for step in steps]
    paths, sample = model.paths(requests, settings.changed(long_jumps=False), like=like), calibration_sample(_PATHS)
    blocks = map(sample.tiles, sample.blocks(len(requests.dates)))
    values = np.hstack([block.values for block in current_workers().map_blocks(paths.run, list(blocks))])
    sized: dict[Step | None, Step] = {}
    for step, pair in zip(steps, rows):
        before, after = (np.asarray(each.value(values.__getitem__)) for each in pair)
        length = grid.events[step.measured_at] - grid.events[step.measured_at - 1]
        sized[step] = replace(step, size=_size(before, after, length))
    return replace(deal, coupons=tuple(replace(c, step=sized.get(c.step, c.step)) for c in deal.coupons)), paths
