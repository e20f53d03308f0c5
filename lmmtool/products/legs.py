"""Fixed and floating legs from their terms, and the parts of a leg before and after a date."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from operator import attrgetter

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.base.units import SAME_TIME, label
from lmmtool.dates.rolls import LegDates
from lmmtool.dates.timeline import WEEK, Timeline
from lmmtool.market.index import IndexRate, Observation
from lmmtool.market.market import Market
from lmmtool.market.standard_swaps import SwapRate
from lmmtool.products.contract import Flow, Leg, payment
from lmmtool.spec.legs import FixingTerms


@dataclass(eq=False)
class Booking:
    """The market in which a trade's terms are read."""

    market: Market
    cap_period: float | None  # of a caplet or a structured coupon that states none; None for the papers' grid
    atm: float | None = None  # kept from the unshocked market, so that a scenario does not restrike the deal
    since: float = 0.0  # flows paid after this time are still of interest

    @property
    def timeline(self) -> Timeline:
        return self.market.timeline

    def period(self, stated: float | None, fixed: bool) -> float | None:
        if stated or (calendar := self.timeline.calendar) is None:
            return stated
        return calendar.conventions.fixed_period if fixed else calendar.conventions.float_period

    def day_count(self, stated: str | None, fixed: bool) -> str:
        if (calendar := self.timeline.calendar) is None:
            if stated:
                raise InputError("a day count needs a dated market. Add asof and conventions, or remove it.")
            return ""
        return stated or (calendar.conventions.fixed_day_count if fixed else calendar.conventions.float_day_count)


def by_period(value: float | Sequence[float], key: str, dates: LegDates, *others: LegDates) -> list[float]:
    """One value for each period. A list may instead follow another leg's periods."""
    if isinstance(value, float | int):
        return [value] * len(dates.pays)
    matching = next((each for each in (dates, *others) if len(each.pays) == len(value)), None)
    if matching is None:
        count = len((others or [dates])[0].pays)
        raise InputError(f"{key} has {len(value)} entries, for {count} periods. Give one each, or one for all.")
    # Two legs' forms of one roll date can lie a few days apart.
    starts = np.array(dates.times[:-1]) + np.minimum(WEEK, np.diff(dates.times) / 2)
    return [value[n] for n in np.clip(np.searchsorted(matching.times, starts, "right") - 1, 0, len(value) - 1)]


class Fixings:
    """The index as a leg observes it."""

    def __init__(self, booking: Booking, terms: FixingTerms, period: float | None) -> None:
        self._calendar = calendar = booking.timeline.calendar
        self._lag, self.tenor = terms.fixing_lag, None
        self.in_arrears = calendar is not None and calendar.conventions.overnight
        stated = [key for key in FixingTerms.model_fields if getattr(terms, key)]
        if wrong := [key for key in stated if calendar is None or (key == "fixing_lag") == self.in_arrears]:
            kind = "a term rate" if wrong[0] == "fixing_lag" else "an overnight rate"
            raise InputError(f"{wrong[0]} applies to {kind} on a dated market, which this is not. Remove it.")
        if terms.observation_shift and not terms.lookback:
            raise InputError("observation_shift needs its length. Add lookback, in business days.")
        self._observation = Observation(
            terms.lookback or 0,
            bool(terms.observation_shift),
            terms.lockout or 0,
            bool(terms.averaging),
            terms.averaging == "continuous",
        )
        if calendar and not self.in_arrears and period and abs(period - calendar.conventions.float_period) > SAME_TIME:
            self.tenor, market = period, booking.market
            self._has_fixings = bool(market.fixings) and round(period, 6) not in market.term_fixings

    def over(self, start: float, end: float) -> IndexRate:
        """A term rate is projected over its accrual period, moved to the index's own value dates."""
        calendar = self._calendar
        if calendar is None or self.in_arrears:
            return IndexRate(start, end, None if self.in_arrears else start, self._observation)
        days = [calendar.fixing_day(calendar.day(time), self._lag) for time in (start, end)]
        first, last = (calendar.of_index.shift(day, calendar.conventions.spot_lag) for day in days)
        last = max(last, calendar.of_index.shift(first, 1))
        return IndexRate(calendar.time(first), calendar.time(last), calendar.time(days[0]), tenor=self.tenor)

    def warn_of_past(self, flows: Sequence[Flow]) -> None:
        rates = [rate for flow in flows if flow.pay > 0 for _, rate in flow.index]
        if self.tenor and self._has_fixings and any(rate.day is not None and rate.day <= 0 for rate in rates):
            notes.warn(
                "fixings_of_other_tenor",
                f"it pays a {label(self.tenor)} rate, and market.fixings are taken to be that rate's.",
                "Name each index in the fixings file.",
            )


def swap_rate(timeline: Timeline, start: float, unadjusted: float, tenor: float) -> SwapRate:
    """Fixed in advance, for a swap that starts then."""
    if (calendar := timeline.calendar) is None:
        return SwapRate(start, start, start, tenor)
    day = calendar.shift(calendar.day(start), -calendar.conventions.spot_lag)
    return SwapRate(
        calendar.time(day), calendar.time(calendar.shift(day, calendar.conventions.spot_lag)), unadjusted, tenor
    )


def periods(timeline: Timeline, dates: LegDates, day_count: str, notionals: Sequence[float]) -> list[Flow]:
    """A leg's flows, as yet without a rate."""
    return [
        Flow(start, end, pay, timeline.accrual(day_count, start, end), notional)
        for (start, end), pay, notional in zip(pairwise(dates.times), dates.pays, notionals)
    ]


