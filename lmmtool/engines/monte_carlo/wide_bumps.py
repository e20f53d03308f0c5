"""Derivatives to the few parameters of a model that an adjoint cannot serve.

Where a variance keeps touching zero, a small change of its parameters sends a few paths far away, and the derivative of
a path has next to no finite variance. A bump's noise then falls as it widens. So each such parameter is bumped widely,
both ways, and that takes so much noise out that a part of the paths will do.

The exercise rule is kept, but not its dates: paths that have moved so far would lose value by them.
"""

from typing import Protocol, Self, runtime_checkable

import numpy as np

from lmmtool.base import notes
from lmmtool.base.workers import current_workers
from lmmtool.engines.deal import Deal
from lmmtool.engines.monte_carlo.exercise import Policy
from lmmtool.engines.monte_carlo.paths import PRICING, PathModel, Sample
from lmmtool.engines.monte_carlo.pricing import BlockPricer, plan_deals
from lmmtool.numerics.arrays import Array
from lmmtool.spec.settings import SimulationSpec

_ON_ALL_PATHS = 4  # bumps; more share out about as many paths between them


@runtime_checkable
class RoughModel(PathModel, Protocol):
    @property
    def rough_values(self) -> Array: ...

    def rough_bumps(self) -> list[Array]:
        """Of those values, one for each way in which a calibration can move them. No two move the same value."""

    def with_rough_values(self, values: Array) -> Self: ...


def rough_gradient(model: RoughModel, deal: Deal, policy: Policy | None, settings: SimulationSpec) -> Array:
    """[scramble, value]"""
    sample, bumps = Sample.of(settings.paths, settings.seed, PRICING), model.rough_bumps()
    requests, plans = plan_deals(model, [deal])
    unbumped, gradient = model.paths(requests, settings), np.zeros((sample.scrambles, len(model.rough_values)))
    parts = 2 ** round(np.log2(max(len(bumps) / _ON_ALL_PATHS, 1)))
    blocks = sample.blocks(len(requests.dates), parts)
    numbers = np.arange(len(blocks)).reshape(sample.scrambles, -1)
    shares = np.hsplit(numbers, min(parts, numbers.shape[1]))

    def value(bump: Array, share: Array) -> Array:
        paths = model.with_rough_values(model.rough_values + bump).paths(requests, settings, like=unbumped)
        pricer = BlockPricer(paths, sample, plans, [policy], None, model.grid.discounts)
        priced = current_workers().map_blocks(pricer, [blocks[n] for n in share.ravel()])
        return np.asarray(np.reshape([sums[0][:2].sum() for sums in priced], share.shape).mean(axis=1) / blocks[0][2])

    for n, bump in enumerate(notes.progress(bumps, "Smile parameters", len(bumps))):
        up, down = (value(side * bump, shares[n % len(shares)]) for side in (1, -1))
        gradient += np.outer((up - down) / 2, bump / (bump @ bump))
    return gradient
