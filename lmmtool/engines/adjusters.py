"""Internal adjusters for a range coupon (Guo 5.2.2).

The coupon is a caplet and a digital at each barrier. A model fitted to swaptions misprices these, so each one's strike
is moved until the lattice gives it its market price. The thesis scales the rate instead; moving the strike also works
on negative rates, and keeps the coupon bounded.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lmmtool.base import notes
from lmmtool.engines.lattice import Lattice
from lmmtool.market.market import Market
from lmmtool.numerics.region import region
from lmmtool.numerics.roots import decreasing_root
from lmmtool.products.deal import Coupon, Deal
from lmmtool.products.payoff import Payoff

_NEGLIGIBLE = 1e-7  # a barrier that the market puts this far into a tail is left alone


def with_adjusters(deal: Deal, lattice: Lattice, market: Market) -> Deal:
    if deal.call is None or not deal.call.adjusters:
        return deal
    coupons = tuple(_adjusted(coupon, lattice, market) for coupon in deal.call.coupons)
    return replace(deal, call=replace(deal.call, coupons=coupons))


def _adjusted(coupon: Coupon, lattice: Lattice, market: Market) -> Coupon:
    date, grid, rate = coupon.date, lattice.grid, coupon.index[0][1]
    if date == 0:
        return coupon
    annuity = lattice.bonds(date, rate.fixed)
    fixings = lattice.bonds(date, rate.floating) / annuity
    masses = lattice.masses(date) * annuity / (rate.fixed @ grid.discounts)
    noise = lattice.period_vol(date) * np.sqrt(grid.tails[date]) if rate.in_arrears else 0.0

    def worth(strike: float, jump: float, kink: float) -> float:
        if noise:
            return float(np.sum(masses * Payoff(breaks=((strike, jump, kink),)).blurred(fixings, noise)))
        return float(np.sum(masses * (jump + kink * (fixings - strike)) * region([fixings - strike], lattice.order)))

    def matched(at: float, price: Callable[[float], float], target: float) -> float:
        strike = decreasing_root(lambda strike: price(strike) - target, at, 0.002, -1.0, 10.0)
        if abs(price(strike) - target) > 1e-5:
            notes.warn(f"no adjuster gives the barrier at {grid.schedule.label(date)} its market price; the nearest is used.")
        return strike

    breaks = []
    for at, jump, kink in coupon.payoff.breaks:
        (call,), (digital,) = market.calls_and_digitals(grid.caplets().take([date]).at(at), grid)
        if not _NEGLIGIBLE < digital < 1 - _NEGLIGIBLE:
            breaks.append((at, jump, kink))
            continue
        breaks.append((matched(at, lambda strike: worth(strike, 0.0, 1.0), call), 0.0, kink))
        breaks += [(matched(at, lambda strike: worth(strike, 1.0, 0.0), digital), jump, 0.0)] if jump else []
    return replace(coupon, payoff=replace(coupon.payoff, breaks=tuple(breaks)))
