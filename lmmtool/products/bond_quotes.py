"""A bond as it is quoted: its accrued interest, clean price and yields, all as of settlement."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from lmmtool.dates.rolls import paying_calendar
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array
from lmmtool.products.contract import Contract, Exercise, Flow, Leg, payment
from lmmtool.products.ledger import coupon_rates, discounts, present_value
from lmmtool.products.legs import year_fraction
from lmmtool.spec.bonds import BondTerms

_NEWTON_STEPS = 100
_Price = TypeVar("_Price", float, Array)


class Settlement(NamedTuple):
    time: float
    accrued: float
    outstanding: float
    kept: float  # today's value of what is in the price, and does not go to a buyer
    discount: float

    def dirty(self, price: _Price) -> _Price:
        return (price - self.kept) / self.discount

    def price(self, clean_price: float) -> float:
        """Today, in money, from a share of what is outstanding."""
        return (clean_price * self.outstanding + self.accrued) * self.discount + self.kept


class Yields(NamedTuple):
    """Compounded as often as the coupon is paid, on its day count."""

    to_maturity: float | None = None
    to_call: float | None = None  # the next one
    to_worst: float | None = None
    worst: float | None = None  # the time of the redemption that gives it


def settlement(contract: Contract, terms: BondTerms, market: Market) -> Settlement:
    """A bond cannot settle before it is issued."""
    timeline, time = market.timeline, 0.0
    if timeline.calendar and terms.settlement_lag:
        days = paying_calendar(timeline.calendar, terms)
        time = days.time(days.shift(days.asof, terms.settlement_lag))
    time = max(time, contract.start)
    unpaid = [flow for flow in contract.held if not timeline.is_paid(flow.due)]
    kept = [flow for flow in unpaid if flow.riskless or timeline.is_paid(flow.due - time)]
    principal = (flow for leg in contract.legs if not leg.period for flow in leg.flows if flow.end > time)
    return Settlement(
        time,
        contract.position * _accrued(contract, market, time) + 0.0,
        contract.position * sum(flow.notional for flow in principal) + 0.0,
        present_value(contract, kept, market),
        float(discounts(contract, [payment(time, 1.0)], market)[0]),
    )


def _accrued(contract: Contract, market: Market, time: float) -> float:
    """A coupon that has not fixed accrues at its rate on today's curves. One that has gone ex is owed to the buyer."""
    if not contract.legs or not (leg := contract.legs[0]).period:
        return 0.0
    timeline, rates, total = market.timeline, coupon_rates(contract, market), 0.0
    for flow in (f for f in leg.flows if f.start < time and not f.compounds and not timeline.is_paid(f.pay - time)):
        begins, ends, earned = flow.start, min(flow.end, time), 0.0
        if timeline.is_paid(flow.due - time):
            begins, ends = ends, flow.end
        elif flow.daily:
            begins, earned = min(max(flow.start, 0.0), ends), flow.accrual * flow.daily.known.level
        interest = year_fraction(timeline, leg.day_count, flow.knots, begins, ends) * rates.get(flow, flow.rate)
        total += flow.notional * (-interest if timeline.is_paid(flow.due - time) else earned + interest)
    return total


def _clock(leg: Leg, market: Market, start: float) -> Callable[[float], float]:
    """Years from the start to a payment, summed coupon by coupon."""
    coupons = [flow for flow in leg.flows if flow.pay > start]
    edges = [start, *(flow.pay for flow in coupons)]

    def within(n: int, time: float) -> float:
        flow, day_count = coupons[n], leg.day_count
        to, since = (year_fraction(market.timeline, day_count, flow.knots, flow.start, t) for t in (time, edges[n]))
        return to - since

    sums = np.cumsum([0.0, *(within(n, flow.pay) for n, flow in enumerate(coupons))]).tolist()

    def years(time: float) -> float:
        n = min(bisect_left(edges, time, 1), len(coupons)) - 1
        return float(sums[n] + within(n, time))

    return years


def _yield(sizes: Array, years: Array, dirty: float, period: float) -> float | None:
    """Newton's method on the log of the value, which is convex in the continuous yield."""
    sizes, rate = sizes / dirty, 0.0
    for _ in range(_NEWTON_STEPS):
        values = sizes * np.exp(-rate * years)
        if not (values.sum() > 0 and values @ years > 0):
            return None
        step = float(np.log(values.sum()) * values.sum() / (values @ years))
        rate += step
        if abs(step) < 1e-13:
            return float(np.expm1(rate * period) / period) if rate * period < 100 else None
    return None


def yields(contract: Contract, market: Market, at: Settlement, price: float) -> Yields:
    """Of a bond whose coupons are fixed. A put is the holder's to leave, so it does not count toward the worst."""
    leg, dirty = contract.legs[0] if contract.legs else None, at.dirty(price)
    if not (leg and leg.period and leg.is_fixed and leg.flows[-1].pay > at.time and dirty):
        return Yields()
    clock, held = _clock(leg, market, at.time), [flow for flow in contract.held if not flow.riskless]
    years = {time: clock(time) for time in {flow.pay for flow in held} if time > at.time}

    def solved(added: Sequence[Flow], cancelled: Sequence[Flow]) -> float | None:
        signed = [(flow, 1) for flow in held if flow.due > at.time]
        signed += [*((flow, 1) for flow in added), *((flow, -1) for flow in cancelled)]
        sizes = np.array([sign * flow.notional * flow.accrual * flow.rate for flow, sign in signed])
        times = np.array([years.get(flow.pay) or clock(flow.pay) for flow, _ in signed])
        # What a call cancels must drop out exactly, or its rounding would grow with the yield.
        times, which = np.unique(times, return_inverse=True)
        sums = np.bincount(which, sizes, len(times))
        due = np.abs(sums) > 1e-12 * np.abs(sizes).max(initial=0.0)
        return _yield(contract.position * sums[due], times[due], dirty, leg.period)

    def is_call(exercise: Exercise) -> bool:
        return exercise.fee * exercise.side > 0 and exercise.cut.pays > at.time

    calls = list(filter(is_call, contract.right.exercises if contract.right else ()))
    to_calls = [(rate, each.cut.pays) for each in calls if (rate := solved(each.fees, each.flows)) is not None]
    if (to_maturity := solved((), ())) is None:
        return Yields()
    worst, when = min([(to_maturity, max(years)), *to_calls])
    return Yields(to_maturity, to_calls[0][0] if to_calls else None, worst, when)
