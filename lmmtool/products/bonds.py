"""A bond, which its issuer may perhaps call, and its holder put."""

from dataclasses import replace
from itertools import pairwise
from math import inf

from lmmtool.base.errors import InputError
from lmmtool.dates.rolls import paying_calendar
from lmmtool.market.index import IndexRate
from lmmtool.market.standard_swaps import SwapRate
from lmmtool.products.contract import Contract, Leg, Right, payment
from lmmtool.products.exercise import Offer, Redemption, with_right
from lmmtool.products.floating import require_observable
from lmmtool.products.legs import Booking
from lmmtool.products.swaps import SwapLegs
from lmmtool.spec import products as spec
from lmmtool.spec.bonds import BondTerms, CallableBond
from lmmtool.spec.coupons import FixedCoupon, ZeroCoupon

_BY_RULE = ("first_exercise", "last_exercise", "exercise_every")


def _principal(coupons: Leg) -> Leg:
    flows = [*coupons.flows, replace(coupons.flows[-1], notional=0.0)]
    repaid = ((flow, flow.notional - later.notional) for flow, later in pairwise(flows))
    return Leg("principal", tuple(replace(payment(f.pay, size), start=f.end, end=f.end) for f, size in repaid if size))


def _known_at(rate: IndexRate | SwapRate) -> float:
    if isinstance(rate, SwapRate):
        return rate.day
    return rate.day if rate.day is not None else rate.end if rate.displaced else inf


def _ex_coupon(leg: Leg, product: BondTerms, booking: Booking) -> Leg:
    if (market := booking.timeline.calendar) is None:
        if stated := [key for key in ("ex_coupon", "settlement_lag") if getattr(product, key)]:
            raise InputError(f"{stated[0]} needs a dated market. Add asof and conventions, or remove it.")
        return leg
    if not (days := product.ex_coupon) or leg.accreting:
        return leg
    paying = paying_calendar(market, product)
    flows = [replace(flow, ex_date=paying.time(paying.shift(paying.day(flow.pay), -days))) for flow in leg.flows]
    if any(_known_at(rate) > flow.due or flow.daily for flow in flows for _, rate in flow.index):
        raise InputError("a coupon that is not known on its ex-coupon day cannot go ex. Remove ex_coupon.")
    return replace(leg, flows=tuple(flows))


def _as_bought(leg: Leg, product: BondTerms, booking: Booking) -> Leg:
    """What falls due before the purchase settles goes to the seller."""
    if not (product.trade_date and product.settlement_lag and (market := booking.timeline.calendar)):
        return leg
    days = paying_calendar(market, product)
    traded, settled = days.time(product.trade_date), days.time(days.shift(product.trade_date, product.settlement_lag))
    flows = (replace(flow, ex_date=traded) if traded < flow.due <= settled else flow for flow in leg.flows)
    return replace(leg, flows=tuple(flows))


def bond(product: BondTerms, booking: Booking, side: str = "receiver") -> Contract:
    """As its holder sees it, or as its issuer, the `payer`, does."""
    coupon = product.coupon
    shared = {key: value for key, value in product if key in spec.CancellableSwap.model_fields}
    swap = spec.CancellableSwap.model_construct(side=side).changed(**shared)
    terms = SwapLegs(swap, booking, structured=not isinstance(coupon, FixedCoupon | ZeroCoupon))
    if isinstance(coupon, FixedCoupon) and coupon.rate == "atm":
        raise InputError("a bond's coupon needs its rate. Give it; `lmmtool solve` finds the one that prices at par.")
    require_observable(product)
    leg, rule = terms.coupons(coupon)
    if leg.is_fixed and (idle := [key for key in ("in_arrears", "stub_rate") if getattr(product, key) is not None]):
        raise InputError(f"a fixed coupon has no {idle[0]}. Remove it.")
    if getattr(coupon, "ends_when", None):
        raise InputError("ends_when ends a swap, and cannot redeem a bond. Book it as a structured_swap.")
    leg = _ex_coupon(leg, product, booking)
    periods = leg.accreting or leg.flows
    legs = (leg, _principal(leg)) if periods[0].notional else (leg,)
    return Contract(
        tuple(_as_bought(each, product, booking) for each in legs),
        periods[0].start,
        periods[-1].end,
        terms.fixed_dates.cycle,
        rule,
        strikes=tuple((flow.start, flow.rate - product.discount_spread) for flow in periods if leg.is_fixed),
        position=terms.position * (1.0 if side == "receiver" else -1.0),
        discount_spread=product.discount_spread,
    )


def callable_bond(product: CallableBond, booking: Booking) -> Contract:
    # A contract describes the side that holds the right, which for a call is the issuer's.
    put, only_put = product.put_price, product.call_price is None and product.put_price is not None
    contract = bond(product, booking, "receiver" if only_put else "payer")
    leg, rights = contract.legs[0], []
    if not only_put:
        rights.append((product, Redemption("call_price", product.call_price or 1.0)))
    if put is not None:
        dates = dict.fromkeys(_BY_RULE) | {"exercise": product.put_exercise, "style": "bermudan"}
        terms = product.changed(**dates) if product.put_exercise else product
        rights.append((terms, Redemption("put_price", put, 1.0 if only_put else -1.0)))
    offers = []
    for terms, at in rights:
        terms = terms.changed(entry=product.entry or (None if leg.is_structured else "accrued"))
        if isinstance(at.prices, dict) and not terms.exercise and terms.first_exercise is None:
            terms = terms.changed(first_exercise=min(at.prices))
        offers.append(Offer(contract, terms, product, booking, True, at))
    return with_right(offers, booking, leg.starts[1:], Right((), cancels=True))
