"""Swaps, the options on them, and the structured ones. A payer pays the fixed or structured coupon."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array, tail_sums
from lmmtool.products.deal import Call, Coupon, Deal, Vanilla
from lmmtool.products.payoff import Payoff
from lmmtool.products.rules import TargetRedemption
from lmmtool.products.strips import Index, knock_rule, spread_index
from lmmtool.products.terms import Terms
from lmmtool.spec import products as spec

StrikeTerm = str | float | list[float]


def _amounts(product: spec.SwapTerms, terms: Terms) -> Array:
    """[period, 1]: the notional, signed as the floating leg is."""
    sign = 1.0 if product.side == "payer" else -1.0
    return sign * terms.by_period(product.notional, "notional", terms.fixed_dates)[:, None]


def _plain_swap(product: spec.SwapTerms, strike: StrikeTerm, terms: Terms) -> tuple[Array, Array, Array]:
    """[period, bond] flows; the fixed rates; and by date, those less the spread on what is left of the swap."""
    amounts, discounts, step = _amounts(product, terms), terms.grid.discounts, terms.grid.schedule.float_step
    floating = terms.floating_leg(product.spread, step)
    sizes = amounts if amounts.any() else np.ones_like(amounts)
    annuity = np.sum(sizes * terms.fixed_leg @ discounts)
    if isinstance(strike, str):
        terms.require_unpaid_fixings(step)
    strikes = terms.strikes(strike, float(np.sum(sizes * floating @ discounts) / annuity), terms.fixed_dates)
    spreads = tail_sums(sizes * (floating - terms.floating_leg(0.0, step)) @ discounts)
    annuities = tail_sums(sizes * terms.fixed_leg @ discounts)
    spread = spreads / np.where(annuities, annuities, 1.0)
    return amounts * (floating - strikes[:, None] * terms.fixed_leg), strikes, strikes - spread


def _deal(terms: Terms, flows: Array | None, strikes: Array | None) -> Deal:
    total = terms.nothing() if flows is None else terms.live(flows.sum(axis=0))
    return Deal(
        total, terms.date(terms.last), strikes=None if strikes is None else strikes[terms.grid.schedule.today :]
    )


def _callable(terms: Terms, dates: Sequence[int], flows: Array, coupons: Sequence[Coupon] = ()) -> Call:
    """The right to enter what is left of these flows and coupons."""
    if not dates:
        raise InputError("it has no exercise date left. Correct its dates, or remove it.")
    live = tuple(map(terms.date, dates))
    return Call(live, terms.live(tail_sums(flows)[list(dates)]), tuple(c for c in coupons if c.date >= live[0]))


def zero_bond(product: spec.ZeroBond, terms: Terms) -> Deal:
    return _deal(terms, product.notional * np.eye(1, terms.grid.periods + 1, terms.last), None)


def swap(product: spec.Swap, terms: Terms) -> Deal:
    terms.require_unpaid_fixings(terms.grid.schedule.float_step)
    return _deal(terms, _plain_swap(product, product.strike, terms)[0], None)


def swaption(product: spec.Swaption | spec.Bermudan, terms: Terms) -> Deal:
    flows, rates, strikes = _plain_swap(product, product.strike, terms)
    if isinstance(product, spec.Bermudan):
        dates = terms.exercise_dates(product.exercise, terms.fixed_dates[:-1])
    else:
        dates = terms.exercise_dates(None, [terms.first])
    deal = replace(_deal(terms, None, strikes), call=_callable(terms, dates, flows))
    amounts = _amounts(product, terms)[dates[0] : terms.last, 0]
    if len(dates) > 1 or np.ptp(amounts) or np.ptp(rates[dates[0] : terms.last]):
        return deal
    options = terms.grid.live.swaptions([(terms.date(dates[0]), deal.last)]).at(float(strikes[dates[0]]))
    sign = 1.0 if product.side == "payer" else -1.0
    return replace(deal, vanilla=Vanilla(options, sign, sign * amounts[:1]))


def range_bermudan(product: spec.RangeBermudan, terms: Terms) -> Deal:
    _, strikes, _ = _plain_swap(product, product.strike, terms)
    amounts, dates = _amounts(product, terms), terms.exercise_dates(product.exercise, terms.fixed_dates[:-1])
    payoff = Payoff.in_range(product.spread, 1.0, product.lower, product.upper)
    payments = terms.live(amounts * terms.accrual)
    periods = range(dates[0], terms.last) if dates else ()
    coupons = [Coupon(((1.0, terms.fixing(period)),), payoff, payments[period]) for period in periods]
    call = _callable(terms, dates, -amounts * strikes[:, None] * terms.fixed_leg, coupons)
    return replace(_deal(terms, None, strikes), call=replace(call, adjusters=product.adjusters))


def effective_strikes(deal: Deal, terms: Terms, market: Market) -> Array:
    """Guo's (5.5): by date, the strike at which a plain swap has the range swap's ratio of fixed to floating leg."""
    assert deal.call is not None and deal.strikes is not None
    grid = terms.grid.live
    caplets = grid.caplets()
    in_range, whole = np.zeros(grid.periods), np.zeros(grid.periods)
    for coupon in deal.call.coupons:
        worth, payoff, date = abs(coupon.payment @ grid.discounts), coupon.payoff, coupon.date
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


def _structured(
    coupon: spec.InverseFloater | spec.SpreadCoupon | spec.RangeAccrual, terms: Terms, period: int
) -> tuple[Index, Payoff]:
    if isinstance(coupon, spec.SpreadCoupon):
        index = spread_index(terms, period, coupon.long_tenor, coupon.short_tenor)
        return index, Payoff.collared(coupon.margin, coupon.leverage, coupon.floor, coupon.cap)
    fixing = ((1.0, terms.fixing(period)),)
    if isinstance(coupon, spec.InverseFloater):
        return fixing, Payoff.collared(coupon.strike, -coupon.leverage, coupon.floor, coupon.cap)
    return fixing, Payoff.in_range(coupon.rate, 0.0, coupon.lower, coupon.upper)


def _coupon_leg(product: spec.SwapTerms, coupon: spec.CouponSpec, terms: Terms, with_paid: bool) -> list[Coupon]:
    """A coupon for each period, funded by that period's interest. A fixed one is paid on a plain swap's dates."""
    amounts = _amounts(product, terms)
    periods = [period for period in terms.periods if with_paid or terms.grid.lags[period]]
    if isinstance(coupon, spec.FixedCoupon):
        rates, payments = _plain_swap(product, coupon.rate, terms)[1], terms.live(-amounts * terms.fixed_leg)
        funding = terms.live(amounts * terms.floating_shares(product.spread))
        return [Coupon(((1.0, terms.fixing(j)),), Payoff(float(rates[j])), payments[j], funding[j]) for j in periods]
    terms.require_unpaid_fixings(1)
    payments, funding = (
        terms.live(-amounts * terms.accrual),
        terms.live(amounts * terms.floating_leg(product.spread, 1)),
    )
    return [Coupon(*_structured(coupon, terms, j), payments[j], funding[j]) for j in periods]


def trigger_swap(product: spec.TriggerSwap, terms: Terms) -> Deal:
    coupons = _coupon_leg(product, spec.FixedCoupon(type="fixed", rate=product.strike), terms, True)
    deal = _deal(terms, None, _plain_swap(product, product.strike, terms)[2])
    return replace(deal, coupons=tuple(coupons), rule=knock_rule(product.barrier, product.knock))


def tarn(product: spec.Tarn, terms: Terms) -> Deal:
    fixed = isinstance(product.coupon, spec.FixedCoupon)
    schedule, span = terms.grid.schedule, slice(terms.first, terms.last)
    accruals = schedule.accruals[span]
    if fixed:
        accruals = np.concatenate([schedule.fixed_accruals([period, period + 1]) for period in terms.periods])
    rule = TargetRedemption(
        product.target, tuple(accruals.tolist()), product.final_coupon == "capped", product.make_whole
    )
    return replace(
        _deal(terms, None, None), coupons=tuple(_coupon_leg(product, product.coupon, terms, True)), rule=rule
    )


def cancellable_swap(product: spec.CancellableSwap, terms: Terms) -> Deal:
    """The swap, and the right to enter the opposite one."""
    dates = terms.exercise_dates(product.exercise, terms.fixed_dates[1:-1])
    if isinstance(product.coupon, spec.FixedCoupon):
        terms.require_unpaid_fixings(terms.grid.schedule.float_step)
        flows, _, strikes = _plain_swap(product, product.coupon.rate, terms)
        return replace(_deal(terms, flows, strikes), call=_callable(terms, dates, -flows) if dates else None)
    if product.notice is not None:
        raise InputError("a notice period would move the fixings of its structured coupons. Remove notice.")
    flows = _amounts(product, terms) * terms.floating_leg(product.spread, 1)
    coupons = [replace(coupon, funding=None) for coupon in _coupon_leg(product, product.coupon, terms, False)]
    opposite = (
        [replace(coupon, payment=-coupon.payment) for coupon in coupons[-(terms.last - dates[0]) :]] if dates else []
    )
    call = _callable(terms, dates, -flows, opposite) if dates else None
    return replace(_deal(terms, flows, None), coupons=tuple(coupons), call=call)
