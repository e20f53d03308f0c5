"""A trade that spells out each of its legs."""

from dataclasses import replace
from datetime import date

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.base.units import Time
from lmmtool.dates.rolls import LegDates, Span, leg_dates, listed_dates
from lmmtool.dates.timeline import Timeline
from lmmtool.products.contract import Contract, Leg, Option, Right, payment
from lmmtool.products.daily_floor import with_daily_floors
from lmmtool.products.exercise import Offer, with_right
from lmmtool.products.floating import Fixings, floating_leg, require_observable
from lmmtool.products.legs import Booking, by_period, fixed_leg, periods
from lmmtool.products.strips import caplet
from lmmtool.products.swaps import equivalent_strikes
from lmmtool.spec.legs import LegSpec
from lmmtool.spec.products import MultiLeg


def _leg(terms: LegSpec, booking: Booking, scale: float) -> tuple[Leg, LegDates]:
    timeline, is_fixed = booking.timeline, terms.type == "fixed"
    period = booking.period(terms.period or (booking.cap_period if terms.type in ("cap", "floor") else None), is_fixed)
    if terms.type in ("cap", "floor"):
        require_observable(terms)
    tenor = period
    if terms.dates:
        dates = listed_dates(timeline, terms.dates, terms, terms.period)
        period = terms.period or max(round(12 * float(np.median(np.diff(dates.times)))), 1) / 12
    else:
        dates = leg_dates(timeline, Span(terms.start, terms.end), period, terms)
    day_count, sign = booking.day_count(terms.day_count, is_fixed), scale if terms.side == "receive" else -scale
    notionals = by_period(1.0 if terms.notional is None else terms.notional, "notional", dates)
    flows = periods(timeline, dates, day_count, [sign * notional for notional in notionals])
    rates, period = by_period(terms.rate or 0.0, "rate", dates), period or timeline.period
    if is_fixed:
        return fixed_leg(flows, rates, period, day_count, terms.zero_coupon), dates
    gearing, spreads = 1.0 if terms.gearing is None else terms.gearing, by_period(terms.spread or 0.0, "spread", dates)
    is_overnight = timeline.calendar and timeline.calendar.conventions.overnight
    fixings = Fixings(booking, terms, period if is_overnight or terms.reset_period else tenor)
    leg = floating_leg(flows, fixings, dates, gearing, spreads, period, day_count)
    if terms.type == "floating":
        return leg, dates
    if not gearing:
        raise InputError(f"with a gearing of zero its {terms.type} is on nothing. Remove that leg.")
    # An option on a geared rate is so many options on the rate itself.
    side = float(np.sign(gearing)) * (1 if terms.type == "cap" else -1)
    caplets = tuple(
        caplet(
            replace(flow, notional=flow.notional * abs(gearing), rate=0.0, index=((1.0, flow.index[0][1]),)),
            Option((strike - flow.rate) / gearing, side),
        )
        for flow, strike in zip(leg.flows, rates)
    )
    return replace(leg, name=terms.type, flows=caplets, indivisible=""), dates


def _strikes(legs: tuple[Leg, ...], booking: Booking) -> tuple[tuple[float, float], ...]:
    by_name = {leg.name: leg for leg in legs}
    if len(legs) == 2 and set(by_name) == {"fixed", "floating"}:
        return equivalent_strikes(booking, by_name["fixed"], by_name["floating"])
    options = [leg for leg in legs if leg.sets_exercise_dates]
    return tuple((f.start, f.option.strike) for f in options[0].flows if f.option) if len(options) == 1 else ()


def _as_dated(when: Time, timeline: Timeline) -> float:
    return timeline.calendar.time(when) if timeline.calendar and isinstance(when, date) else timeline.time_of(when)


def multi_leg(product: MultiLeg, booking: Booking) -> Contract:
    scale, timeline = abs(product.notional), booking.timeline
    made = []
    for number, terms in enumerate(product.legs, 1):
        try:
            made.append(_leg(terms, booking, scale))
        except InputError as error:
            raise InputError(f"leg {number}: {error}") from None
    legs = tuple(leg for leg, _ in made)
    # The leg that most needs the grid on its own dates leads: one with options, or else a fixed one.
    lead = max(range(len(legs)), key=lambda n: (legs[n].is_structured, len(legs[n].flows) > 1, legs[n].is_fixed))
    times = [time for _, dates in made for time in dates.times]
    contract = Contract(
        with_daily_floors(legs, booking.market),
        min(times),
        max(times),
        made[lead][1].cycle,
        payments=tuple(payment(_as_dated(stated.date, timeline), scale * stated.amount) for stated in product.payments),
        strikes=_strikes(legs, booking),
        position=-1.0 if product.notional < 0 else 1.0,
    )
    if product.right is None:
        return contract
    cancels = product.right == "cancel"
    product = product.changed(fee_amount=product.fee_amount and (scale * np.array(product.fee_amount)).tolist())
    usual, right = legs[lead].starts[cancels:], Right((), cancels, settlement=product.settlement)
    return with_right([Offer(contract, product, product.legs[lead], booking, cancels)], booking, usual, right)
