"""Blocks of paths through netting and collateral. Only sums leave a block, and the exposures that a quantile needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmmtool.base import notes
from lmmtool.base.workers import current_workers
from lmmtool.engines.exposure.block import Block
from lmmtool.numerics.arrays import Array, tail_sums
from lmmtool.numerics.rows import single
from lmmtool.numerics.sobol import TILE
from lmmtool.numerics.tape import plain
from lmmtool.pricing.exposure.netting import netted, passed_on, unit_deflators
from lmmtool.pricing.exposure.simulation import Place, Ready, Simulator

EPE, ENE, EE, EPE_ERROR, ENE_ERROR = range(5)
_MOST_KEPT = 2**24  # of a block's values by trade. For their shares, the trades beyond are valued again


class Sums(NamedTuple):
    """Over paths; or their means, with a first axis of scrambles. Dates begin with today."""

    dates: Array  # [measure, date]: discounted positive and negative exposure, undiscounted, and the two's errors
    cells: Array  # the same by cell
    first_year: Array  # the undiscounted exposure
    without: Array  # the cells without the last trade, if only its increment is wanted
    shares: Array  # [trade]: of the CVA, as far as it scales with the trades
    prices: Array  # [trade]
    gaps: Array  # [trade, date]: the value, less the later payments
    sizes: Array  # [trade, date]: the absolute value


class Sampled(NamedTuple):
    """By date and path, undiscounted."""

    exposures: Array
    weights: Array  # in the risk-neutral measure
    exported: Array  # [the value, the collateral, the discount factor and then each trade's value; date, path]


class _SetInBlock:
    def __init__(self, ready: Ready, block: Block, scramble: int, simulator: Simulator, exported: int) -> None:
        self._ready, self._block, self._days = ready, block, ready.days[scramble]
        days, count = self._days, len(ready.trades)
        self._moments = block.moments(days.times)
        self._deflators = simulator.market.curves.discount.discount(days.times)[:, None] * plain(
            unit_deflators(block, simulator.paths.grid, days.times, self._moments)
        )
        self._weights = block.weights(self._moments)
        self._shared = np.union1d(days.cells, days.calls[days.cells])  # the times that the shares read
        self._values, self._drift = np.zeros((len(days.times), block.paths)), np.zeros(len(days.times))
        self._prices, (self._gaps, self._sizes) = np.zeros(count), np.zeros((2, count, len(days.dates)))
        self._exported = np.zeros((count, len(days.dates), exported))
        self._kept: list[Array] = []
        self._without: Array | None = None
        for n in range(count):
            self._without = self._values.copy() if ready.own.is_increment and n + 1 == count else None
            self._add(n)

    def _add(self, n: int) -> None:
        days, trade = self._days, self._ready.trades[n]
        paths = trade.on(self._block)
        table = paths.table(days.times, self._moments)
        values = plain(table.after(paths.stops))
        self._values[: len(values)] += values
        if len(self._kept) == n and (n + 1) * len(self._shared) * values.shape[1] <= _MOST_KEPT:
            self._kept.append(values[self._shared[self._shared < len(values)]])
        times, payments = paths.payments()
        order, gaps = np.argsort(times), np.zeros(len(days.times))
        # A discount spread is no part of the martingale.
        gaps[: len(values)] = values.sum(axis=1) / np.abs(table.scales[:, 0])
        gaps -= np.append(tail_sums(payments[order]), 0.0)[times[order].searchsorted(days.times, "right")]
        self._drift += gaps * (trade.regressions is not None)
        self._prices[n], self._gaps[n] = payments.sum(), gaps[days.dates]
        live = days.dates[days.dates < len(values)]
        self._sizes[n, : len(live)] = np.abs(values[live, :TILE]).mean(axis=1) * values.shape[1]
        self._exported[n, : len(live)] = values[live, : self._exported.shape[2]]

    def _measures(self, closes: Array, values: Array) -> tuple[Array, Array, Array]:
        """Their sums; and by path, what is uncovered, and the collateral."""
        own, days, deflators = self._ready.own, self._days, self._deflators
        uncovered, collateral = netted(own, days, closes, values, deflators, self._block.bonds.tiles)
        exposed = np.maximum(uncovered := plain(uncovered), 0)
        # What the regressions' means miss by counts where there is exposure and collateral does not follow it.
        is_open = passed_on(own, days, closes, values, deflators) == 0 if own.agreement else True
        sums = [exposed, exposed - uncovered, exposed * self._weights[closes] / deflators[closes]]
        errors = [self._drift[closes] * np.mean(is_open & (each > 0), axis=1) for each in sums[:2]]
        return np.array([*(each.sum(axis=1) for each in sums), *errors]), uncovered, plain(collateral)

    def _shares(self, uncovered: Array) -> Array:
        """Euler's: the value at a close-out, less its part of the collateral, on the paths that have exposure."""
        ready, days = self._ready, self._days
        if not ready.losses.any():
            return np.zeros(len(ready.trades))
        at_risk, weights = ready.losses[:, None] * (uncovered > 0), np.zeros((len(self._shared), uncovered.shape[1]))
        weights[self._shared.searchsorted(days.cells)] = at_risk
        if ready.own.agreement:
            covered = at_risk * passed_on(ready.own, days, days.cells, self._values, self._deflators)
            np.subtract.at(weights, self._shared.searchsorted(days.calls[days.cells]), covered)
        weights, times = single(weights), days.times[self._shared]
        shares = [np.vdot(values, weights[: len(values)]) for values in self._kept]
        moments = self._block.moments(times if len(shares) < len(ready.trades) else times[:0])
        for trade in ready.trades[len(shares) :]:
            values = plain((paths := trade.on(self._block)).table(times, moments).after(paths.stops))
            shares.append(np.vdot(values, weights[: len(values)]))
        return np.array(shares, float)

    def results(self) -> tuple[Sums, Sampled]:
        days, count = self._days, self._exported.shape[2]
        cells, uncovered, _ = self._measures(days.cells, self._values)
        without = 0 * cells if self._without is None else self._measures(days.cells, self._without)[0]
        first_year = self._measures(days.first_year, self._values)[0][EE]
        shares = self._shares(uncovered)
        dates, uncovered, collateral = self._measures(days.dates, self._values)
        deflators, weights = self._deflators[days.dates], self._weights[days.dates]
        held = np.broadcast_to(collateral, deflators.shape)[:, :count]
        first = deflators[:, :count]
        exported = [
            self._values[days.dates, :count] / first,
            held,
            first / weights[:, :count],
            *(self._exported / first),
        ]
        sampled = Sampled(single(np.maximum(uncovered, 0) / deflators), weights, np.array(exported))
        return Sums(dates, cells, first_year, without, shares, self._prices, self._gaps, self._sizes), sampled


