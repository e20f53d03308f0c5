"""Effective strikes and internal adjusters for a range coupon (Guo 5.2).

A model fitted to swaptions misprices the caplets and digitals that make up the coupon. Each barrier, and the strike
between them, is therefore moved to where the model gives it its market probability, and the coupon between two such
points is stretched and shifted to have its market value. The thesis scales the rate in each caplet instead. That leaves
a coupon outside the range, which grows with the rate, and its prices break the model-free bound.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.engines.blur import blurred
from lmmtool.engines.deal import Coupon, Deal
from lmmtool.engines.lattice import Lattice
from lmmtool.market.grid import Grid
from lmmtool.market.market import Market
from lmmtool.market.vols.reads import VolRead
from lmmtool.numerics.arrays import Array, tail_sums
from lmmtool.numerics.region import region
from lmmtool.numerics.roots import decreasing_root
from lmmtool.numerics.tape import summed
from lmmtool.products.payoff import Payoff

_NEGLIGIBLE = 1e-7  # a probability


def _require_caplets(deal: Deal) -> None:
    rates = [coupon.index[0][1] for coupon in deal.coupons]
    if any(np.flatnonzero(rate.annuity)[-1] > rate.date + 2 or rate.end > rate.date + 1 for rate in rates):
        raise InputError("adjusters and effective strikes need each range coupon to be one period of the tenor grid.")


def effective_strikes(deal: Deal, grid: Grid, market: Market) -> Array:
    """Guo's (5.5): by date, the strike at which a plain swap has the range swap's ratio of fixed to floating leg."""
    assert deal.call is not None and deal.strikes is not None
    _require_caplets(deal)
    caplets = grid.caplets()
    in_range, whole = np.zeros(grid.periods), np.zeros(grid.periods)
    for coupon in deal.coupons:
        worth, payoff, date = abs(coupon.payment @ grid.discounts), coupon.payoff, coupon.date
        assert isinstance(payoff, Payoff)
        at, jumps, kinks = np.array(payoff.breaks).reshape(-1, 3).T
        calls, digitals = market.calls_and_digitals(caplets.take([date] * len(at)).at(at), grid)
        in_range[date] = worth * (
            payoff.level + payoff.slope * caplets.forward[date] + kinks @ calls + jumps @ digitals
        )
        whole[date] = worth * caplets.forward[date]
    inside = slice(deal.call.dates[0], deal.last)
    ratios = tail_sums(whole[inside]) / np.where(tail_sums(in_range[inside]), tail_sums(in_range[inside]), np.nan)
    if not (ratios > 0).all():
        raise InputError(
            "its range leg has no value of the plain leg's sign, so it has no effective strike. Turn them off."
        )
    return np.asarray(deal.strikes * np.interp(np.arange(grid.periods), np.arange(grid.periods)[inside], ratios))


def adjuster_reads(deal: Deal, grid: Grid) -> VolRead:
    caplets = grid.caplets().take([coupon.date for coupon in deal.coupons if coupon.date])
    return VolRead(caplets.where(caplets.time > 0), as_smiles=True)


def with_adjusters(deal: Deal, lattice: Lattice, market: Market) -> Deal:
    assert deal.strikes is not None
    _require_caplets(deal)
    coupons = tuple(
        _adjusted(coupon, float(deal.strikes[coupon.date]), lattice, market) if coupon.date else coupon
        for coupon in deal.coupons
    )
    return replace(deal, coupons=coupons)


def _adjusted(coupon: Coupon, strike: float, lattice: Lattice, market: Market) -> Coupon:
    date, grid, rate = coupon.date, lattice.grid, coupon.index[0][1]
    annuity = lattice.bonds(date, rate.annuity)
    fixings = lattice.bonds(date, rate.floating) / annuity
    masses = lattice.masses(date) * annuity / (rate.annuity @ grid.discounts)
    noise = lattice.period_vol(date, rate.end) * np.sqrt(rate.tail) if rate.tail else None
    caplet = grid.caplets().take([date])
    everything = np.array([1.0, caplet.forward[0]])

    def in_model(at: float) -> Array:
        """The probability at or above a level, and the rate's expectation over that part."""
        if not np.isfinite(at):
            return everything if at < 0 else np.zeros(2)
        if noise is not None:
            return np.array(
                [summed(masses * blurred(Payoff(breaks=(b,)), fixings, noise)) for b in ((at, 1, 0), (at, at, 1))]
            )
        above = masses * region([fixings - at], lattice.order)
        return np.array([summed(above), summed(above * fixings)])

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
                "adjuster_not_found",
                f"no adjuster gives the barrier at {grid.schedule.label(date)} its market price; the nearest is used.",
                "Use marginals that fit the smile, or remove adjusters.",
            )
        return at, twin, np.array([digital, call + at * digital]), in_model(twin)

    payoff = Payoff()
    assert isinstance(coupon.payoff, Payoff)
    for lower, upper, level, slope in coupon.payoff.pieces():
        knots = [lower, *[strike] * (lower < strike < upper), upper] if level or slope else []
        for (a, low, market_a, model_a), (b, high, market_b, model_b) in pairwise(map(matched, knots)):
            (probability, mean), wanted = model_a - model_b, np.array([level, slope]) @ (market_a - market_b)
            if probability > _NEGLIGIBLE and low < high:
                stretch = slope * ((b - a) / (high - low) if np.isfinite(b - a) else 1.0)
                ends = (end if np.isfinite(end) else None for end in (low, high))
                payoff += Payoff.in_range((wanted - stretch * mean) / probability, stretch, *ends)
    return replace(coupon, payoff=payoff)
