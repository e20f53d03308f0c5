"""Coupons on one swap rate, from the swaption smile alone.

In the annuity's measure the smile gives the rate's law. A payment on another date weighs each outcome by that bond over
the annuity. That ratio is taken along the one-factor moves of a curve with the given mean reversion, and scaled to
today's value of the payment. The smile is the arbitrage-free one, so its wings beyond the quotes count too.
"""

import numpy as np

from lmmtool.engines.deal import Coupon, Deal
from lmmtool.market.grid import Grid, Options
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import decay_integral
from lmmtool.products.payoff import Payoff

_SCORES = np.linspace(-7, 7, 281)
_MOVES = 0.01 * np.sinh(np.linspace(-3.5, 6, 400))  # of the short rate, from -17% to 200%
_BESIDE = 1e-7  # a jump is a spread of this half-width


def on_swap_rates(deal: Deal) -> list[Coupon]:
    return [coupon for coupon in deal.coupons if any(rate.tenor for _, rate in coupon.index)]


def observed_swaption(coupon: Coupon, grid: Grid) -> Options:
    ((_, rate),) = coupon.index
    return grid.swaption_on(coupon.date, rate.tenor, rate.floating, rate.annuity)


def _value(coupon: Coupon, market: Market, grid: Grid, mean_reversion: float) -> float:
    ((weight, rate),), payoff, date = coupon.index, coupon.payoff, coupon.date
    assert isinstance(payoff, Payoff)
    options = observed_swaption(coupon, grid)
    smile = market.smile(options, 0, grid)
    corners = [(at + side * _BESIDE * bool(jump)) / weight for at, jump, _ in payoff.breaks for side in (-1, 1)]
    if corners:
        market.vols(options.take([0] * len(corners)).at(np.array(corners)), grid)  # to warn beyond the quotes
    knots = smile.quantile(_SCORES)
    corners = [corner for corner in corners if knots[0] < corner < knots[-1]]
    apart = np.abs(knots[:, None] - np.array(corners)).min(axis=1, initial=1.0) > 10 * _BESIDE
    knots = np.union1d(knots[apart], corners)
    calls = smile.time_value(knots) + np.maximum(smile.forward - knots, 0)
    masses = np.diff(np.concatenate([[-1.0], np.diff(calls) / np.diff(knots), [0.0]]))

    lives = np.maximum(grid.schedule.times - grid.schedule.times[date], 0)
    bonds = grid.discounts * np.exp(-np.outer(_MOVES, decay_integral(mean_reversion, lives)))
    annuities = bonds @ rate.annuity
    masses *= np.interp(knots, bonds @ rate.floating / annuities, np.abs(bonds @ coupon.payment) / annuities)
    return float(
        coupon.payment @ grid.discounts * (masses @ (payoff(weight * knots) + 0 * knots)) / (masses.sum() or 1)
    )


def replicated(deal: Deal, market: Market, grid: Grid, mean_reversion: float = 0.0) -> float:
    """Of the deal's coupons on swap rates."""
    return sum(_value(coupon, market, grid, mean_reversion) for coupon in on_swap_rates(deal))
