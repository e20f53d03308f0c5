"""A trade some days on: its terms tied to dates, and the cash that it has paid."""

from dataclasses import replace
from datetime import date
from typing import Any, TypeVar

from lmmtool.base.units import whole_months
from lmmtool.dates.calendar import Calendar, add_months
from lmmtool.market.market import Market
from lmmtool.numerics.tape import plain
from lmmtool.products.contract import Contract
from lmmtool.products.ledger import Ledger, coupon_steps
from lmmtool.spec.values import Spec

S = TypeVar("S", bound=Spec)
_FROM_SPOT = ("start", "end", "dates", "date", "exercise", "first_exercise", "last_exercise")
_FROM_TODAY = ("expiry", "short_expiry")


def with_dates(terms: S, calendar: Calendar, start: date) -> S:
    """Each period that counts from today or from spot, as the date that it stands for. `start` is for a start that is
    left out."""

    def dated(key: str, value: Any) -> Any:
        if isinstance(value, list):
            return [dated(key, each) for each in value]
        if isinstance(value, Spec):
            return with_dates(value, calendar, start)
        if not isinstance(value, float) or key not in (*_FROM_SPOT, *_FROM_TODAY):
            return value
        # A leg rolls on its dates before holidays move them.
        rolls = key in ("start", "end") and getattr(terms, "type", "") not in ("zero_bond", "fra")
        if rolls and (months := whole_months(value)):
            return add_months(calendar.spot, months)
        return calendar.advance(calendar.asof if key in _FROM_TODAY else calendar.spot, value)

    changes = {key: new for key, value in terms if (new := dated(key, value)) != value}
    given = dict(terms)
    if "start" in given and all(given.get(key) is None for key in ("start", "expiry", "dates")):
        changes["start"] = start
    return terms.changed(**changes)


def cash_paid(contract: Contract, market: Market, since: float) -> float:
    """After that time, and up to today."""
    held = contract.every_leg if contract.right is None or contract.right.cancels else ()
    flows = [flow for flow in (*contract.payments, *(f for leg in held for f in leg.flows)) if since < flow.pay <= 0]
    if not flows:
        return 0.0
    # A ledger reads only what is still to be paid.
    rates = Ledger(market, [replace(flow, pay=1.0) for flow in flows]).on(market.curves).rates.tolist()
    steps = coupon_steps(contract, market) if contract.rule else {}
    total = 0.0
    for flow, rate in zip(flows, rates):
        if flow in steps:
            rate = float(plain(steps[flow].rate))
        elif contract.funding and flow in contract.funding.flows:
            rate *= next((plain(paid.alive) for coupon, paid in steps.items() if coupon.end > flow.start), 0.0)
        total += flow.notional * flow.accrual * rate
    return contract.position * total
