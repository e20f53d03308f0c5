"""What happened to a book's trades between two days."""

from collections.abc import Iterator
from typing import NamedTuple

from lmmtool.analytics.ageing import Aged
from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.base.units import money
from lmmtool.market.ageing import with_assumed_fixings
from lmmtool.pricing.book import Book
from lmmtool.products.catalogue import is_asset
from lmmtool.products.contract import Lifecycle
from lmmtool.products.exercise import RECENT
from lmmtool.products.ledger import present_value
from lmmtool.products.position import cash_of_new, exercising, lifecycle_of, premium_paid

_NOT_TERMS = ("exercised", "exercised_as", "unexercised_until", "price", "clean_price", "counterparty", "netting_set")


class TradeChange(NamedTuple):
    product: str
    change: str  # new, amended, exercised, not_exercised, matured or removed
    keys: str | None = None  # those that were amended


def _gap(old: Book, new: Book) -> float:
    calendar, later = old.timeline.calendar, new.timeline.calendar
    return calendar.time(later.asof) if calendar and later else 0.0


def ended_between(old: Book, new: Book) -> set[str]:
    """One that was settled in cash ends with that payment."""
    gap, contracts = _gap(old, new), old.contracts.items()
    settled = {name for name, each in contracts if each.exercised and not each.legs and 0 < each.last_payment <= gap}
    return settled | {name for name, each in contracts if max(each.last_payment, each.end) <= gap}


def trade_changes(old: Book, new: Book) -> Iterator[TradeChange]:
    """A row that cannot be read on one of the days has not come or gone."""
    ended, unread = ended_between(old, new), {each.product for each in (*old.unreadable, *new.unreadable)}
    for name in (name for name in dict.fromkeys([*new.chosen, *old.chosen]) if name not in unread):
        before, after = old.products.get(name), new.products.get(name)
        was, now = (before.resolved(), after.resolved()) if before and after else ({}, {})
        right = old.contracts[name].right if name in old.contracts else None
        if now.get("exercised") not in (None, "no", was.get("exercised")):
            yield TradeChange(name, "exercised")
        elif (was.get("exercised") not in (None, "no") and now.get("exercised") in (None, "no")) or (
            after and right and not right.is_daily and right.exercises[0].day < _gap(old, new)
        ):
            yield TradeChange(name, "not_exercised")
        keys = [key for key in was | now if key not in _NOT_TERMS and was.get(key) != now.get(key)]
        if keys := [key for key in keys if key != "settlement_amount" or None not in (was.get(key), now.get(key))]:
            yield TradeChange(name, "amended", " ".join(keys))
        elif name in ended or not (before and after):
            yield TradeChange(name, "matured" if name in ended else "removed" if before else "new")


def recorded_lifecycles(aged: Aged, new: Book) -> dict[str, Lifecycle]:
    """Of the trades that passed a decision, or whose record has changed."""
    found = {}
    for name, position in aged.positions.items():
        if name not in new.products or type(new.products[name]) is not type(position.terms):
            continue
        life, said, passed = position.contract.lifecycle, lifecycle_of(new.products[name]), aged.passed(position)
        said = said._replace(booked=life.booked, atm=life.atm)
        if said.exercised == life.exercised and said.settlement_amount is None:
            said = said._replace(settlement_amount=life.settlement_amount)
        is_cash = getattr(position.terms, "settlement", "physical") != "physical"
        if is_cash and said.settlement_amount is None and said.exercised not in (None, "no", life.exercised):
            with new.about(name):
                said = _with_estimate(said, aged, new, name)
        if passed or said != life:
            found[name] = said
    return found


def _with_estimate(said: Lifecycle, aged: Aged, new: Book, name: str) -> Lifecycle:
    """A cash settlement that has been paid needs no amount for its price, but does for the cash."""
    contract = new.contracts.get(name)
    if not (contract and (made := contract.exercised)) or made.day == 0:  # today's is worked out on each market
        return said
    then = [each for each in aged.passed(aged.positions[name]) if abs(each.day - aged.gap - made.day) < 0.5 / 365]
    if then:
        amount = exercising(aged.positions[name], then[0], aged.book.market).settlement_amount or 0.0
    elif made.day < -RECENT:
        raise InputError("its cash settlement is recorded too late to be estimated. Give it as settlement_amount.")
    else:
        market = with_assumed_fixings(new.market, ())
        amount = contract.position * present_value(contract, made.flows, market)
    with notes.prefixed(notes.product(name)):
        text = (
            f"its cash settlement is taken to be {money(amount)}, as on the {'old' if then else 'new'} day's forwards."
        )
        notes.warn("settlement_estimated", text, "Give it as settlement_amount.", amount=amount)
    return said._replace(settlement_amount=amount)


def premium_correction(old: Book, new: Book, name: str) -> float:
    """The cash of a premium that has been added or changed since it was paid."""
    return premium_paid(new.contracts[name]) - premium_paid(old.contracts[name], _gap(old, new))


def cash_since(old: Book, new: Book, name: str) -> float:
    """Of a trade that only the new book has."""
    position = new.positions[name]
    with notes.prefixed(notes.product(name)):
        if position.terms.premium is None and is_asset(position.terms):
            text = "it is new and has no premium, so its whole value counts as P&L."
            notes.warn("no_premium", text, "Give its premium, with trade_date or premium_date.")
        try:
            return cash_of_new(position, new.market, -_gap(old, new))
        except InputError as error:
            text = f"it is new, and its P&L leaves out the coupons since it was traded: {error}"
            notes.warn("past_cash_unknown", text, "Or explain from a day on which it was in the book.")
    return premium_paid(position.contract)
