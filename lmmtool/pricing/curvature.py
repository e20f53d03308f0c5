"""Second derivatives: parallel gamma, and gamma, vanna and volga along chosen moves of the market.

They are second differences of whole prices, since at second order an exercise rule must be retrained.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.calibration.fit import Refit
from lmmtool.engines.model import required
from lmmtool.market.factors import BASIS_POINT, Factor, curve_factors, outright
from lmmtool.market.moves import shared_move
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.job import Direction
from lmmtool.pricing.plan import RiskPlan, Sides, bump_scale, curve_bump
from lmmtool.pricing.sensitivities import bump_of
from lmmtool.pricing.valuation import Price, Valuation

# By whether a price is noisy, from retraining its exercise rule or from steps in its fit: a bump must rise above that.
_CURVE_BP = {False: 5.0, True: 25.0}
_VOL_SCALES = {False: 0.5, True: 1.0}  # of a vol point, or of 5 bp of normal vol
_OF_DEVIATION = {False: 0.25, True: 0.5}  # such bumps take 0.5% and 2% off the gamma of an option at the money
_USUAL_VOL = 0.01


def _is_noisy(valuation: Valuation, n: int) -> bool:
    return valuation.job.methods[n] == "monte_carlo" or valuation.fit.is_stepwise


def _normal_vol(valuation: Valuation) -> float:
    """Roughly, of the quotes."""
    market, vols = valuation.market, [_USUAL_VOL]
    for kind in valuation.nodes_read:
        quoted = market.vol_type(kind)
        size = 1.0 if quoted.normal else float(valuation.grid.forwards.mean()) + quoted.shift
        vols.append(max(size * float(np.median(market.surface(kind).levels)), _USUAL_VOL / 10))
    return min(vols)


def gamma_bump(valuation: Valuation, n: int) -> float:
    """In bp. A price bends within what rates move until its next exercise or expiry, so a bump is halved to fit that.
    An American can always be exercised, and does not bend so."""
    deal, noisy = valuation.deal(n), _is_noisy(valuation, n)
    size, times = curve_bump(valuation, _CURVE_BP[noisy]), []
    if deal.call and not any(deal.call.between):
        times = [valuation.grid.events[deal.call.dates[0]]]
    elif deal.vanilla and not noisy:
        times = [time for time in deal.vanilla.options.time if time > 0]
    if times:
        widest = _OF_DEVIATION[noisy] * _normal_vol(valuation) * max(min(times), 1 / 365) ** 0.5 / BASIS_POINT
        size /= 2 ** max(math.ceil(math.log2(size / widest)), 0)
    return size


def _by_noise(valuation: Valuation, prices: dict[int, Price]) -> Iterator[tuple[bool, list[int]]]:
    for noisy in (False, True):
        if trades := [n for n in prices if _is_noisy(valuation, n) == noisy]:
            yield noisy, trades


class Gamma(NamedTuple):
    value: Estimate  # per bp squared
    slope: Estimate  # per bp, over the same bump
    plan: RiskPlan


def gammas(valuation: Valuation, prices: dict[int, Price]) -> dict[int, Gamma]:
    parallel, found = required(bump_of(valuation, outright(curve_factors(valuation.market)))), {}
    groups: dict[tuple[bool, float], list[int]] = {}
    for n in prices:
        groups.setdefault((_is_noisy(valuation, n), gamma_bump(valuation, n)), []).append(n)
    for (noisy, size), trades in groups.items():
        reason = "a second difference of whole prices" + "; the bump is wide, to rise above their noise" * noisy
        reason += "; it is cut to suit a near exercise" * (size < curve_bump(valuation, _CURVE_BP[noisy]))
        plan = RiskPlan("bump", size, Sides.BOTH, Refit.WARM_START, reason)
        with notes.collect():
            ups, downs = (
                valuation.bumped(parallel.apply(side * size), Refit.WARM_START).values(trades) for side in (1, -1)
            )
        for n, up, down in zip(trades, ups, downs):
            bend = Estimate(up.replicates - 2 * prices[n].value.replicates + down.replicates)
            found[n] = Gamma(bend / size**2, (up - down) / (2 * size), plan)
    return found


def _step(valuation: Valuation, direction: Direction, noisy: bool) -> float:
    """How far to go along it, for the quote that moves most to take the usual bump. Zero if nothing reads it."""
    if bump_of(valuation, list(direction)) is None:
        return 0.0
    if next(iter(direction)).kind is None:
        return curve_bump(valuation, _CURVE_BP[noisy]) / max(map(abs, direction.values()))
    return _VOL_SCALES[noisy] / max(abs(size) / bump_scale(factor) for factor, size in direction.items())


def _hessians(valuation: Valuation, prices: dict[int, Price], directions: Sequence[Direction], noisy: bool) -> Array:
    """[direction, direction, trade]"""
    job, steps = valuation.job, [_step(valuation, direction, noisy) for direction in directions]
    middle = np.array([price.value.mean for price in prices.values()])

    def bend(*which: int) -> Array:
        sizes: dict[Factor, float] = {}
        for k in which:
            sizes |= {f: sizes.get(f, 0.0) + steps[k] * size * f.unit for f, size in directions[k].items()}
        total = -2 * middle
        for side in (1, -1):
            market = shared_move(job.market, {f: side * s for f, s in sizes.items()}, job.risk.smile_move == "sabr")
            total = total + [value.mean for value in valuation.bumped(market, Refit.WARM_START).values(list(prices))]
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
