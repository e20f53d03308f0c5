"""A trade with what has happened to it, and the one way in which time passes for it.

Its terms are never rewritten. Their periods count from the day of booking, so they give the same dates on every day.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lmmtool.market.market import Market
from lmmtool.products.catalogue import contract_of
from lmmtool.products.contract import Contract, Exercise, Flow, Lifecycle, payment
from lmmtool.products.ledger import amounts, discounts
from lmmtool.products.legs import Booking
from lmmtool.products.past_exercise import settlement_amount
from lmmtool.spec.products import AnyProduct

_HALF_DAY = 0.5 / 365


def lifecycle_of(terms: AnyProduct) -> Lifecycle:
    """As its keys record it."""
    side = {"call": 1.0, "put": -1.0}.get(getattr(terms, "exercised_as", ""))
    exercised, amount = getattr(terms, "exercised", None), getattr(terms, "settlement_amount", None)
    if amount and np.sum(getattr(terms, "notional", 1.0)) < 0:  # the seller pays it, whichever sign was written
        amount = abs(amount)
    return Lifecycle(terms.trade_date, None, exercised, side, amount)


@dataclass(frozen=True, eq=False)
class Position:
    terms: AnyProduct
    contract: Contract  # as it stands on one day, with its lifecycle
    cap_period: float | None

    @staticmethod
    def booked(terms: AnyProduct, booking: Booking) -> "Position":
        if booking.lifecycle.booked is None and (calendar := booking.market.timeline.calendar):
            booking = replace(booking, lifecycle=booking.lifecycle._replace(booked=calendar.asof))
        return Position(terms, contract_of(terms, booking), booking.cap_period)

    def on(self, market: Market, lifecycle: Lifecycle, since: float = 0.0) -> "Position":
        """Flows that were paid from `since` on keep all that their amounts need."""
        return Position.booked(self.terms, Booking(market, self.cap_period, lifecycle, since - _HALF_DAY))


class Cash(NamedTuple):
    amount: float = 0.0
    # The interest on what an exercise paid on the first day, less the discount on a coupon that has only gone ex.
    interest: float = 0.0
    invested: float = 0.0  # all of it as of the later day, at the first day's forwards


class Advanced(NamedTuple):
    position: Position
    cash: Cash


def exercising(position: Position, exercise: Exercise, market: Market) -> Lifecycle:
    """Its lifecycle with an exercise of this market's day or another. A cash settlement is fixed on its forwards."""
    contract, calendar, right = position.contract, market.timeline.calendar, position.contract.right
    assert calendar is not None
    is_daily = getattr(position.terms, "style", None) == "american" and exercise.cut.entry != "next_period"
    day = calendar.day(exercise.effective if is_daily else exercise.day)
    fixes = right and right.settlement != "physical" and exercise.day >= 0
    amount = settlement_amount(exercise, right, market) if right and fixes else None
    return contract.lifecycle._replace(exercised=day, side=exercise.side, settlement_amount=amount)


def advance(position: Position, before: Market, after: Market, lifecycle: Lifecycle | None = None) -> Advanced:
    """To the day of `after`, which holds the fixings in between. `lifecycle` is the later one; by default no right is
    used. The cash is what has left the trade's value since the day of `before`."""
    earlier, first, last = position.contract, before.timeline.calendar, after.timeline.calendar
    lifecycle = lifecycle or earlier.lifecycle
    if first is None or last is None:
        return Advanced(position.on(after, lifecycle), Cash())
    is_changed, gap, since = lifecycle != earlier.lifecycle, first.time(last.asof), 0.0
    lifecycle = lifecycle._replace(exercised=lifecycle.exercised or "no")
    later = position.on(after, lifecycle, -gap)
    # A record that comes late, or is corrected, brings or takes back the flows since its exercise.
    days = [made.day + shift for made, shift in ((earlier.exercised, 0.0), (later.contract.exercised, gap)) if made]
    if is_changed and min(days, default=0.0) < -_HALF_DAY:
        since = min(days)
        earlier, later = (
            position.on(before, earlier.lifecycle, since).contract,
            position.on(after, lifecycle, since - gap),
        )
    counted, came = _apart(earlier, later.contract, since, gap)
    sizes = [-amount for amount in amounts(earlier, counted, before)] + amounts(later.contract, came, after)
    # On the first day's timeline.
    pays = np.array([*(flow.pay for flow in counted), *(flow.pay + gap for flow in came)])
    flows = [replace(flow, pay=pay) for flow, pay in zip([*counted, *came], pays.tolist())]
    values = discounts(earlier, [*flows, payment(gap, 1.0)], before)
    interest = np.array(sizes) * (values[:-1] / values[-1] - 1)
    is_outside = (pays < _HALF_DAY) | (pays > gap + _HALF_DAY)
    return Advanced(later, Cash(sum(sizes, 0.0), float(interest @ is_outside), sum(sizes, 0.0) + float(interest.sum())))


def _apart(earlier: Contract, later: Contract, since: float, gap: float) -> tuple[list[Flow], list[Flow]]:
    """Of the flows from `since` on: those that only the earlier one had counted as paid, and those that only the later
    one has. What both have needs no amount, and so no fixings."""

    def paid(contract: Contract, shift: float) -> Iterator[tuple[object, Flow]]:
        for flow in (flow for flow in contract.held if flow.due <= 0 and flow.pay + shift > since - _HALF_DAY):
            days = (round(365 * (time + shift)) for time in (flow.start, flow.end, flow.pay))
            yield (*days, flow.notional, round(flow.rate, 12), bool(flow.index or flow.payoff)), flow

    def beyond(some: Sequence[tuple[object, Flow]], others: Sequence[tuple[object, Flow]]) -> Iterator[Flow]:
        left = Counter(key for key, _ in others)
        for key, flow in some:
            left[key] -= 1
            if left[key] < 0:
                yield flow

    old, new = list(paid(earlier, 0.0)), list(paid(later, gap))
    return list(beyond(old, new)), list(beyond(new, old))


def premium_paid(contract: Contract, until: float = 0.0) -> float:
    """As cash to us."""
    paid = (flow for flow in contract.payments if flow.riskless and flow.pay < until + _HALF_DAY)
    return contract.position * sum((flow.notional for flow in paid), 0.0)


def cash_of_new(position: Position, market: Market, since: float) -> float:
    """Of a trade that was not in the book at that time: all that it has paid since it was traded. Without a date for
    that, its known payments since that time."""
    contract, calendar, terms = position.contract, market.timeline.calendar, position.terms
    day = terms.trade_date or terms.premium_date
    traded = min(calendar.time(day), 0.0) if calendar and day else 0.0
    if traded < 0:
        contract = position.on(market, contract.lifecycle, traded + 1 / 365).contract
    flows = [
        flow
        for flow in contract.held
        if market.timeline.is_paid(flow.due)
        and flow.due > (min(since, traded - _HALF_DAY) if flow in contract.payments else traded)
    ]
    return sum(amounts(contract, flows, market), 0.0)
