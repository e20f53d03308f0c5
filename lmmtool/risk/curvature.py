"""Second derivatives: parallel gamma, and gamma, vanna and volga along chosen moves of the market.

They are second differences of whole prices, since at second order an exercise rule must be retrained.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.market.factors import Factor, curve_factors, outright, shared_move
from lmmtool.numerics.arrays import Array
from lmmtool.risk.sensitivities import bump_scale, curve_bump, move_of
from lmmtool.risk.valuation import Price, Valuation

Direction = Mapping[Factor, float]  # of curve quotes alone or of vol quotes alone, in each one's units
# By whether a price is noisy, from retraining its exercise rule or from steps in its fit: a bump must rise above that.
_CURVE_BP = {False: 5.0, True: 25.0}
_VOL_SCALES = {False: 0.5, True: 1.0}  # of a vol point, or of 5 bp of normal vol


def _by_noise(valuation: Valuation, prices: dict[int, Price]) -> Iterator[tuple[bool, list[int]]]:
    methods = valuation.job.methods
    for noisy in (False, True):
        if trades := [n for n in prices if (methods[n] == "monte_carlo" or valuation.fit.has_steps) == noisy]:
            yield noisy, trades


class Gamma(NamedTuple):
    bump_bp: float
    replicates: Array  # per bp squared
    slopes: Array  # per bp, over the same bump


def gammas(valuation: Valuation, prices: dict[int, Price]) -> dict[int, Gamma]:
    apply, found = move_of(valuation, outright(curve_factors(valuation.job.market))).apply, {}
    assert apply is not None
    for noisy, trades in _by_noise(valuation, prices):
        size = curve_bump(valuation, _CURVE_BP[noisy])
        with notes.collect():
            ups, downs = (valuation.bumped(apply(side * size), False).prices(trades) for side in (1, -1))
        for n, up, down in zip(trades, ups, downs):
            bend = up.replicates - 2 * prices[n].replicates + down.replicates
            found[n] = Gamma(size, bend / size**2, (up.replicates - down.replicates) / (2 * size))
    return found


def _step(valuation: Valuation, direction: Direction, noisy: bool) -> float:
    """How far to go along it, for the quote that moves most to take the usual bump. Zero if nothing reads it."""
    if move_of(valuation, list(direction)).apply is None:
        return 0.0
    if next(iter(direction)).kind is None:
        return curve_bump(valuation, _CURVE_BP[noisy]) / max(map(abs, direction.values()))
    return _VOL_SCALES[noisy] / max(abs(size) / bump_scale(factor) for factor, size in direction.items())


def _hessians(valuation: Valuation, prices: dict[int, Price], directions: Sequence[Direction], noisy: bool) -> Array:
    """[direction, direction, trade]"""
    job, steps = valuation.job, [_step(valuation, own, noisy) for own in directions]
    middle = np.array([price.replicates.mean() for price in prices.values()])

    def bend(*which: int) -> Array:
        sizes: dict[Factor, float] = {}
        for k in which:
            sizes |= {f: sizes.get(f, 0.0) + steps[k] * size * f.unit for f, size in directions[k].items()}
        total = -2 * middle
        for side in (1, -1):
            market = shared_move(job.market, {f: side * s for f, s in sizes.items()}, job.risk.smile_move == "sabr")
            total = total + [own.replicates.mean() for own in valuation.bumped(market, False).prices(list(prices))]
        return np.asarray(total)

    found, read = np.zeros((len(steps), len(steps), len(prices))), np.flatnonzero(steps).tolist()
    alone = {k: bend(k) for k in read}
    for k in read:
        found[k, k] = alone[k] / steps[k] ** 2
    for i, j in combinations(read, 2):
        found[i, j] = found[j, i] = (bend(i, j) - alone[i] - alone[j]) / (2 * steps[i] * steps[j])
    return found


def curvatures(valuation: Valuation, prices: dict[int, Price], directions: Sequence[Direction]) -> dict[int, Array]:
    """Each trade's second derivatives along every pair of the directions."""
    found: dict[int, Array] = {}
    for noisy, trades in _by_noise(valuation, prices):
        try:
            with notes.collect():  # a bumped market would only repeat the warnings
                hessians = _hessians(valuation, {n: prices[n] for n in trades}, directions, noisy)
        except InputError as error:
            notes.warn(
                "second_order_failed",
                f"its Greeks predict to first order only, since a bump for the second order fails: {error}",
                "Check the quotes that it names.",
            )
            hessians = np.zeros((len(directions), len(directions), len(trades)))
        found |= dict(zip(trades, np.moveaxis(hessians, 2, 0)))
    return found