def fixed_leg(flows: Sequence[Flow], rates: Sequence[float], period: float, day_count: str, zero_coupon: bool) -> Leg:
    flows = [flow.paying(rate) for flow, rate in zip(flows, rates)]
    if not zero_coupon:
        return Leg("fixed", tuple(flows), period, day_count)
    growth = np.cumprod([1.0, *(1 + flow.accrual * flow.rate for flow in flows)]).tolist()
    accreting = tuple(replace(flow, notional=flow.notional * grown) for flow, grown in zip(flows, growth))
    whole = _whole(flows)
    return Leg("fixed", (replace(whole, rate=(growth[-1] - 1) / whole.accrual),), period, day_count, accreting)


def floating_leg(
    flows: Sequence[Flow],
    fixings: Fixings,
    gearing: float,
    spreads: Sequence[float],
    period: float,
    day_count: str,
    zero_coupon: bool,
) -> Leg:
    """The spread is not compounded."""
    rates = [fixings.over(flow.start, flow.end) for flow in flows]
    flows = [flow.paying(spread, ((gearing, rate),)) for flow, spread, rate in zip(flows, spreads, rates)]
    fixings.warn_of_past(flows)
    if not zero_coupon:
        return Leg("floating", tuple(flows), period, day_count)
    whole = _whole(flows)
    rate = rates[0]._replace(end=rates[-1].end, resets=() if fixings.in_arrears else tuple(rates))
    spread = sum(flow.accrual * flow.rate for flow in flows) / whole.accrual
    return Leg("floating", (replace(whole, rate=spread, index=((gearing, rate),)),), period, day_count, tuple(flows))


def _whole(flows: Sequence[Flow]) -> Flow:
    if len({flow.notional for flow in flows}) > 1:
        raise InputError("a zero-coupon leg accretes by itself. Give it one notional.")
    accrual = sum(flow.accrual for flow in flows)
    return Flow(flows[0].start, flows[-1].end, flows[-1].pay, accrual, flows[0].notional, compounds=True)


def after(leg: Leg, time: float, entry: str, timeline: Timeline) -> list[Flow]:
    """What an exercise that takes effect at this time enters or cancels."""
    if not leg.period:
        return [flow for flow in leg.flows if flow.end > time + _slack(timeline)]
    flows, time = [], _split_at(leg, time, entry)
    whole = bisect_left(leg.flows, time, key=attrgetter("start"))
    for flow in leg.flows[max(whole - 1, 0) : whole]:
        if flow.end > time + _slack(timeline) and (entry != "next_period" or flow.compounds):
            if not flow.compounds and (flow.index or entry != "accrued"):
                flows.append(_part(leg, flow, time, flow.end, timeline))
                continue
            accrued = _part(leg, flow, flow.start, time, timeline)
            if flow.index:
                flows += [flow, replace(accrued, pay=time, notional=-accrued.notional)]
            else:
                flows += [flow, payment(time, -accrued.notional * accrued.accrual * accrued.rate)]
    return [*flows, *leg.flows[whole:]]


def before(leg: Leg, time: float, entry: str, timeline: Timeline) -> list[Flow]:
    """What is left of a leg that is cancelled from this time on."""
    if not leg.period:
        return [flow for flow in leg.flows if flow.end <= time + _slack(timeline)]
    flows, time = [], _split_at(leg, time, entry)
    for flow in (flow for flow in leg.flows if flow.start < time):
        if flow.end <= time + _slack(timeline) or (entry == "next_period" and not flow.compounds):
            flows.append(flow)
        else:
            at_once = flow.index or entry == "accrued" or flow.compounds
            flows.append(replace(_part(leg, flow, flow.start, time, timeline), pay=time if at_once else flow.pay))
    return flows


def _split_at(leg: Leg, time: float, entry: str) -> float:
    """A zero-coupon leg, too, waits for its next period."""
    if entry != "next_period" or not leg.accreting:
        return time
    return min((start for start in leg.starts if start >= time), default=np.inf)


def _slack(timeline: Timeline) -> float:
    """Two legs' forms of one roll date can lie a weekend apart; that is no period."""
    return 3.5 / 365 if timeline.calendar else SAME_TIME


def _part(leg: Leg, flow: Flow, start: float, end: float, timeline: Timeline) -> Flow:
    """A floating rate starts afresh within its period. Against accrued overnight interest that is exact."""
    if flow.payoff:
        raise InputError("a structured coupon cannot start within its period. Use entry: next_period.")
    accrual = timeline.accrual(leg.day_count, start, end)
    part = replace(flow, start=start, end=end, accrual=accrual)
    if flow.compounds:
        interest = sum(
            period.notional * period.rate * timeline.accrual(leg.day_count, period.start, min(period.end, end))
            for period in leg.accreting
            if period.start < end
        )
        part = replace(part, rate=interest / (flow.notional * accrual)) if interest else part
    if not flow.index:
        return part
    ((gearing, rate),) = flow.index
    assert isinstance(rate, IndexRate)
    if start == flow.start:
        resets = tuple(reset for reset in rate.resets if reset.start < end - WEEK)
        # A term rate that has fixed keeps its fixing, however early its period ends.
        return replace(part, index=((gearing, rate._replace(end=end, resets=resets)),))
    calendar = timeline.calendar
    day = None if rate.day is None else calendar.time(calendar.fixing_day(calendar.day(start))) if calendar else start
    return replace(part, index=((gearing, rate._replace(start=start, day=day)),))
