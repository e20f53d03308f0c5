"""Options that one day's swap rates settle: a spread option, and a digital swaption that pays the annuity."""

from dataclasses import replace
from itertools import pairwise

from lmmtool.base import limits
from lmmtool.base.errors import InputError
from lmmtool.base.units import Time
from lmmtool.dates.rolls import LegDates, Span, leg_dates
from lmmtool.market.standard_swaps import SwapRate, standard_leg
from lmmtool.products.contract import Contract, Flow, Index, Leg, Option
from lmmtool.products.legs import Booking, periods, swap_rate
from lmmtool.products.payoff import Payoff
from lmmtool.products.strips import at_the_money
from lmmtool.spec import products as spec
from lmmtool.spec.legs import DateTerms


def _fixing(booking: Booking, expiry: Time, tenor: float) -> tuple[LegDates, SwapRate]:
    dates = leg_dates(booking.timeline, Span(expiry=expiry), None, DateTerms())
    return dates, swap_rate(booking.timeline, dates.times[0], dates.unadjusted[0], tenor)


def _struck(booking: Booking, flows: list[Flow], strike: str | float) -> float:
    return at_the_money(booking, flows) if isinstance(strike, str) else strike


def _instalments(product: spec.SpreadOption, booking: Booking, count: int) -> tuple[LegDates, Leg]:
    period = booking.period(product.payment_period, fixed=True) or booking.timeline.period
    if count * period > limits.YEARS:
        raise InputError(f"its payments run beyond the limit of {limits.YEARS} years. Give fewer.")
    dates = leg_dates(booking.timeline, Span(expiry=product.expiry, tenor=count * period), period, DateTerms())
    day_count = booking.day_count(None, fixed=True)
    flows = periods(booking.timeline, dates, day_count, [product.notional] * len(dates.pays))
    return dates, Leg("option", tuple(flows), day_count=day_count)


def spread_option(product: spec.SpreadOption, booking: Booking) -> Contract:
    """Without `payments` it pays once, when its swaps would start."""
    dates, long_rate = _fixing(booking, product.expiry, product.long_tenor)
    short_expiry = product.expiry if product.short_expiry is None else product.short_expiry
    short, short_rate = _fixing(booking, short_expiry, product.short_tenor)
    if short.times[0] > (start := dates.times[0]):
        raise InputError("short_expiry is after expiry, when the option pays. Swap the two rates, and buy the put.")
    leg = Leg("option", (Flow(start, start, start, 1.0, product.notional),))
    if product.payments:
        dates, leg = _instalments(product, booking, product.payments)
    index: Index = ((1.0, long_rate), (-1.0, short_rate))
    flows = [replace(flow, index=index) for flow in leg.flows]
    payoff = Payoff.option(_struck(booking, flows, product.strike), 1 if product.option == "call" else -1)
    leg = replace(leg, flows=tuple(replace(flow, payoff=payoff) for flow in flows))
    return Contract((leg,), start, flows[-1].end, dates.cycle)


def digital_swaption(product: spec.DigitalSwaption, booking: Booking) -> Contract:
    """The fixed leg of the market's own swap, with a coupon of one or of nothing."""
    if product.tenor > limits.YEARS / 2:
        raise InputError(f"its tenor is beyond the limit of {limits.YEARS // 2} years. Shorten it.")
    dates, rate = _fixing(booking, product.expiry, product.tenor)
    times, accruals, pays = standard_leg(booking.timeline, rate, fixed=True)
    flows = [
        Flow(start, end, pay, accrual, product.notional, index=((1.0, rate),))
        for (start, end), accrual, pay in zip(pairwise(times), accruals, pays)
    ]
    strike, is_payer = _struck(booking, flows, product.strike), product.side == "payer"
    payoff = Payoff.in_range(1.0, 0.0, *((strike, None) if is_payer else (None, strike)))
    option = Option(strike, 1.0 if is_payer else -1.0, digital=True)
    flows = [replace(flow, payoff=payoff, option=option) for flow in flows]
    leg = Leg("annuity", tuple(flows), day_count=booking.day_count(None, fixed=True))
    return Contract((leg,), times[0], times[-1], dates.cycle, strikes=((times[0], strike),))
