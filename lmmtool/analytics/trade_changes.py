"""What happened to a book's trades between two days."""

from collections.abc import Iterator
from typing import NamedTuple

from lmmtool.analytics.ageing import Aged
from lmmtool.base import notes
from lmmtool.base.units import money
from lmmtool.pricing.book import Book
from lmmtool.products.catalogue import is_asset
from lmmtool.products.contract import Lifecycle
from lmmtool.products.position import cash_of_new, exercising, lifecycle_of

_NOT_TERMS = ("exercised", "exercised_as", "settlement_amount", "price", "clean_price")


class TradeChange(NamedTuple):
    product: str
    change: str  # new, amended, exercised, not_exercised, matured or removed
    keys: str | None = None  # those that were amended


def _gap(old: Book, new: Book) -> float:
    calendar, later = old.timeline.calendar, new.timeline.calendar
    return calendar.time(later.asof) if calendar and later else 0.0


def ended_between(old: Book, new: Book) -> set[str]:
    return {name for name, each in old.contracts.items() if max(each.last_payment, each.end) <= _gap(old, new)}


def trade_changes(old: Book, new: Book) -> Iterator[TradeChange]:
    """A row that cannot be read on one of the days has not come or gone."""
    ended, unread = ended_between(old, new), {each.product for each in (*old.unreadable, *new.unreadable)}
    for name in (name for name in dict.fromkeys([*new.chosen, *old.chosen]) if name not in unread):
        before, after = old.products.get(name), new.products.get(name)
        was, now = (before.resolved(), after.resolved()) if before and after else ({}, {})
        right = old.contracts[name].right if name in old.contracts else None
        if now.get("exercised") not in (None, "no", was.get("exercised")):
            yield TradeChange(name, "exercised")
        elif after and right and not right.is_daily and right.exercises[0].day < _gap(old, new):
            yield TradeChange(name, "not_exercised")
        if keys := [key for key in was | now if key not in _NOT_TERMS and was.get(key) != now.get(key)]:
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
        if said.settlement_amount is None and said.exercised not in (None, "no"):
            said = _with_estimate(said, aged, name)
        if passed or said != life:
            found[name] = said
    return found


def _with_estimate(said: Lifecycle, aged: Aged, name: str) -> Lifecycle:
    """A cash settlement that has been paid needs no amount for its price, but does for the cash."""
    position, market = aged.positions[name], aged.book.market
    for exercise in (each for each in aged.passed(position) if each.day < aged.gap):
        days = (market.timeline.label(time) for time in (exercise.day, exercise.effective))
        amount = exercising(position, exercise, market).settlement_amount
        if amount is not None and str(said.exercised) in ("yes", *days):
            with notes.prefixed(notes.product(name)):
                text = f"its cash settlement is taken to be {money(amount)}, as on the old day's forwards."
                notes.warn("settlement_estimated", text, "Give it as settlement_amount.", amount=amount)
            return said._replace(settlement_amount=amount)
    return said


def cash_since(old: Book, new: Book, name: str) -> float:
    """Of a trade that only the new book has."""
    terms, cash = new.products[name], 0.0
    with new.about(name):
        cash = cash_of_new(new.positions[name], new.market, -_gap(old, new))
        if terms.premium is None and is_asset(terms):
            text = "it is new and has no premium, so its whole value counts as P&L."
            notes.warn("no_premium", text, "Give its premium, with trade_date or premium_date.")
    return cash
