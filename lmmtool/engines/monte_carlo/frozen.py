"""Repricing with every path's exercise date held where the unbumped rule put it.

Near the best rule a small change of exercise costs nothing to first order. Holding the dates takes out the noise of
paths that change sides, and the risk of applying a regression to a model that it was not fitted on.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lmmtool.base import limits
from lmmtool.base.workers import current_workers
from lmmtool.engines.deal import Deal
from lmmtool.engines.monte_carlo.exercise import Policy, follow
from lmmtool.engines.monte_carlo.paths import PRICING, PathModel, Paths, Sample
from lmmtool.engines.monte_carlo.payoffs import Plan
from lmmtool.engines.monte_carlo.pricing import plan_deals
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.tape import summed
from lmmtool.spec.settings import SimulationSpec

_Block = tuple[int, int, int]


def _stops(
    paths: Paths, sample: Sample, plans: list[Plan], policies: Sequence[Policy | None], block: _Block
) -> list[Array | None]:
    values = paths.run(sample.tiles(block)).values
    return [
        None if rule is None else follow(*plan.extended(values), rule, 0, False)[1].astype(np.int16)
        for plan, rule in zip(plans, policies)
    ]


def _sums(paths: Paths, sample: Sample, plans: list[Plan], task: tuple[_Block, list[Array | None]]) -> list[float]:
    observed = paths.run(sample.tiles(task[0])).values.__getitem__
    return [
        summed(plan.unconditional(observed)) + (0.0 if stops is None else summed(plan.exercised(observed, stops)))
        for plan, stops in zip(plans, task[1])
    ]


@dataclass(frozen=True)
class FrozenExercise:
    settings: SimulationSpec
    sample: Sample
    paths: Paths
    tasks: list[tuple[_Block, list[Array | None]]]

    @staticmethod
    def of(
        model: PathModel, deals: Sequence[Deal], policies: Sequence[Policy | None], settings: SimulationSpec
    ) -> "FrozenExercise":
        sample = Sample.of(settings.paths, settings.seed, PRICING)
        limits.require_memory(sample.paths * len(deals) / 4, "the exercise dates of a bumped risk", "Use fewer paths.")
        requests, plans = plan_deals(model, deals)
        paths, blocks = model.paths(requests, settings), sample.blocks(len(requests.dates))
        stops = current_workers().map_blocks(partial(_stops, paths, sample, plans, policies), blocks)
        return FrozenExercise(settings, sample, paths, list(zip(blocks, stops)))

    def values(self, model: PathModel, deals: Sequence[Deal]) -> Array:
        """[deal, scramble], on the same random numbers and time steps."""
        requests, plans = plan_deals(model, deals)
        work = partial(_sums, model.paths(requests, self.settings, like=self.paths), self.sample, plans)
        sums = np.array(list(current_workers().map_blocks(work, self.tasks)))
        return np.asarray(sums.reshape(self.sample.scrambles, -1, len(deals)).sum(axis=1).T / self.sample.points)
