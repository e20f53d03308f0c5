"""The CVA's first-order change under any small move of the market, from one pass back through both sets of paths.

On the paths that price, the CVA is taken back to the bonds, the trades' amounts, the bridge and the regressions'
coefficients. The training paths then take the last two back to their own bonds. A path's exercise matters to its
exposure though not to its value, so each close decision adds what the other choice would change, times the move of its
margin.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lmmtool.base import notes
from lmmtool.base.workers import current_workers
from lmmtool.engines.exposure.block import Adjoints, Block
from lmmtool.engines.exposure.bonds import BondPaths
from lmmtool.engines.exposure.fixed import Fixed, smoothed
from lmmtool.engines.exposure.training import through_training
from lmmtool.engines.exposure.values import Table, TradePaths
from lmmtool.engines.model import required
from lmmtool.engines.monte_carlo.paths import AdjointPaths
from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.rows import single
from lmmtool.numerics.tape import Var, adjoint, backpropagate, plain, total
from lmmtool.pricing.exposure.days import Days
from lmmtool.pricing.exposure.netting import netted, unit_deflators
from lmmtool.pricing.exposure.simulation import Place, Ready, Simulator, Training
from lmmtool.pricing.valuation import Valuation
from lmmtool.products.payoff import positive

_GROUPS = 8  # of independent paths, for a standard error


def _to_inputs(
    paths: BondPaths, reverse: AdjointPaths, block: Block, adjoints: Adjoints
) -> Iterator[tuple[int, list[Array]]]:
    """For runs of tiles: their group, and the derivatives to what the model's paths read."""
    edges = np.flatnonzero(np.diff(adjoints.groups, prepend=-1, append=-1)).tolist()
    for first, end in pairwise(edges):
        for span, tiles in paths.parts(block.bonds.tiles, slice(first, end)):
            seeds = paths.seeds(block.bonds.values[span], adjoints.bonds[span])
            yield adjoints.groups[first], reverse.adjoint(tiles, seeds, single=True)


class _Bars(NamedTuple):
    """The derivatives of one block's sum."""

    inputs: list[Array]
    amounts: list[Array]  # by trade, as are the next
    coefficients: list[Array]
    loadings: Array
    discounts: Array  # at the scramble's times


@dataclass(frozen=True)
class _BlockAdjoint:
    simulator: Simulator
    reverse: AdjointPaths
    ready: Ready
    smoothing: float

    def _loss(self, block: Block, days: Days, values: Value, deflators: Value) -> Value:
        """[cell, path]"""
        uncovered = netted(self.ready.own, days, days.cells, values, deflators, block.bonds.tiles).uncovered
        return positive(uncovered) * single(self.ready.losses[:, None])

    def _switches(
        self, paths: TradePaths, table: Table, block: Block, days: Days, values: Array, deflators: Array
    ) -> Value:
        if (switches := paths.switches()) is None or not len(which := switches.paths):
            return 0.0
        before, after = values[:, which], values[:, which]
        after[: len(table.rows)] += table.on(which, switches.stops) - table.on(which, paths.stops[which])
        own = deflators[:, which]
        changes = plain(self._loss(block, days, after, own) - self._loss(block, days, before, own)).sum(axis=0)
        weights = np.zeros(plain(paths.margins).shape, np.float32)
        weights[switches.exercises, which] = changes * switches.densities
        return total(paths.margins * weights)

    def __call__(self, place: Place) -> _Bars:
        ready, simulator, block = self.ready, self.simulator, self.simulator.block(place)
        days, taped = ready.days[place[0]], block.taped()
        moments, adjoints = block.moments(days.times), required(taped.adjoints)
        values = Var(single(ready.values(block, days, moments)))
        discounts = Var(single(simulator.market.curves.discount.discount(days.times)[:, None]))
        deflators = discounts * unit_deflators(taped, simulator.paths.grid, days.times, moments)
        backpropagate(self._loss(block, days, values, deflators))
        seeds, coefficients = single(adjoint(values)), []
        for layout, regressions in ready.trades:
            coefficients.append(np.zeros(regressions.fits.coefficients.shape if regressions else 0))
            paths = TradePaths(Fixed(layout, taped, smoothed(self.smoothing)), regressions, coefficients[-1])
            table = paths.table(days.times, moments)
            switches = self._switches(paths, table, block, days, values.value, plain(deflators))
            backpropagate(total(table.after(paths.stops) * seeds[: len(table.rows)]) + switches)
        runs = (each for _, each in _to_inputs(simulator.paths, self.reverse, block, adjoints))
        inputs = [np.sum(parts, axis=0) for parts in zip(*runs)]
        amounts = [adjoints.amounts(trade.layout.portfolios)[0] for trade in ready.trades]
        return _Bars(inputs, amounts, coefficients, adjoints.loadings, adjoint(discounts)[:, 0])


