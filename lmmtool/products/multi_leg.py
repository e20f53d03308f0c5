"""A trade that spells out each of its legs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.base.units import Time
from lmmtool.dates.rolls import LegDates, Span, leg_dates, listed_dates
from lmmtool.dates.timeline import Timeline
from lmmtool.market.index_names import family_and_term, index_calendar, index_name
from lmmtool.products.contract import Contract, Flow, Leg, Option, Right, payment
from lmmtool.products.daily_floor import with_daily_floors
from lmmtool.products.exercise import Offer, with_right
from lmmtool.products.floating import Fixings, fixing_dates, floating_leg, require_observable
from lmmtool.products.legs import Booking, by_period, fixed_leg, periods
from lmmtool.products.payoff import Payoff
from lmmtool.products.strips import caplet, swap_index
from lmmtool.products.swaps import equivalent_strikes
from lmmtool.spec.legs import LegSpec
from lmmtool.spec.products import MultiLeg


def _on_swap_rates(terms: LegSpec, booking: Booking, dates: LegDates, flows: Sequence[Flow]) -> list[Flow]:
    """Each with its fixing, as yet without gearing or spread."""
    assert terms.cms_tenor is not None
    fixed_for, calendar = fixing_dates(dates, terms), booking.timeline.calendar
    if terms.fixing_lag is not None and calendar is None:
        raise InputError("fixing_lag needs a dated market. Add asof and conventions, or remove it.")
    if calendar and terms.fixing_lag not in (None, calendar.conventions.spot_lag):
        days = (calendar.fixing_day(calendar.day(time), terms.fixing_lag) for time in fixed_for.times)
        starts = tuple(calendar.time(calendar.shift(day, calendar.conventions.spot_lag)) for day in days)
        fixed_for = replace(fixed_for, times=starts, unadjusted=starts)
    tenors = terms.cms_tenor, terms.short_tenor
    return [replace(flow, index=swap_index(booking, fixed_for, n, *tenors)) for n, flow in enumerate(flows)]


def _options(kind: str, flows: Sequence[Flow], gearing: float, strikes: Sequence[float]) -> Iterator[Flow]:
    """An option on a geared rate is so many options on the rate itself. `strikes` are net of the spreads."""
    if not gearing:
        raise InputError(f"with a gearing of zero its {kind} is on nothing. Remove that leg.")
    side = float(np.sign(gearing)) * (1 if kind.endswith("cap") else -1)
    for flow, strike in zip(flows, np.array(strikes) / gearing):
        if kind.startswith("digital"):
            ends = (float(strike), None) if side > 0 else (None, float(strike))
            yield replace(flow, payoff=Payoff.in_range(1.0, 0.0, *ends))
        else:
            yield caplet(replace(flow, notional=flow.notional * abs(gearing)), Option(float(strike), side))


def _index_period(terms: LegSpec, timeline: Timeline) -> float | None:
    """How often a leg on this index usually pays."""
    if not (terms.index and timeline.calendar) or terms.reset_period:
        return None
    name = index_name(terms.index, timeline.calendar.conventions.currency)
    own = index_calendar(timeline.calendar, name)
    return family_and_term(name)[1] or (own.conventions.float_period if own else None)


def _leg(terms: LegSpec, booking: Booking, scale: float) -> tuple[Leg, LegDates]:
    timeline, is_fixed = booking.timeline, terms.type == "fixed"
    usual = booking.cap_period if terms.is_option or terms.cms_tenor else None
    period = booking.period(terms.period or _index_period(terms, timeline) or usual, is_fixed)
    if terms.is_option:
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
    if terms.cms_tenor:
        flows = _on_swap_rates(terms, booking, dates, flows)
        coupons = tuple(replace(flow, payoff=Payoff(spread, gearing)) for flow, spread in zip(flows, spreads))
        leg = Leg("coupon", coupons, period, day_count)
    else:
        is_overnight = timeline.calendar and timeline.calendar.conventions.overnight and not terms.index
        fixings = Fixings(booking, terms, period if is_overnight or terms.reset_period else tenor)
        leg = floating_leg(flows, fixings, dates, gearing, spreads, period, day_count)
        flows = [replace(flow, rate=0.0, index=((1.0, flow.index[0][1]),)) for flow in leg.flows]
    if not terms.is_option:
        return leg, dates
    options = _options(terms.type, flows, gearing, [strike - spread for strike, spread in zip(rates, spreads)])
    return replace(leg, name=terms.type, flows=tuple(options), indivisible=""), dates


def _strikes(legs: tuple[Leg, ...], booking: Booking) -> tuple[tuple[float, float], ...]:
    by_name = {leg.name: leg for leg in legs}
    if len(legs) == 2 and set(by_name) == {"fixed", "floating"}:
        return equivalent_strikes(booking, by_name["fixed"], by_name["floating"])
    options = [leg for leg in legs if leg.sets_exercise_dates]
    flows = options[0].flows if len(options) == 1 else ()
    return tuple((flow.start, flow.option.strike) for flow in flows if flow.option and len(flow.index) == 1)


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
        discount_spread=product.discount_spread,
    )
    if product.right is None:
        return contract
    cancels = product.right == "cancel"
    product = product.changed(fee_amount=product.fee_amount and (scale * np.array(product.fee_amount)).tolist())
    usual, right = legs[lead].starts[cancels:], Right((), cancels, settlement=product.settlement)
    return with_right([Offer(contract, product, product.legs[lead], booking, cancels)], booking, usual, right)
