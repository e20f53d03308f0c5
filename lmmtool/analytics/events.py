"""`events`: the fixings and payments of the next days. Their decisions come with the prices."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.base.units import label
from lmmtool.market.index import IndexRate
from lmmtool.market.market import Market
from lmmtool.pricing.book import Book
from lmmtool.products.contract import Contract, Flow, Leg
from lmmtool.products.ledger import Ledger, amounts
from lmmtool.products.position import Position


class Event(NamedTuple):
    kind: str  # fixing or payment
    time: float
    what: str  # the rate, or the leg
    rate: float | None = None
    amount: float | None = None
    condition: str | None = None


def horizon(book: Book) -> float:
    if book.timeline.calendar is None:
        raise InputError("events need dates. Add asof and conventions.", ("market",))
    return book.config.events.days / 365


def _fixings(flow: Flow, market: Market, until: float) -> Iterator[tuple[float, str, float]]:
    """Overnight rates fix every day, so one counts only as the last of a period whose payoff it settles."""
    timeline = market.timeline
    assert timeline.calendar is not None
    index = timeline.calendar.conventions.index
    for _, whole in () if flow.daily else flow.index:
        for rate in getattr(whole, "resets", ()) or (whole,):
            if isinstance(rate, IndexRate):
                last = timeline.shift(rate.end, -1 - rate.observation.lookback - rate.observation.lockout)
                time = rate.day if rate.day is not None else last if flow.payoff else -1.0
                name = f"{label(rate.tenor)} {index}" if rate.tenor else rate.other or index
            else:
                time, name = rate.day, f"CMS{label(rate.tenor)}"
            if 0 <= time <= until:
                alone = Flow(flow.start, flow.end, 1.0, 1.0, 1.0, index=((1.0, rate),))
                yield time, name, float(Ledger(market, [alone]).on(market.curves).fixings[0])


def _conditions(contract: Contract, until: float) -> Iterator[tuple[Leg, Flow, str | None]]:
    """Each flow that may be paid, with the decision of these days that it hangs on."""
    right = contract.right
    decided = {flow for each in (right.exercises if right else ()) if each.day <= until for flow in each.flows}
    for leg in contract.listed_legs:
        for flow in leg.flows:
            if right is None or right.cancels or leg.name == "payment":
                yield leg, flow, "unless_cancelled" if flow in decided else None
            elif flow in decided and right.settlement == "physical":
                yield leg, flow, "if_exercised"


def events_of(position: Position, market: Market, until: float) -> list[Event]:
    """From today on, since today's payments still have to be made. Amounts are at their forwards."""
    contract, found = position.contract, dict[Event, None]()
    with notes.collect(), suppress(InputError):  # a price needs no fixings for today's payments, so they may be missing
        contract = position.on(market, contract.lifecycle).contract
    for leg, flow, condition in _conditions(contract, until):
        for time, name, rate in _fixings(flow, market, until) if flow.pay >= 0 else ():
            found[Event("fixing", time, name, rate, None, condition)] = None
        if 0 <= flow.pay <= until:
            amount = None
            with notes.collect(), suppress(InputError):
                amount = amounts(contract, [flow], market)[0]
            if amount != 0:
                found[Event("payment", flow.pay, "premium" if flow.riskless else leg.name, None, amount, condition)] = (
                    None
                )
    return list(found)