class CvaAdjoint:
    """Each of its derivatives has a row for each group of paths."""

    def __init__(self, training: Training, reverse: AdjointPaths, ready: Ready) -> None:
        self._valuation, self._reverse, simulator = training.valuation, reverse, training.simulator
        self._ready = ready = ready._replace(days=training.days(ready.own, with_dates=False))
        self._groups = min(_GROUPS, simulator.sample.scrambles, len(training.block.bonds.values))
        self._inputs = [np.zeros((self._groups, x.size)) for x in reverse.inputs()]
        self._amounts = [np.zeros((self._groups, len(each.layout.portfolios.entries))) for each in ready.trades]
        self._discounts = [np.zeros(len(days.times)) for days in ready.days]  # by scramble
        self._through_training(training, *self._through_pricing(simulator))

    def _through_pricing(self, simulator: Simulator) -> tuple[list[Array], Array]:
        """Returns the derivatives to the coefficients and to the bridge."""
        places, paths, work = simulator.places, simulator.sample.paths, self._valuation.job.risk.smoothing
        coefficients, loadings = [np.zeros(())] * len(self._amounts), np.zeros(())
        blocks = current_workers().map_blocks(_BlockAdjoint(simulator, self._reverse, self._ready, work), places)
        for bars, (scramble, _, _) in zip(notes.progress(blocks, "Adjoint", len(places)), places):
            for rows, part in zip([*self._inputs, *self._amounts], [*bars.inputs, *bars.amounts]):
                rows[scramble % self._groups] += part.ravel() * (self._groups / paths)
            self._discounts[scramble] += bars.discounts * (self._groups / paths)
            coefficients = [whole + part / paths for whole, part in zip(coefficients, bars.coefficients)]
            loadings = loadings + bars.loadings / paths
        return coefficients, loadings

    def _through_training(self, training: Training, coefficients: list[Array], loadings: Array) -> None:
        taped, bridge = training.block.taped(self._groups), training.simulator.bridge
        adjoints, step = required(taped.adjoints), smoothed(self._valuation.job.risk.smoothing)
        trades = notes.progress(self._ready.trades, "Adjoint", len(coefficients))
        for (layout, regressions), bars, rows in zip(trades, coefficients, self._amounts):
            if regressions:
                backpropagate(through_training(Fixed(layout, taped, step), regressions, bars))
                rows += self._groups * adjoints.amounts(layout.portfolios)
        bridge.pull_back(loadings + adjoints.loadings, taped.bonds, adjoints.bonds)
        for group, parts in _to_inputs(training.simulator.paths, self._reverse, taped, adjoints):
            for rows, part in zip(self._inputs, parts):
                rows[group] += self._groups * part.ravel()

    def change(self, other: Valuation, moves: list[Array]) -> Array:
        """By group. The `moves` are those of what the model's paths read. The chances of default are held."""
        change = sum((rows @ move.ravel() for rows, move in zip(self._inputs, moves)), np.zeros(self._groups))
        market, base = other.market, self._valuation.market
        if market.curves is not base.curves:
            for trade, rows in zip(self._ready.trades, self._amounts):
                change += rows @ trade.layout.moved(market, other.grid)
            for scramble, (days, bars) in enumerate(zip(self._ready.days, self._discounts)):
                moved = market.curves.discount.discount(days.times) - base.curves.discount.discount(days.times)
                change[scramble % self._groups] += bars @ moved
        return change
