"""Internal adjusters for a range coupon (Guo 5.2.2).

A model fitted to swaptions misprices the caplets and digitals that make up the coupon. Each barrier, and the strike
between them, is therefore moved to where the model gives it its market probability, and the coupon between two such
points is stretched and shifted to have its market value. The thesis scales the rate in each caplet instead. That leaves
a coupon outside the range, which grows with the rate, and its prices break the model-free bound.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from lmmtool.base import notes
from lmmtool.engines.lattice import Lattice
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.region import region
from lmmtool.numerics.roots import decreasing_root
from lmmtool.products.deal import Coupon, Deal
from lmmtool.products.payoff import Payoff

_NEGLIGIBLE = 1e-7  # a probability


def with_adjusters(deal: Deal, lattice: Lattice, market: Market) -> Deal:
    assert deal.call is not None and deal.strikes is not None
    coupons = tuple(
        _adjusted(coupon, float(deal.strikes[coupon.date]), lattice, market) if coupon.date else coupon
        for coupon in deal.call.coupons
    )
    return replace(deal, call=replace(deal.call, coupons=coupons))


def _adjusted(coupon: Coupon, strike: float, lattice: Lattice, market: Market) -> Coupon:
    date, grid, rate = coupon.date, lattice.grid, coupon.index[0][1]
    annuity = lattice.bonds(date, rate.fixed)
    fixings = lattice.bonds(date, rate.floating) / annuity
    masses = lattice.masses(date) * annuity / (rate.fixed @ grid.discounts)
    noise = lattice.period_vol(date) * np.sqrt(grid.tails[date]) if rate.in_arrears else 0.0
    caplet = grid.caplets().take([date])
    everything = np.array([1.0, caplet.forward[0]])

    def in_model(at: float) -> Array:
        """The probability at or above a level, and the rate's expectation over that part."""
        if not np.isfinite(at):
            return everything if at < 0 else np.zeros(2)
        if noise:
            return np.array(
                [np.sum(masses * Payoff(breaks=(b,)).blurred(fixings, noise)) for b in ((at, 1, 0), (at, at, 1))]
            )
        above = masses * region([fixings - at], lattice.order)
        return np.array([above.sum(), np.sum(above * fixings)])

    def matched(at: float) -> tuple[float, float, Array, Array]:
        """A level in the market, its twin in the model, and the moments above each."""
        if not np.isfinite(at):
            return at, at, in_model(at), in_model(at)
        (call,), (digital,) = market.calls_and_digitals(caplet.at(at), grid)
        if not _NEGLIGIBLE < digital < 1 - _NEGLIGIBLE:
            return matched(-np.inf if digital > 0.5 else np.inf)
        twin = decreasing_root(lambda level: in_model(level)[0] - digital, at, 0.002, -1.0, 10.0)
        if abs(in_model(twin)[0] - digital) > 1e-4:
            notes.warn(
                f"no adjuster gives the barrier at {grid.schedule.label(date)} its market price; the nearest is used."
            )
        return at, twin, np.array([digital, call + at * digital]), in_model(twin)

    payoff = Payoff()
    for lower, upper, level, slope in coupon.payoff.pieces():
        knots = [lower, *[strike] * (lower < strike < upper), upper] if level or slope else []
        for (a, low, market_a, model_a), (b, high, market_b, model_b) in pairwise(map(matched, knots)):
            (probability, mean), wanted = model_a - model_b, np.array([level, slope]) @ (market_a - market_b)
            if probability > _NEGLIGIBLE and low < high:
                stretch = slope * ((b - a) / (high - low) if np.isfinite(b - a) else 1.0)
                ends = (end if np.isfinite(end) else None for end in (low, high))
                payoff += Payoff.in_range((wanted - stretch * mean) / probability, stretch, *ends)
    return replace(coupon, payoff=payoff)
