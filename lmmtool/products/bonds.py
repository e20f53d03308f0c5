"""A bond that its issuer may call, or its holder may put."""

from dataclasses import replace
from itertools import pairwise

from lmmtool.base.errors import InputError
from lmmtool.market.market import Market
from lmmtool.products.contract import Contract, Leg, Right, payment
from lmmtool.products.exercise import with_right
from lmmtool.products.ledger import coupon_rates
from lmmtool.products.legs import Booking
from lmmtool.products.swaps import SwapLegs
from lmmtool.spec import products as spec
from lmmtool.spec.coupons import FixedCoupon, ZeroCoupon


def _principal(coupons: Leg) -> Leg:
    flows = [*coupons.flows, replace(coupons.flows[-1], notional=0.0)]
    repaid = ((flow, flow.notional - later.notional) for flow, later in pairwise(flows))
    return Leg("principal", tuple(replace(payment(f.pay, size), start=f.end, end=f.end) for f, size in repaid if size))


def callable_bond(product: spec.CallableBond, booking: Booking) -> Contract:
    # A contract describes the side that holds the right, which for a call is the issuer's.
    is_put, coupon = product.put_price is not None, product.coupon
    shared = {key: value for key, value in product if key in spec.CancellableSwap.model_fields}
    swap = spec.CancellableSwap.model_construct(side="receiver" if is_put else "payer").changed(**shared)
    terms = SwapLegs(swap, booking, structured=not isinstance(coupon, FixedCoupon | ZeroCoupon))
    if isinstance(coupon, FixedCoupon) and coupon.rate == "atm":
        raise InputError("a bond's coupon needs its rate. Give it; `lmmtool solve` finds the one that prices at par.")
    leg, rule = terms.coupons(coupon)
    if getattr(coupon, "ends_when", None):
        raise InputError("ends_when ends a swap, and cannot redeem a bond. Book it as a structured_swap.")
    periods = leg.accreting or leg.flows
    contract = Contract(
        (leg, _principal(leg)) if periods[0].notional else (leg,),
        periods[0].start,
        periods[-1].end,
        terms.fixed_dates.cycle,
        rule,
        strikes=tuple((flow.start, flow.rate - product.discount_spread) for flow in periods if leg.is_fixed),
        position=terms.position * (1.0 if is_put else -1.0),
        discount_spread=product.discount_spread,
    )
    prices = product.put_price if is_put else 1.0 if product.call_price is None else product.call_price
    entry = product.entry or (None if leg.is_structured else "accrued")
    right = Right((), cancels=True, redeems=-1.0 if is_put else 1.0)
    usual = [flow.start for flow in periods[1:]]
    return with_right(contract, swap.changed(fee=prices, entry=entry), product, booking.timeline, usual, right)


def accrued_interest(contract: Contract, market: Market) -> float:
    """To today. A coupon that has not fixed accrues at its rate on today's curves."""
    if not contract.legs or contract.legs[0].name == "principal":
        return 0.0
    leg, timeline, rates = contract.legs[0], market.timeline, coupon_rates(contract, market)
    total = 0.0
    for flow in (f for f in leg.flows if f.start < 0 and not f.compounds and not timeline.is_paid(f.pay)):
        if flow.daily:
            total += flow.notional * flow.accrual * flow.daily.known.level
        else:
            elapsed = timeline.accrual(leg.day_count, flow.start, min(flow.end, 0.0))
            total += flow.notional * elapsed * rates.get(flow, flow.rate)
    return contract.position * total + 0.0
