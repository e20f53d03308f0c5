"""Options on fixings: caplets, caps, their CMS and spread cousins, and the path-dependent ones."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.numerics.arrays import Array
from lmmtool.products.deal import Coupon, Deal, Rate, Vanilla
from lmmtool.products.payoff import Payoff
from lmmtool.products.rules import FirstExercises, Knock, Ratchet
from lmmtool.products.terms import Terms
from lmmtool.spec import products as spec

Index = tuple[tuple[float, Rate], ...]


def knock_rule(barrier: float, knock: str) -> Knock:
    return Knock(barrier, knock.startswith("down"), knock.endswith("out"))


def spread_index(
    terms: Terms, period: int, long_tenor: float, short_tenor: float, short_at: int | None = None
) -> Index:
    short = terms.swap_rate(period if short_at is None else short_at, short_tenor)
    return (1.0, terms.swap_rate(period, long_tenor)), (-1.0, short)


def _sign(product: spec.Strip | spec.Caplet) -> float:
    return -1.0 if "floor" in getattr(product, "type") else 1.0  # noqa: B009


def _strip(product: spec.Strip | spec.Caplet, terms: Terms, index_of: Callable[[int], Index], with_paid: bool) -> Deal:
    """`with_paid` keeps the periods that are already paid, for rules that look back at them."""
    periods = [period for period in terms.periods if with_paid or terms.grid.lags[period]]
    indices = [index_of(period) for period in periods]
    annuities = terms.accrual[periods] @ terms.grid.discounts
    dates = range(terms.first, terms.last + 1)
    at_the_money = float(annuities @ [terms.forward(index) for index in indices] / annuities.sum())
    strikes = terms.strikes(product.strike, at_the_money, dates)
    payments = terms.live(terms.accrual * terms.by_period(product.notional, "notional", dates)[:, None])
    coupons = tuple(
        Coupon(index, Payoff.option(float(strikes[period]), _sign(product)), payments[period])
        for period, index in zip(periods, indices)
    )
    on_one_rate = len(indices[0]) == 1
    live_strikes = strikes[terms.grid.schedule.today :] if on_one_rate else None
    return Deal(terms.nothing(), terms.date(terms.last), coupons, strikes=live_strikes)


def _on_fixings(product: spec.Strip | spec.Caplet, terms: Terms, with_paid: bool) -> Deal:
    return _strip(product, terms, lambda period: ((1.0, terms.fixing(period)),), with_paid)


def _settled(coupons: Sequence[Coupon], terms: Terms) -> Array:
    """The flows of coupons that have fixed."""
    return sum((c.payoff(terms.forward(c.index), 1.0) * c.payment for c in coupons), terms.nothing())


def cap(product: spec.Cap | spec.Caplet, terms: Terms) -> Deal:
    deal, live = _on_fixings(product, terms, False), terms.grid.live
    assert deal.strikes is not None
    dates = np.arange(terms.date(terms.first), deal.last)
    if not len(dates):
        return Deal(_settled(deal.coupons, terms), deal.last)
    options = live.caplets().take(dates).at(deal.strikes[dates])
    earlier, current = deal.coupons[: -len(dates)], deal.coupons[-len(dates) :]
    notionals = np.array([coupon.payment @ live.discounts for coupon in current]) / options.annuity
    settled = _settled(earlier, terms) @ live.discounts
    return replace(deal, vanilla=Vanilla(options, _sign(product), notionals, settled=float(settled)))


def digital(product: spec.Caplet, terms: Terms) -> Deal:
    """Pays the notional, with no accrual, at the period's end."""
    plain, accrual = _on_fixings(product, terms, False), terms.grid.schedule.accruals[terms.first]
    strike = plain.coupons[0].payoff.breaks[0][0]
    payoff = Payoff.in_range(1 / accrual, 0.0, *((strike, None) if _sign(product) > 0 else (None, strike)))
    deal, coupons = cap(product, terms), (replace(plain.coupons[0], payoff=payoff),)
    if deal.vanilla is None:
        return replace(deal, flows=_settled(coupons, terms))
    vanilla = replace(deal.vanilla, digital=True, notionals=deal.vanilla.notionals / accrual)
    return replace(deal, coupons=coupons, vanilla=vanilla)


def cms_cap(product: spec.CmsCap, terms: Terms) -> Deal:
    return _strip(product, terms, lambda period: ((1.0, terms.swap_rate(period, product.cms_tenor)),), False)


def spread_cap(product: spec.SpreadCap, terms: Terms) -> Deal:
    return _strip(
        product, terms, lambda period: spread_index(terms, period, product.long_tenor, product.short_tenor), False
    )


def spread_option(product: spec.SpreadOption, terms: Terms) -> Deal:
    schedule = terms.grid.schedule
    short_at = None if product.short_expiry is None else schedule.index(product.short_expiry, "short_expiry")
    if short_at is not None and short_at > terms.first:
        raise InputError("short_expiry is after expiry, when the option pays. Swap the two rates, and buy the put.")
    index = spread_index(terms, terms.first, product.long_tenor, product.short_tenor, short_at)
    strike = float(terms.strikes(product.strike, terms.forward(index), ())[0])
    payment = terms.live(product.notional * (np.arange(schedule.periods + 1) == terms.first))
    coupon = Coupon(index, Payoff.option(strike, 1 if product.option == "call" else -1), payment)
    return Deal(terms.nothing(), terms.date(terms.first), (coupon,))


def barrier_cap(product: spec.BarrierCap, terms: Terms) -> Deal:
    return replace(_on_fixings(product, terms, True), rule=knock_rule(product.barrier, product.knock))


def ratchet_cap(product: spec.RatchetCap, terms: Terms) -> Deal:
    return replace(_on_fixings(product, terms, True), rule=Ratchet(product.margin))


def flexi_cap(product: spec.FlexiCap, terms: Terms) -> Deal:
    deal = _on_fixings(product, terms, True)
    strikes = tuple(coupon.payoff.breaks[0][0] for coupon in deal.coupons)
    return replace(deal, rule=FirstExercises(product.exercises, strikes))
