"""Repricing with every path's exercise date held where the unbumped rule put it.

Near the best rule a small change of exercise costs nothing to first order. Holding the dates takes out the noise of
paths that change sides, and the risk of applying a regression to a model that it was not fitted on.

That needs the paths to stay near. A move of a model's rough values (wide_bumps.py) sends some far away, where their old
dates would cost much of their value, and more on one side of a bump than on the other. So that part of a bump is priced
apart, on the unbumped curve, and the rule decides again. What the two parts do together cancels between the two sides.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmmtool.base import limits
from lmmtool.base.workers import current_workers
from lmmtool.engines.deal import Deal
from lmmtool.engines.monte_carlo.exercise import Policies, follow, gains_until, weighted
from lmmtool.engines.monte_carlo.paths import PRICING, PathModel, Paths, Sample
from lmmtool.engines.monte_carlo.payoffs import Plan
from lmmtool.engines.monte_carlo.pricing import plan_deals
from lmmtool.engines.monte_carlo.wide_bumps import RoughModel
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.tape import summed
from lmmtool.spec.settings import SimulationSpec

_FEW_PATHS = 1024
_CALMER = 0.05  # of the vols: enough to take some paths across a payoff's jumps
_Block = tuple[int, int, int]
_Task = tuple[_Block, list[Array]]  # with each deal's exercise, [policy, path]


@dataclass(frozen=True)
class _Payer:
    paths: Paths
    sample: Sample
    plans: list[Plan]
    policies: Sequence[Policies]
    discounts: Array
    hedged: bool
    decides_again: bool = False

    def _sum(self, values: Array, plan: Plan, policies: Policies, stops: Array) -> float:
        total = summed(plan.unconditional(paid := plan.paid(values.__getitem__)))
        for (share, policy), own in zip(weighted(policies), stops):
            total += share * summed(plan.exercised(paid, own))
            if self.hedged:
                total -= share * gains_until(*plan.extended(values, paid), policy, own)
                total -= share * policy.first_hedge * plan.first_swap_gains(values, self.discounts)
        return total

    def sums(self, values: Array, stops: list[Array]) -> list[float]:
        return [self._sum(values, *trade) for trade in zip(self.plans, self.policies, stops)]

    def stops(self, values: Array) -> list[Array]:
        return [
            np.array([follow(*plan.extended(values), policy, 0, False)[1] for policy in policies], np.int16)
            for plan, policies in zip(self.plans, self.policies)
        ]

    def unbumped(self, block: _Block) -> tuple[_Task, list[float]]:
        values = self.paths.run(self.sample.tiles(block)).values
        stops = self.stops(values)
        return (block, stops), self.sums(values, stops)

    def bumped(self, task: _Task) -> list[float]:
        values = self.paths.run(self.sample.tiles(task[0])).values
        return self.sums(values, self.stops(values) if self.decides_again else task[1])


class FrozenExercise:
    def __init__(
        self,
        model: PathModel,
        deals: Sequence[Deal],
        policies: Sequence[Policies],
        settings: SimulationSpec,
        hedged: bool,
    ) -> None:
        """If `hedged`, a callable's payoff has the control variate that its price has."""
        self._settings, sample = settings, Sample.of(settings.paths, settings.seed, PRICING)
        limits.require_memory(sample.paths * len(deals) / 4, "the exercise dates of a bumped risk", "Use fewer paths.")
        requests, plans = plan_deals(model, deals)
        self._payer = _Payer(model.paths(requests, settings), sample, plans, policies, model.grid.discounts, hedged)
        self._model, self._deals = model, deals
        blocks = sample.blocks(len(requests.dates), parts=2)
        self._tasks, sums = zip(*current_workers().map_blocks(self._payer.unbumped, blocks))
        self._sums, self._block_size = np.array(sums), blocks[0][2]

    def changes(self, model: PathModel, deals: Sequence[Deal], half: int | None = None) -> Array:
        """[deal, scramble]: the change in value, on the same random numbers and time steps.

        With `half`, from only the first or the second half of each scramble's points. A bump up on one half and down on
        the other is as free of the second order as both bumps on all the paths, for half the work.
        """
        chosen = np.arange(len(self._tasks)).reshape(self._payer.sample.scrambles, -1)
        chosen = chosen if half is None or chosen.shape[1] < 2 else np.hsplit(chosen, 2)[half]
        tasks, base = [self._tasks[n] for n in chosen.ravel().tolist()], self._model
        parts = [(model, deals, False)]
        if (
            isinstance(base, RoughModel)
            and isinstance(model, RoughModel)
            and any(model.rough_values != base.rough_values)
        ):
            smooth, rough = model.with_rough_values(base.rough_values), base.with_rough_values(model.rough_values)
            parts = [(smooth, deals, False), (rough, self._deals, True)]
        sums = np.array([self._sums_under(tasks, *part) for part in parts])
        moves = (sums.reshape(-1, *chosen.shape, len(deals)) - self._sums[chosen]).sum(axis=0)
        return np.asarray(moves.mean(axis=1).T / self._block_size)

    def count_from(self, model: PathModel, deals: Sequence[Deal]) -> None:
        """Take changes from this model instead. What two bumps have in common does not cancel on different halves."""
        self._sums = self._sums_under(self._tasks, model, deals, False)

    def _sums_under(
        self, tasks: Sequence[_Task], model: PathModel, deals: Sequence[Deal], decides_again: bool
    ) -> Array:
        requests, plans = plan_deals(model, deals)
        paths = model.paths(requests, self._settings, like=self._payer.paths)
        payer = replace(
            self._payer, paths=paths, plans=plans, discounts=model.grid.discounts, decides_again=decides_again
        )
        return np.array(list(current_workers().map_blocks(payer.bumped, tasks)))


def vol_exposure(model: PathModel, deal: Deal, policies: Policies, settings: SimulationSpec) -> float:
    """Roughly the price's derivative to the logarithm of all vols, which is enough for the size of an error.

    Deflated bonds that are drawn a little toward today's prices are still martingales, with lower vols. So this needs
    no other model, and only one small block of paths.
    """
    sample, (requests, plans) = Sample.of(_FEW_PATHS, settings.seed, PRICING, scrambles=1), plan_deals(model, [deal])
    payer = _Payer(model.paths(requests, settings), sample, plans, [policies], model.grid.discounts, hedged=False)
    values = payer.paths.run(sample.tiles((0, 0, sample.points)), single=True).values
    stops = payer.stops(values)
    (before,) = payer.sums(values, stops)
    values += _CALMER * ((requests.matrix() @ model.grid.discounts)[:, None] - values)
    return (before - payer.sums(values, stops)[0]) / sample.points / _CALMER


def price_with_stops(model: PathModel, deal: Deal, policies: Policies, stops: Array, settings: SimulationSpec) -> Array:
    """By scramble, on paths that have an earlier day's random numbers, and exercise where they did then."""
    sample, (requests, plans) = Sample.of(settings.paths, settings.seed, PRICING), plan_deals(model, [deal])
    payer = _Payer(model.paths(requests, settings), sample, plans, [policies], model.grid.discounts, hedged=True)
    blocks = sample.blocks(len(requests.dates))
    tasks: list[_Task] = [
        (block, [part]) for block, part in zip(blocks, np.hsplit(stops.astype(np.int16), len(blocks)))
    ]
    sums = np.array(list(current_workers().map_blocks(payer.bumped, tasks)))
    return np.asarray(sums.reshape(sample.scrambles, -1).sum(axis=1) / sample.points)
