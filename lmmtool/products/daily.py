"""A coupon that observes its rate on every calendar day: the days that have fixed, and those that have not."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from lmmtool.market.index import IndexRate, Observation
from lmmtool.market.market import Market
from lmmtool.market.standard_swaps import SwapRate
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.tape import plain
from lmmtool.products.contract import Daily, Flow, Index
from lmmtool.products.ledger import past_fixing
from lmmtool.products.payoff import Payoff

_MEAN = Observation(averaged=True)


def _fixed_on(index: Index, day: date, market: Market) -> float | None:
    """A holiday takes the fixing before it. None if that is still to come."""
    calendar = market.timeline.calendar
    assert calendar is not None
    day = calendar.of_index.adjust(day, "preceding")
    fixings = [past_fixing(market, rate, day) for _, rate in index]
    if None in fixings:
        return None
    return sum(weight * (fixing or 0.0) for (weight, _), fixing in zip(index, fixings))


def fixing_times(days: Array, market: Market) -> Array:
    """A holiday has the fixing before it."""
    if (calendar := market.timeline.calendar) is None:
        return days
    return np.array([calendar.time(calendar.of_index.adjust(calendar.day(t), "preceding")) for t in days.tolist()])


def index_over(index: Index, first: float, last: float, market: Market) -> Index:
    """What stands for the fixings of these days: the overnight rate's mean, or the rate whose start is their mean."""
    calendar, middle = market.timeline.calendar, (first + last) / 2
    if calendar is None:
        return tuple((weight, moved(rate, middle, middle)) for weight, rate in index)
    if index[0][1].day is None:
        return ((1.0, IndexRate(first, calendar.time(calendar.day(last) + timedelta(1)), None, _MEAN)),)
    days = fixing_times(np.linspace(first, last, round(365 * (last - first)) + 1), market)
    starts = np.array([market.timeline.shift(day, calendar.conventions.spot_lag) for day in days.tolist()])
    start = float(starts[np.abs(starts - starts.mean()).argmin()])
    return tuple(
        (weight, moved(rate, calendar.time(calendar.shift(calendar.day(middle), 0)), start)) for weight, rate in index
    )


def moved(rate: IndexRate | SwapRate, day: float, start: float) -> IndexRate | SwapRate:
    """The same term rate or swap rate, from another day."""
    if isinstance(rate, SwapRate):
        return SwapRate(day, start, start, rate.tenor)
    return rate._replace(start=start, end=start + rate.end - rate.start, day=day)


def observed_daily(flow: Flow, market: Market) -> Flow:
    payoff = flow.payoff
    assert isinstance(payoff, Payoff)
    calendar, count = market.timeline.calendar, max(round(365 * (flow.end - flow.start)), 1)
    paid: list[float] = []
    while calendar and len(paid) < count:
        if (fixing := _fixed_on(flow.index, calendar.day(flow.start) + timedelta(len(paid)), market)) is None:
            break
        paid.append(plain(payoff(fixing)))
    known, days = Payoff(sum(paid) / count), np.linspace(flow.start, flow.end, count + 1)[len(paid) : -1]
    if not len(days):
        return replace(flow, index=(), payoff=known)
    # Today's curves show it as if all those days were the middle one.
    index = index_over(flow.index, days[0], days[-1], market)
    daily = Daily(days, payoff.times(1 / count), known)
    return replace(flow, index=index, payoff=known + payoff.times(len(days) / count), daily=daily)
