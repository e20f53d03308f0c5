"""Every product type, and the function that reads its terms."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lmmtool.base import limits
from lmmtool.base.errors import InputError
from lmmtool.products import bonds, single_fixings, strips, swaps
from lmmtool.products.contract import Contract, payment
from lmmtool.products.legs import Booking
from lmmtool.products.multi_leg import multi_leg
from lmmtool.spec import products as spec
from lmmtool.spec.bonds import Bond, BondTerms, CallableBond

_BUILDERS: dict[type, Callable[[Any, Booking], Contract]] = {
    spec.ZeroBond: swaps.zero_bond,
    spec.Fra: swaps.fra,
    spec.Caplet: strips.cap,
    spec.Cap: strips.cap,
    spec.CmsCap: strips.cms_cap,
    spec.SpreadCap: strips.spread_cap,
    spec.SpreadOption: single_fixings.spread_option,
    spec.DigitalSwaption: single_fixings.digital_swaption,
    spec.BarrierCap: strips.barrier_cap,
    spec.RatchetCap: strips.ratchet_cap,
    spec.FlexiCap: strips.flexi_cap,
    spec.Swap: swaps.swap,
    spec.Swaption: swaps.swaption,
    spec.Bermudan: swaps.swaption,
    spec.RangeBermudan: swaps.range_bermudan,
    spec.TriggerSwap: swaps.trigger_swap,
    spec.Tarn: swaps.tarn,
    spec.CancellableSwap: swaps.cancellable_swap,
    spec.StructuredSwap: swaps.structured_swap,
    Bond: bonds.bond,
    CallableBond: bonds.callable_bond,
    spec.MultiLeg: multi_leg,
}
_OPTIONS = (
    spec.Caplet,
    spec.Strip,
    spec.SpreadOption,
    spec.DigitalSwaption,
    spec.Swaption,
    spec.Bermudan,
    spec.RangeBermudan,
)


class Ended(InputError):
    """A trade's last payment is past: a fault in a book, and the natural end of one that is held through time."""


def is_asset(product: spec.AnyProduct) -> bool:
    """Whether its buyer must pay for it, whatever its terms."""
    return isinstance(product, (*_OPTIONS, spec.ZeroBond, BondTerms))


def _with_premium(contract: Contract, product: spec.AnyProduct, booking: Booking) -> Contract:
    if (paid := product.premium) is None:
        return contract
    if (calendar := booking.timeline.calendar) is None:
        raise InputError("a premium needs a dated market. Add asof and conventions, or remove it.")
    booked, lag = calendar.at_booking, getattr(product, "settlement_lag", None)
    day = product.premium_date or (booked.spot if lag is None else booked.shift(booked.asof, lag))
    if product.premium_date is None and product.trade_date is None:
        raise InputError("its premium has no date. Add premium_date, or trade_date for one that is paid at spot.")
    if abs(time := calendar.time(day)) > limits.YEARS:
        raise InputError(f"its premium_date lies beyond the limit of {limits.YEARS} years. Correct it.")
    paid = math.copysign(paid, np.sum(product.notional)) if is_asset(product) else paid
    flow = replace(payment(time, -contract.position * paid), riskless=True)
    return replace(contract, payments=(*contract.payments, flow))


def contract_of(product: spec.AnyProduct, booking: Booking) -> Contract:
    calendar = booking.timeline.calendar
    if calendar and product.currency not in (None, calendar.conventions.currency.upper()):
        cause = f"it is in {product.currency}, and the market is in {calendar.conventions.currency}"
        raise InputError(f"{cause}. Price it on a market with that currency's conventions.")
    contract = _with_premium(_BUILDERS[type(product)](product, booking), product, booking)
    if (last := max(contract.last_payment, contract.end)) < booking.since:
        day = booking.timeline.label(last)
        raise Ended(f"it has already ended (its last payment was on {day}). Correct its dates, or remove it.")
    if product.adjusters and not contract.is_adjustable and booking.lifecycle.exercised is None and contract.legs:
        cause = "adjusters need a coupon that is linear in one rate between its barriers and strikes, without memory"
        raise InputError(f"{cause}, and it has none. Remove adjusters.")
    return replace(contract, lifecycle=booking.lifecycle, adjusters=product.adjusters and contract.is_adjustable)
