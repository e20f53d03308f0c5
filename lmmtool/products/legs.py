"""A leg's periods from its terms, and fixed legs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.dates.rolls import LegDates
from lmmtool.dates.timeline import WEEK, Timeline
from lmmtool.market.market import Market
from lmmtool.market.standard_swaps import SwapRate
from lmmtool.products.contract import Flow, Leg, Lifecycle

ICMA = "ACT/ACT ICMA"


@dataclass(eq=False)
class Booking:
    """The market in which a trade's terms are read."""

    market: Market
    cap_period: float | None  # of a caplet or a structured coupon that states none; None for the papers' grid
    lifecycle: Lifecycle
    since: float = 0.0  # flows paid from this time on are still of interest

    @cached_property
    def timeline(self) -> Timeline:
        timeline, day = self.market.timeline, self.lifecycle.booked
        return timeline.booked_on(day) if day and timeline.calendar else timeline

    def at_the_money(self, forward: Callable[[], float]) -> float:
        """Struck once, so that neither a scenario nor a later day strikes the trade again."""
        if (strike := self.lifecycle.atm) is None:
            if (calendar := self.timeline.calendar) and calendar.at_booking is not calendar:
                raise InputError("strike: atm needs the market of its trade_date, which has passed. Give the strike.")
            self.lifecycle = self.lifecycle._replace(atm=(strike := forward()))
        return strike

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
    knots = tuple((time, n * dates.period) for n, time in enumerate(dates.regular)) if day_count == ICMA else ()
    return [
        Flow(start, end, pay, year_fraction(timeline, day_count, knots, start, end), notional, knots=knots)
        for (start, end), pay, notional in zip(pairwise(dates.times), dates.pays, notionals)
    ]


def year_fraction(
    timeline: Timeline, day_count: str, knots: Sequence[tuple[float, float]], start: float, end: float
) -> float:
    """Under ACT/ACT ICMA each regular period counts alike, and its days alike."""
    if not knots:
        return timeline.accrual(day_count, start, end)
    first, last = np.interp([start, end], *np.array(knots).T).tolist()
    return float(last - first)


def fixed_leg(flows: Sequence[Flow], rates: Sequence[float], period: float, day_count: str, zero_coupon: bool) -> Leg:
    flows = [flow.paying(rate) for flow, rate in zip(flows, rates)]
    if not zero_coupon:
        return Leg("fixed", tuple(flows), period, day_count)
    growth = np.cumprod([1.0, *(1 + flow.accrual * flow.rate for flow in flows)]).tolist()
    accreting = tuple(replace(flow, notional=flow.notional * grown) for flow, grown in zip(flows, growth))
    whole = at_maturity(flows)
    return Leg("fixed", (replace(whole, rate=(growth[-1] - 1) / whole.accrual),), period, day_count, accreting)


def at_maturity(flows: Sequence[Flow]) -> Flow:
    """A zero-coupon leg's one payment, as yet without a rate."""
    if len({flow.notional for flow in flows}) > 1:
        raise InputError("a zero-coupon leg accretes by itself. Give it one notional.")
    accrual = sum(flow.accrual for flow in flows)
    return Flow(
        flows[0].start, flows[-1].end, flows[-1].pay, accrual, flows[0].notional, compounds=True, knots=flows[0].knots
    )