@dataclass(frozen=True)
class _Work:
    simulator: Simulator
    sets: Sequence[Ready]
    exported: int

    def __call__(self, place: Place) -> list[tuple[Sums, Sampled]]:
        (scramble, first, size), block = place, self.simulator.block(place)
        exported = int(np.clip(self.exported - scramble * self.simulator.sample.points - first, 0, size))
        return [_SetInBlock(ready, block, scramble, self.simulator, exported).results() for ready in self.sets]


def simulate(simulator: Simulator, sets: Sequence[Ready], exported: int = 0) -> list[tuple[Sums, Sampled]]:
    """For each netting set: the means by scramble, and its paths."""
    places, sample = simulator.places, simulator.sample
    means: list[Sums] = []
    sampled: list[list[Sampled]] = [[] for _ in sets]
    blocks = current_workers().map_blocks(_Work(simulator, sets, exported), places)
    for results, (scramble, _, _) in zip(notes.progress(blocks, "Simulating", len(places)), places):
        means = means or [Sums(*(np.zeros((sample.scrambles, *part.shape)) for part in sums)) for sums, _ in results]
        for own, kept, (sums, paths) in zip(means, sampled, results):
            kept.append(paths)
            for mean, part in zip(own, sums):
                mean[scramble] += part / sample.points
    return [
        (own, Sampled(*(np.concatenate(part, axis=-1) for part in zip(*kept)))) for own, kept in zip(means, sampled)
    ]
