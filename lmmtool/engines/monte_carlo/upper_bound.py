"""Andersen and Broadie's duality gap, from a simulation nested in a simulation.

On an outer path, let Q_k be the advantage of holding at exercise k and following the rule afterwards. The gap is the
mean over paths of the largest of: the sum of Q_j over earlier dates at which the rule exercises, less Q_k if it holds.
Dates out of the money can never be the best, and are skipped. Noise in Q biases the gap upward, so the bound stays one.
"""

from dataclasses import dataclass

import numpy as np

from lmmtool.base import notes
from lmmtool.base.workers import current_workers
from lmmtool.engines.deal import Deal
from lmmtool.engines.monte_carlo.exercise import Policy, follow
from lmmtool.engines.monte_carlo.paths import INNER, OUTER, PathModel, Paths, Sample
from lmmtool.engines.monte_carlo.payoffs import Plan, Role
from lmmtool.engines.monte_carlo.pricing import plan_deals
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.sobol import TILE, Tiles, join, tiles
from lmmtool.spec.settings import SimulationSpec

_INNER_BLOCK = 2048


@dataclass(frozen=True)
class _Gaps:
    outer: Paths
    inner: list[Paths]
    plan: Plan
    policy: Policy
    sample: Sample
    inner_points: int
    dates: Array  # of the requests

    def __call__(self, block: tuple[int, int, int]) -> float:
        call = self.plan.deal.call
        assert call is not None
        outer = self.outer.run(self.sample.tiles(block), keep_states=True, single=True)
        values, rows = self.plan.extended(outer.values)
        size = values.shape[1]
        seeds = tiles(self.sample.seed, INNER, block[0] * self.sample.points + block[1], 0, TILE).seeds[0]
        inner_seeds = np.random.default_rng(seeds).integers(2**64, size=(len(rows), size), dtype=np.uint64)
        carried, gaps = np.zeros(size), np.full(size, -np.inf)
        for k, date in enumerate(call.dates):
            exercise = follow(values, rows[: k + 1], self.policy, k, False)[1] == k
            relevant = np.flatnonzero(self.policy.structured | (values[rows[k, Role.SWAP]] > 0))
            group = max(_INNER_BLOCK // self.inner_points, 1)
            for first in range(0, len(relevant), group):
                paths = relevant[first : first + group]
                history = outer.values[np.ix_(self._history(date), paths)]
                holding = self._advantages(k, date, outer.states[date][:, paths], history, inner_seeds[k, paths])
                gaps[paths] = np.maximum(gaps[paths], carried[paths] - holding * ~exercise[paths])
                carried[paths] += holding * exercise[paths]
        return float(np.maximum(gaps, carried).sum())

    def _history(self, date: int) -> Array:
        """The observations that a leg's state at this date was made from."""
        return np.flatnonzero((self.dates <= date) & (self.plan.deal.rule is not None))

    def _advantages(self, k: int, date: int, states: Array, history: Array, seeds: Array) -> Array:
        offsets = np.arange(0, self.inner_points, TILE)
        block = join([Tiles(np.full(len(offsets), seed), offsets) for seed in seeds])
        values = self.inner[k].run(block, np.repeat(states, len(offsets), axis=1), single=True).values
        values[self._history(date)] = np.repeat(history, self.inner_points, axis=1)
        values, rows = self.plan.extended(values)
        now = values[rows[k, Role.SWAP]] + (values[rows[k, Role.COUPONS]] if self.policy.structured else 0.0)
        return np.asarray((follow(values, rows, self.policy, k, True)[0] - now).reshape(len(seeds), -1).mean(axis=1))


def duality_gap(model: PathModel, deal: Deal, policy: Policy, settings: SimulationSpec) -> Array:
    """The gap on each independent scramble of the outer paths."""
    assert deal.call is not None
    requests, (plan,) = plan_deals(model, [deal])
    sample = Sample.of(max(settings.outer_paths, 2 * TILE), settings.seed, OUTER)
    outer = model.paths(requests, settings)
    inner = [model.paths(requests, settings, date, like=outer) for date in deal.call.dates]
    work = _Gaps(
        outer, inner, plan, policy, sample, 1 << (settings.inner_paths - 1).bit_length(), np.array(requests.dates)
    )
    blocks = [
        (scramble, first, TILE) for scramble in range(sample.scrambles) for first in range(0, sample.points, TILE)
    ]
    sums = list(notes.progress(current_workers().map_blocks(work, blocks), "Upper bound", len(blocks)))
    return np.asarray(np.reshape(sums, (sample.scrambles, -1)).sum(axis=1) / sample.points)
