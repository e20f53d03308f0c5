"""Derivatives to the few parameters of a model that an adjoint cannot serve.

Where a variance keeps touching zero, a small change of its parameters sends a few paths far away, and the derivative of
a path has next to no finite variance. A bump's noise then falls as it widens. So each such parameter is bumped widely,
both ways, and that takes so much noise out that a part of the paths will do.

The exercise rule is kept, but not its dates: paths that have moved so far would lose value by them.
"""

from collections.abc import Callable
from typing import Protocol, Self, TypeVar, runtime_checkable

import numpy as np

from lmmtool.base import notes
from lmmtool.base.workers import current_workers
from lmmtool.engines.deal import Deal
from lmmtool.engines.monte_carlo.exercise import Policies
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
        """Of those values, one for each way in which a calibration can move them."""

    def with_rough_values(self, values: Array) -> Self: ...


Rough = TypeVar("Rough", bound=RoughModel)


def wide_slopes(model: Rough, measure: Callable[[Rough, int], Array], count: int) -> Array:
    """[quantity, rough value], for so many quantities. `measure` gives them for a model and the number of its bump."""
    bumps = np.reshape(sizes := model.rough_bumps(), (len(sizes), len(model.rough_values)))
    changes = np.zeros((len(bumps), count))
    for n, bump in enumerate(notes.progress(bumps, "Smile parameters", len(bumps))):
        up, down = (measure(model.with_rough_values(model.rough_values + side * bump), n) for side in (1, -1))
        changes[n] = (up - down) / 2
    return np.asarray(np.linalg.lstsq(bumps, changes)[0].T)


def rough_gradient(model: RoughModel, deal: Deal, policies: Policies, settings: SimulationSpec) -> Array:
    """[scramble, value]"""
    sample, bumps = Sample.of(settings.paths, settings.seed, PRICING), model.rough_bumps()
    requests, plans = plan_deals(model, [deal])
    unbumped = model.paths(requests, settings)
    parts = 2 ** round(np.log2(max(len(bumps) / _ON_ALL_PATHS, 1)))
    blocks = sample.blocks(len(requests.dates), parts)
    numbers = np.arange(len(blocks)).reshape(sample.scrambles, -1)
    shares = np.hsplit(numbers, min(parts, numbers.shape[1]))

    def value(other: RoughModel, share: Array) -> Array:
        paths = other.paths(requests, settings, like=unbumped)
        pricer = BlockPricer(paths, sample, plans, [policies], None, model.grid.discounts, keeps_stops=False)
        priced = current_workers().map_blocks(pricer, [blocks[n] for n in share.ravel()])
        return np.asarray(
            np.reshape([sums[0][:2].sum() for sums, _ in priced], share.shape).mean(axis=1) / blocks[0][2]
        )

    return wide_slopes(model, lambda other, n: value(other, shares[n % len(shares)]), sample.scrambles)
