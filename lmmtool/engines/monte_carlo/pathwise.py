"""Pathwise derivatives to everything that a simulation reads, by one adjoint pass with the exercise dates frozen."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from lmmtool.base import notes
from lmmtool.base.workers import current_workers
from lmmtool.engines.deal import Deal
from lmmtool.engines.monte_carlo.coupon_rows import Observed
from lmmtool.engines.monte_carlo.exercise import Policies, Policy, follow, hedge_ratios, weighted
from lmmtool.engines.monte_carlo.jumps import Jumps
from lmmtool.engines.monte_carlo.paths import PRICING, AdjointModel, AdjointPaths, Sample
from lmmtool.engines.monte_carlo.payoffs import Plan, Role
from lmmtool.engines.monte_carlo.pricing import plan_deals
from lmmtool.engines.monte_carlo.wide_bumps import RoughModel, rough_gradient
from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.tape import Var, backpropagate, plain
from lmmtool.products.payoff import Step
from lmmtool.spec.settings import SimulationSpec

_GROUPS = 16  # independent groups of scrambles, for a standard error
_FEW_GROUPS_ABOVE = 2**20  # inputs


@dataclass(frozen=True)
class _BlockAdjoint:
    paths: AdjointPaths
    sample: Sample
    plan: Plan
    policies: Policies
    smoothing: float
    hedged: bool

    def __call__(self, block: tuple[int, int, int]) -> list[Array]:
        tiles = self.sample.tiles(block)
        values = self.paths.run(tiles, single=True).values
        seeds = self._seeds(values, self.policies[0] if self.policies else None)
        for share, policy in weighted(self.policies)[1:]:
            seeds += share * (self._seeds(values, policy) - seeds)
        return self.paths.adjoint(tiles, seeds, single=True)

    def _seeds(self, values: Array, policy: Policy | None) -> Array:
        """The payoff's derivative to each observation."""
        seen = policy and self.plan.extended(values)
        stops = policy and seen and follow(*seen, policy, 0, False)[1]
        seeds = np.zeros_like(values)
        if stops is not None and not self.plan.deal.coupons:
            seeds[self.plan.swaps_entered(stops)] = 1.0
        else:
            for row, leaf in self._taped(values, stops).items():
                seeds[row] = leaf.adjoint
        if self.hedged and policy and seen and stops is not None:
            # The hedge gains nothing on average under any parameters, so its ratios need no derivative.
            rows, ratios = self.plan.rows, hedge_ratios(*seen, policy)
            held = ratios * (stops > np.arange(len(ratios))[:, None])
            seeds[rows[1:, Role.SWAP]] -= held
            seeds[rows[:-1, Role.NEXT_SWAP]] += held
            seeds[rows[0, Role.SWAP]] -= policy.first_hedge
        return seeds

    def _taped(self, values: Array, stops: Array | None) -> dict[int, Var]:
        """By row, the observations that the payoff reads, with its derivatives to them."""
        leaves: dict[int, Var] = {}

        @cache
        def observed(row: int) -> Var:
            return leaves.setdefault(row, Var(values[row]))

        def payoff(observed: Observed, paths: Array | slice, step: Step) -> Value:
            held = self.plan.unconditional(paid := self.plan.paid(observed, step))
            return held if stops is None else held + self.plan.exercised(paid, stops[paths])

        jumps = Jumps(self.smoothing)
        taped = payoff(observed, slice(None), jumps.step)
        backpropagate(
            taped + jumps.term(plain(taped), lambda paths, step: payoff(lambda row: values[row, paths], paths, step))
        )
        return leaves


class Pathwise:
    """The price's first-order change under any small change of model or deal."""

    def __init__(
        self,
        model: AdjointModel,
        deal: Deal,
        policies: Policies,
        settings: SimulationSpec,
        smoothing: float,
        hedged: bool,
    ) -> None:
        """If `hedged`, a callable's payoff has the control variate that its price has."""
        self._deal, self._settings = deal, settings
        self._first_hedge = sum(share * policy.first_hedge for share, policy in weighted(policies)) if hedged else 0.0
        self._hedge_today = self._hedge_value(model, deal)
        self._requests, (plan,) = plan_deals(model, [deal])
        paths = model.paths(self._requests, settings)
        self._paths, self._inputs = paths, paths.inputs()
        sample = Sample.of(settings.paths, settings.seed, PRICING)
        groups = min(sample.scrambles, _GROUPS // (1 + (sum(x.size for x in self._inputs) > _FEW_GROUPS_ABOVE)))
        self._gradients = [np.zeros((groups, x.size)) for x in self._inputs]
        blocks = sample.blocks(2 * len(self._requests.dates))
        results = current_workers().map_blocks(_BlockAdjoint(paths, sample, plan, policies, smoothing, hedged), blocks)
        for parts, (scramble, _, _) in zip(notes.progress(results, "Adjoint", len(blocks)), blocks):
            for gradient, part in zip(self._gradients, parts):
                gradient[scramble % groups] += part.ravel()
        sizes = np.bincount(np.arange(sample.scrambles) % groups) * sample.points
        for gradient in self._gradients:
            gradient /= sizes[:, None]
        if isinstance(model, RoughModel):
            by_scramble = rough_gradient(model, deal, policies, settings)
            self._gradients.append(np.array([by_scramble[first::groups].mean(axis=0) for first in range(groups)]))
            self._inputs.append(model.rough_values)

    def _hedge_value(self, model: AdjointModel, deal: Deal) -> float:
        return self._first_hedge * float(deal.call.flows[0] @ model.grid.discounts) if deal.call else 0.0

    def change(self, model: AdjointModel, deal: Deal) -> Array:
        """By independent group of scrambles."""
        requests = self._requests if deal is self._deal else plan_deals(model, [deal])[0]
        paths = model.paths(requests, self._settings, like=self._paths)
        inputs = [*paths.inputs(), *([model.rough_values] if isinstance(model, RoughModel) else [])]
        moves = (new - old for new, old in zip(inputs, self._inputs))
        on_paths = sum(gradient @ move.ravel() for gradient, move in zip(self._gradients, moves))
        return np.asarray(on_paths + (self._hedge_value(model, deal) - self._hedge_today))
