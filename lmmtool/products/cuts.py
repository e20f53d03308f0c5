"""The parts of a leg before and after an exercise."""

from bisect import bisect_left
from dataclasses import replace
from operator import attrgetter

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.base.units import SAME_TIME
from lmmtool.dates.timeline import WEEK, Timeline
from lmmtool.market.index import IndexRate
from lmmtool.products.contract import Cut, Flow, Leg, payment
from lmmtool.products.legs import year_fraction

_WEEKEND = 3.5 / 365


def after(leg: Leg, cut: Cut, timeline: Timeline) -> list[Flow]:
    """What an exercise enters or cancels."""
    if not leg.period:
        return [flow for flow in leg.flows if flow.end > cut.time + _slack(cut, timeline)]
    flows, (time, pays) = [], _split_at(leg, cut)
    whole = bisect_left(leg.flows, time, key=attrgetter("start"))
    for flow in leg.flows[max(whole - 1, 0) : whole]:
        if flow.end > time + _slack(cut, timeline) and (cut.entry != "next_period" or flow.compounds):
            is_whole = (cut.keeps_fixing and _has_term_rate(flow)) if flow.index else cut.entry == "accrued"
            if not (flow.compounds or is_whole):
                flows.append(_part(leg, flow, time, flow.end, timeline))
                continue
            accrued = _part(leg, flow, flow.start, time, timeline)
            if flow.index:
                flows += [flow, replace(accrued, pay=pays, notional=-accrued.notional)]
            else:
                interest = payment(time, -accrued.notional * accrued.accrual * accrued.rate)
                flows += [flow, replace(interest, pay=pays)]
    return [*flows, *leg.flows[whole:]]


def before(leg: Leg, cut: Cut, timeline: Timeline) -> list[Flow]:
    """What a cancellation leaves: the leg, less what comes `after`."""
    if not leg.period:
        return [flow for flow in leg.flows if flow.end <= cut.time + _slack(cut, timeline)]
    flows, (time, pays) = [], _split_at(leg, cut)
    for flow in (flow for flow in leg.flows if flow.start < time):
        if flow.end <= time + _slack(cut, timeline) or (cut.entry == "next_period" and not flow.compounds):
            flows.append(flow)
        else:
            at_once = flow.index or cut.entry == "accrued" or flow.compounds
            flows.append(replace(_part(leg, flow, flow.start, time, timeline), pay=pays if at_once else flow.pay))
    return flows


def _has_term_rate(flow: Flow) -> bool:
    return not flow.compounds and any(rate.day is not None for _, rate in flow.index)


def _split_at(leg: Leg, cut: Cut) -> tuple[float, float]:
    """The time, and when the interest up to it is paid. A zero-coupon leg, too, waits for its next period."""
    if cut.entry != "next_period" or not leg.accreting:
        return cut.time, cut.pays
    time = min((start for start in leg.starts if start >= cut.time), default=np.inf)
    return time, max(time, cut.pays)


def _slack(cut: Cut, timeline: Timeline) -> float:
    """The days between two legs' forms of one roll date are no period. Those from a call to the next coupon are."""
    return _WEEKEND if timeline.calendar and (cut.on_roll or cut.entry == "next_period") else SAME_TIME


def _part(leg: Leg, flow: Flow, start: float, end: float, timeline: Timeline) -> Flow:
    """A floating rate starts again within its period. Against accrued overnight interest that is exact."""
    keeps_fixing = start == flow.start and _has_term_rate(flow)  # however early it ends
    if leg.indivisible and not (keeps_fixing and leg.indivisible == "stub_rate"):
        when = timeline.label(start if start > flow.start else end)
        cause = f"with {leg.indivisible} a floating period cannot be split, as it would be on {when}"
        raise InputError(f"{cause}. Keep to that leg's own dates, or use entry: next_period.")
    if flow.payoff:
        raise InputError("a structured coupon cannot start within its period. Use entry: next_period.")
    accrual = year_fraction(timeline, leg.day_count, flow.knots, start, end)
    part = replace(flow, start=start, end=end, accrual=accrual, ex_date=None)
    if flow.compounds:
        interest = sum(
            period.notional
            * period.rate
            * year_fraction(timeline, leg.day_count, flow.knots, period.start, min(period.end, end))
            for period in leg.accreting
            if period.start < end
        )
        part = replace(part, rate=interest / (flow.notional * accrual)) if interest else part
    if not flow.index or keeps_fixing:
        return part
    ((gearing, rate),) = flow.index
    assert isinstance(rate, IndexRate)
    if start == flow.start:
        resets = tuple(reset for reset in rate.resets if reset.start < end - WEEK)
        return replace(part, index=((gearing, rate._replace(end=end, resets=resets)),))
    calendar = timeline.calendar
    day = None if rate.day is None else calendar.time(calendar.fixing_day(calendar.day(start))) if calendar else start
    return replace(part, index=((gearing, rate._replace(start=start, day=day)),))
