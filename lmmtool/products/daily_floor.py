"""A floor on each day's overnight rate. The floating flow floors the days that have fixed; the rest are options.

If every day to come fixed at r, the floor K would add g(K) - g(r) where that is positive, g being what those days
compound to. Each day pays its share of that at its own rate. This is exact to first order in the accrual, and of the
second it leaves out only the rate's scatter within the period: under 0.1 bp of notional for a year at a vol of 100 bp.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.market.index import IndexRate, IndexRates, days_to_come
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array
from lmmtool.products.contract import Daily, Flow, Leg
from lmmtool.products.daily import index_over
from lmmtool.products.payoff import Payoff

_DEEPEST = 0.15  # below the floor: down to there g(K) - g(r) is taken in straight pieces, which lengthen
_LONGEST = 2.02  # years in a period: what is left out grows with their cube


def _shortfall(floor: float, spread: float, weights: Array) -> Payoff:
    rates = floor - _DEEPEST * np.linspace(1, 0, max(round(12 * weights.sum()), 4) + 1) ** 2
    growths = np.prod(1 + np.outer(rates + spread, weights), axis=1)
    gaps = np.diff(rates)
    # A chord lies below the curve, so the inner ends are raised by its mean shortfall.
    lifts = np.r_[0.0, gaps[:-1] * gaps[1:], 0.0] * growths * (weights.sum() ** 2 - weights @ weights) / 12
    values = growths[-1] - growths + lifts
    slopes = np.append(np.diff(values) / gaps, 0.0)
    breaks = tuple((at, 0.0, kink) for at, kink in zip(rates[1:].tolist(), np.diff(slopes).tolist()))
    return Payoff(float(values[0] - slopes[0] * rates[0]), float(slopes[0]), breaks)


def _floorlets(flow: Flow, market: Market) -> Flow | None:
    """None if every day has fixed."""
    ((gearing, rate),), calendar = flow.index, market.timeline.calendar
    assert isinstance(rate, IndexRate) and calendar is not None
    how = rate.observation
    if how.floor is None or market.timeline.is_paid(flow.pay):
        return None
    times, weights, counts = days_to_come(calendar, rate)
    if not len(times):
        return None
    if rate.end - rate.start > _LONGEST:
        raise InputError("daily_floor is limited to periods of 2 years. Shorten the leg's period.")
    # The floating flow asks for any fixing that is missing, if it can still be paid.
    so_far = IndexRates(calendar, [rate], market.fixings, strict=False)
    if how.averaged:
        payoff = Payoff.option(how.floor, -1).times(float(weights.sum()))
    else:
        payoff = _shortfall(how.floor, how.spread, weights).times(float(np.exp(so_far.accrued[0])))
    payoff, days = payoff.times(1 / float(so_far.lengths[0])), np.repeat(times, counts)
    index = index_over(((1.0, rate),), days[0], days[-1], market)
    daily = Daily(days, payoff.times(1 / len(days)), Payoff())
    return replace(flow, notional=gearing * flow.notional, rate=0.0, index=index, payoff=payoff, daily=daily)


def with_daily_floors(legs: Sequence[Leg], market: Market) -> tuple[Leg, ...]:
    """And after them, for each floored leg, a leg of the options that it still holds."""
    made = list(legs)
    for leg in (leg for leg in legs if leg.indivisible and market.timeline.calendar):
        if flows := tuple(filter(None, (_floorlets(flow, market) for flow in leg.flows))):
            made.append(replace(leg, name="daily_floor", flows=flows))
    return tuple(made)
